"""Stored results as words, tables, figures and a rendered report."""
