"""The Weibull and gamma distributions in logarithms, with gradients in log scale and log shape.

Each method takes log(y / scale) and log(shape), and the density is that of log y. A fit whose shape
exceeds `max_shape` has collapsed onto tied values.
"""

import numpy as np
import scipy

from sccs_core.arrays import Floats

Gradient = tuple[Floats, Floats]

_SHAPE_STEP = 1e-6
_FAR_TAIL = 1e-250
_FRACTION_TERMS = 20


class Weibull:
    max_shape = 50.0

    def log_density(self, log_y: Floats, log_shape: Floats) -> Floats:
        log_hazard = np.exp(log_shape) * log_y
        return log_shape + log_hazard - np.exp(log_hazard)

    def log_survival(self, log_y: Floats, log_shape: Floats) -> Floats:
        return -np.exp(np.exp(log_shape) * log_y)

    def density_gradient(self, log_y: Floats, log_shape: Floats) -> Gradient:
        shape = np.exp(log_shape)
        excess = shape * np.expm1(shape * log_y)
        return excess, 1 - excess * log_y

    def survival_gradient(self, log_y: Floats, log_shape: Floats, value: Floats) -> Gradient:
        by_scale = -np.exp(log_shape) * value
        return by_scale, -by_scale * log_y

    def after_entry(self, log_y: Floats, span: Floats, log_shape: Floats, density: bool) -> Floats:
        """The log density or log survival at y, given survival to `span` before it in log y.

        Subtracting the value at entry would lose all digits as the shape nears 0, since the
        cumulative hazards at entry and at y then both grow without bound.
        """
        shape = np.exp(log_shape)
        log_hazard = shape * log_y
        survival = np.exp(log_hazard) * np.expm1(-shape * span)
        return survival + log_shape + log_hazard if density else survival


class Gamma:
    """Its scale is its mean."""

    max_shape = 2_500.0

    def log_density(self, log_y: Floats, log_shape: Floats) -> Floats:
        shape = np.exp(log_shape)
        return shape * (log_shape + log_y - np.exp(log_y)) - scipy.special.gammaln(shape)

    def log_survival(self, log_y: Floats, log_shape: Floats) -> Floats:
        x = np.exp(log_shape + log_y)
        return _log_gamma_tail(np.full(x.shape, np.exp(log_shape)), x)

    def density_gradient(self, log_y: Floats, log_shape: Floats) -> Gradient:
        shape, excess = np.exp(log_shape), np.expm1(log_y)
        return shape * excess, shape * (log_shape - scipy.special.digamma(shape) + log_y - excess)

    def survival_gradient(self, log_y: Floats, log_shape: Floats, value: Floats) -> Gradient:
        # The derivative in the shape has no closed form.
        by_shape = (self.log_survival(log_y, log_shape + _SHAPE_STEP) - value) / _SHAPE_STEP
        return np.exp(self.log_density(log_y, log_shape) - value), by_shape


def _log_gamma_tail(shape: Floats, x: Floats) -> Floats:
    survival = np.empty(x.shape)
    # Here the lower tail is up to 30 times as fast, and its complement loses little.
    near = (x <= 1) & (shape > 0.01)
    survival[near] = 1 - scipy.special.gammainc(shape[near], x[near])
    survival[~near] = scipy.special.gammaincc(shape[~near], x[~near])
    result = np.log(np.maximum(survival, _FAR_TAIL))
    far = survival < _FAR_TAIL
    if far.any():
        result[far] = _log_far_tail(shape[far], x[far])
    return result


def _log_far_tail(shape: Floats, x: Floats) -> Floats:
    """Use Legendre's continued fraction, where the survivor function itself would underflow."""
    rest = np.zeros_like(x)
    for term in range(_FRACTION_TERMS, 0, -1):
        rest = term * (shape - term) / (x - shape + 2 * term + 1 + rest)
    return shape * np.log(x) - x - scipy.special.gammaln(shape) - np.log(x - shape + 1 + rest)
