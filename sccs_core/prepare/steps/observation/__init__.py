"""The steps that decide which days are observed."""
