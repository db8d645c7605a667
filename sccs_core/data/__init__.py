"""Files and tables in, one validated case series out."""
