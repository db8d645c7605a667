"""The estimates of one analysis, from its prepared cases to its rows."""
