"""The steps that make the episodes of the exposures."""
