"""Bias analyses for false and missed events, beside the primary estimates."""
