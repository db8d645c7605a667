"""An OMOP database into one extract, and that extract into the case series of each analysis."""
