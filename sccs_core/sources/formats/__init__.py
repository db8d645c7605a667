"""Every file format into one table of text."""
