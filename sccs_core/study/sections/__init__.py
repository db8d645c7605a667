"""The sections of the study file, one to a module."""
