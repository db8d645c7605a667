"""A model's terms, as a matrix over the cells."""
