"""What the text of a column means: numbers, dates, identifiers and codes."""
