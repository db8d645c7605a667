"""The conditional Poisson likelihood and its solver."""
