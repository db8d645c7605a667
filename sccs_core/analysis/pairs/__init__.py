"""A screen of many exposure-outcome pairs, each of which is a study."""
