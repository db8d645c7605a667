"""The sensitivity analyses: which are run, and whether the conclusion survives them."""
