"""Smooth and semiparametric curves."""
