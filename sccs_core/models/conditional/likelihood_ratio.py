"""The likelihood ratio test of nested models."""

from dataclasses import dataclass

import scipy


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """The result of a likelihood ratio test. Printing it gives one line with all three numbers.

    Attributes
    ----------
    statistic : float
        Twice the difference between the two log-likelihoods.
    df : int
        The degrees of freedom: how many more parameters the larger model has.
    p : float
        The p-value, from the chi-squared distribution.

    Examples
    --------
    This goes on from the example of `lr_test`.

    >>> test = lr_test(study.fit(), SCCS(cases, columns=columns, exposures=halves).fit())
    >>> print(f"{test.statistic:.2f} {test.df} {test.p:.2f}")
    0.34 1 0.56
    """

    statistic: float
    df: int
    p: float

    def __str__(self) -> str:
        return f"Likelihood ratio {self.statistic:.4g} on {self.df} df, p = {self.p:.4g}"


def likelihood_ratio_test(reduced: float, full: float, df: int) -> LikelihoodRatioTest:
    """`reduced` and `full` are the two maximised log-likelihoods."""
    statistic = max(2 * (full - reduced), 0.0)
    return LikelihoodRatioTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))
