"""Likelihoods and solvers. They see arrays and know no files."""
