"""The result tables: their columns, their files and their rules for release."""
