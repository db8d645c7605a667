"""One planned analysis, from its case series to its result tables."""
