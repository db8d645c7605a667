"""What the cross-check asks. The report states these, and need not load statsmodels for them."""

MAX_CASES = 1_000
LOG_TOLERANCE, ERROR_TOLERANCE = 1e-4, 1e-3
