"""Files and OMOP databases, each read into the same records."""
