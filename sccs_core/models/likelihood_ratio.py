"""The likelihood ratio test of nested models."""

from dataclasses import dataclass

import scipy


@dataclass(frozen=True)
class LikelihoodRatioTest:
    statistic: float
    df: int
    p: float

    def __str__(self) -> str:
        return f"Likelihood ratio {self.statistic:.4g} on {self.df} df, p = {self.p:.4g}"


def likelihood_ratio_test(reduced: float, full: float, df: int) -> LikelihoodRatioTest:
    """From the two maximised log-likelihoods."""
    statistic = max(2 * (full - reduced), 0.0)
    return LikelihoodRatioTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))
