"""Data simulated from a study file, and how its analyses perform on them."""
