"""Windows, age and season: a case series cut into strata and cells."""
