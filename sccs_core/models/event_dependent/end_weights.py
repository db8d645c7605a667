"""Weights that stand in for the lengths of intervals when the event can end observation."""

from collections.abc import Callable

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.event_dependent.end_mixture import Ends, Mixture, Times
from sccs_core.models.event_dependent.end_model import MixtureFit

Integrand = Callable[[Floats, Ints], Floats]

TOLERANCE = 1e-10
# These are few enough to bound the memory, and to give up soon on weights that do not settle.
_INTERVALS_AT_ONCE = 1_000
# An interval whose weight underflowed would look as if it had not been observed.
_MIN_WEIGHT = 1e-200
# A coarser tanh-sinh rule can step over a narrow peak and still report success.
_FIRST_LEVEL, _LAST_LEVEL = 4, 9


def interval_weights(
    fit: MixtureFit, ends: Ends, group: Ints, case: Ints, first: Ints, last: Ints
) -> Floats:
    """The integral of its case's weight over each interval, or `NotConvergedError`.

    Day d is the time from d - 1 to d. The unit is a day with the weight of the case's own event.
    """
    weights = np.empty(len(case))
    for code, parameters in enumerate(fit.parameters):
        for early in (False, True):
            selected = np.flatnonzero(((group == code) & (ends.early == early))[case])
            for offset in range(0, len(selected), _INTERVALS_AT_ONCE):
                rows = selected[offset : offset + _INTERVALS_AT_ONCE]
                cases = ends[case[rows]]
                with np.errstate(all="ignore"):
                    weights[rows] = _integrals(
                        _relative_weight(fit.mixture, parameters, cases, early),
                        (cases.end - last[rows]).astype(float),
                        (cases.end - first[rows] + 1).astype(float),
                    )
    return np.maximum(weights, _MIN_WEIGHT)


def _relative_weight(mixture: Mixture, parameters: Floats, ends: Ends, early: bool) -> Integrand:
    """The weight as a function of the days left to the end, which stay exact near its pole at 0."""
    at_event = mixture.log_weight(parameters, Times.of(ends, early))

    def weight(gap: Floats, rows: Ints) -> Floats:
        rows = rows.astype(np.int64)  # tanhsinh hands them back as floats
        times = Times(ends.start[rows], ends.end[rows] - gap, gap, early)
        values = np.exp(mixture.log_weight(parameters, times) - at_event[rows])
        # Tanh-sinh would fill these in from their neighbours, which is right only at the pole.
        if not np.isfinite(values[gap > 1e-100]).all():
            raise NotConvergedError
        return values

    return weight


def _integrals(integrand: Integrand, lower: Floats, upper: Floats) -> Floats:
    """Use Gauss's rule where that is enough, since it needs a tenth of tanh-sinh's points."""
    from scipy.integrate import (  # slow to import, and most studies never get here
        fixed_quad,
        tanhsinh,
    )

    result, settled = np.zeros(len(lower)), np.zeros(len(lower), dtype=bool)
    # The weight changes on the scale of the time left, so these intervals hold no hidden peak.
    far = np.flatnonzero(upper <= 2 * lower)
    first, width = lower[far, None], (upper - lower)[far, None]
    coarse, result[far] = (
        fixed_quad(lambda x: width * integrand(first + width * x, far[:, None]), 0, 1, n=count)[0]
        for count in (9, 16)
    )
    settled[far] = np.abs(result[far] - coarse) <= TOLERANCE * result[far]
    rest = np.flatnonzero(~settled)
    if len(rest):
        quadrature = tanhsinh(
            integrand,
            lower[rest],
            upper[rest],
            args=(rest,),
            minlevel=_FIRST_LEVEL,
            maxlevel=_LAST_LEVEL,
            rtol=TOLERANCE / 100,
            atol=_MIN_WEIGHT,
        )
        if not np.all(quadrature.error <= 10 * TOLERANCE * quadrature.integral + _MIN_WEIGHT):
            raise NotConvergedError
        result[rest] = quadrature.integral
    return result
