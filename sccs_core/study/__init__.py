"""The study file, and its expansion into planned analyses."""
