"""Confidence bands of a curve, symmetric on the log scale."""

from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.models.conditional.fit import Contrasts, normal_quantile

DRAWS, DRAWS_AT_ONCE = 20_000, 500


@dataclass(frozen=True)
class Band:
    """Relative incidences, with NaN where there is no estimate or no limit."""

    value: Floats
    lower: Floats
    upper: Floats


def band_around(
    value: Floats,
    errors: Floats,
    level: float,
    simultaneous: bool,
    seed: int,
    weights: Floats | None = None,
) -> Band:
    """`errors` times its transpose is the covariance of the logs of the values.

    With `weights`, the band is of the values over their weighted geometric mean.

    A simultaneous band holds at all the points at once. Its multiplier is a quantile of the
    largest standardised error in draws from the normal approximation.
    """
    if not 0 < level < 1:
        raise SccsError("level must lie between 0 and 1. For a 95% band it is 0.95.")
    if weights is not None and (used := (weights > 0) & (value > 0) & np.isfinite(value)).any():
        shares = weights[used] / weights[used].sum()
        value = value / np.exp(shares @ np.log(value[used]))
        errors = errors - shares @ errors[used]
    se = np.linalg.norm(errors, axis=1)
    multiplier = normal_quantile(level)
    if simultaneous and (varies := se > 1e-9).any():
        random, standardised = np.random.default_rng(seed), errors[varies] / se[varies, None]
        largest = [
            np.abs(standardised @ random.normal(size=(errors.shape[1], DRAWS_AT_ONCE))).max(axis=0)
            for _ in range(DRAWS // DRAWS_AT_ONCE)
        ]
        multiplier = max(multiplier, float(np.quantile(largest, level)))
    with np.errstate(over="ignore"):
        return Band(value, value * np.exp(-multiplier * se), value * np.exp(multiplier * se))


def contrast_band(
    fit: Contrasts,
    contrasts: Floats,
    level: float = 0.95,
    simultaneous: bool = False,
    seed: int = 0,
    weights: Floats | None = None,
) -> Band:
    """The curve whose log at each point is a row's contrast. A row of zeros is the reference."""
    covariance = fit.covariance(np.nan_to_num(contrasts))
    known = ~np.isnan(covariance.diagonal())
    logs, errors = np.full(len(known), np.nan), np.full((len(known), max(known.sum(), 1)), np.nan)
    # The reference is 1 by definition, but it must not pass for a curve where there is none.
    if known.any():
        logs[known] = [fit.estimate(row).value for row in contrasts[known]]
        errors[known] = square_root(covariance[np.ix_(known, known)])
        is_reference = ~contrasts.any(axis=1)
        logs[is_reference], errors[is_reference] = 0, 0
    with np.errstate(over="ignore"):
        return band_around(np.exp(logs), errors, level, simultaneous, seed, weights)


def square_root(covariance: Floats) -> Floats:
    """The symmetric square root, whose seeded draws do not depend on the signs of eigenvectors."""
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
