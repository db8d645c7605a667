"""The one runner of an analysis, with its sensitivity analyses and its cross-check."""
