"""The penalised spline model: smooth age, a smooth exposure effect or both, beside any steps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from sccs_core.arrays import Floats, join_spans
from sccs_core.errors import SccsError
from sccs_core.follow_up import FollowUp, Scale
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.splines.curve import Curve
from sccs_core.models.splines.likelihood import (
    Optimum,
    PenalisedLikelihood,
    SplineLikelihood,
    cross_validate,
)
from sccs_core.models.splines.m_splines import MSplines
from sccs_core.models.splines.step_terms import FitWithSteps, StepEstimates, StepTerms

# Newton's method also stops as an effect diverges, and a log rate then has a vast variance.
_MAX_VARIANCE = 1e8
_UNDERSMOOTHING = 10

MIN_KNOTS, MAX_KNOTS = 5, 100

CURVE_REASONS = {
    "ok": "",
    "too_few_events": "Too few events fall where the curve applies. Use steps.",
    "too_many_knots": (
        f"The knots would be less than a day apart, or more than {MAX_KNOTS}. Use fewer."
    ),
    "no_exposed_time": "No case was observed in a risk window. Check the exposure and its windows.",
    "aliased": (
        "The data cannot tell the risk window from the model's other terms, or no case has time "
        "both inside and outside it. Remove those terms, or shorten the window."
    ),
    "separation": (
        "The events fall wholly on one side of the comparison with unexposed time, so the curve "
        "has no finite height. Use steps."
    ),
    "not_converged": "The fit did not converge. Use fewer knots or terms, or more smoothing.",
}


@dataclass(frozen=True)
class Smooth:
    """The settings of the age curve or of the exposure curve."""

    knots: int = 12
    smoothing: float | None = None
    """The smoothing parameter. By default, cross-validation chooses it."""
    domain: tuple[float, float] | None = None
    """It must hold all observed time on the curve's scale. By default, it holds just that."""
    min_events: int = 10
    min_knot_spacing: float = 1.0
    """With closer knots, a curve could peak on each event day and vanish in between."""
    allow_for_bias: bool = False
    """Whether its limits also hold those of an undersmoothed fit."""

    def __post_init__(self) -> None:
        if not isinstance(self.knots, Integral) or self.knots < MIN_KNOTS:
            raise SccsError(
                f"A spline cannot have {self.knots!r} knots. "
                f"Give a whole number, {MIN_KNOTS} or more."
            )
        given = self.smoothing
        if given is not None and not (isinstance(given, Real) and 0 <= given < math.inf):
            raise SccsError(
                f"The smoothing parameter cannot be {given!r}. "
                "Give a number, 0 or more, or leave it to cross-validation."
            )

    def reach(self, follow_up: FollowUp, scale: Scale) -> tuple[Floats, Floats]:
        """The starts and stops of the stretches of time on which the curve is defined."""
        if self.domain:
            return np.array(self.domain[:1]), np.array(self.domain[1:])
        start, stop = follow_up.spans.on(scale)
        first, last = (start + 0.5).astype(np.int64), (stop - 0.5).astype(np.int64)
        _, first, last = join_spans(np.zeros_like(first), first, last)
        return first.astype(float) - 0.5, last.astype(float) + 0.5

    def status(self, follow_up: FollowUp, design: Floats, scale: Scale) -> str:
        """Whether the data can carry the curve, as far as that is known before fitting."""
        if not follow_up.strata:
            return "too_few_events"
        if scale == "exposure" and not follow_up.spans.exposed.any():
            return "no_exposed_time"
        if len(follow_up.events.on(scale)) < self.min_events:
            return "too_few_events"
        start, stop = self.reach(follow_up, scale)
        if self.knots > MAX_KNOTS or stop[-1] - start[0] < self.min_knot_spacing * (self.knots - 1):
            return "too_many_knots"
        return _status_as_step(follow_up, design) if scale == "exposure" else "ok"


def _status_as_step(follow_up: FollowUp, design: Floats) -> str:
    """The penalty leaves an exposure curve's height free, so its window must hold up as a step."""
    cells = len(design)
    with_window = np.column_stack([np.tile(design, (2, 1)), np.repeat([0.0, 1.0], cells)])
    spans, events = follow_up.spans, follow_up.events
    terms = StepTerms.of(
        replace(spans, cell=spans.cell + cells * spans.exposed),
        replace(events, cell=events.cell + cells * events.exposed),
        with_window,
    )
    obstacle = terms.obstacle(np.eye(with_window.shape[1])[-1])
    return obstacle.status if obstacle else "ok"


class SplineFit(FitWithSteps):
    """`design` is cells by step terms, and may have more terms than the data identify."""

    def __init__(
        self,
        follow_up: FollowUp,
        design: Floats,
        age: Smooth | None = None,
        exposure: Smooth | None = None,
    ) -> None:
        both: dict[Scale, Smooth | None] = {"age": age, "exposure": exposure}
        self._settings = {scale: smooth for scale, smooth in both.items() if smooth}
        if not self._settings:
            raise SccsError("A spline model needs a curve. Make age or the exposure smooth.")
        if not exposure and follow_up.spans.exposed.any():
            raise SccsError("The risk windows have neither steps nor a curve. Give them one.")
        self.curves: dict[Scale, Curve] = {}
        """The curves that were asked for, or none if the status is not `ok`."""

        self.events = len(follow_up.events)
        self.log_likelihood = self.df = math.nan
        """The unpenalised log-likelihood at the optimum, and the effective degrees of freedom."""

        try:
            settings = self._settings.items()
            statuses = (smooth.status(follow_up, design, scale) for scale, smooth in settings)
            self.status = next((status for status in statuses if status != "ok"), "ok")
            if self.status == "ok":
                self._fit(follow_up, design)
        except NotConvergedError:
            self.status = "not_converged"
        self.reason = CURVE_REASONS[self.status]

    def _fit(self, follow_up: FollowUp, design: Floats) -> None:
        reaches, bases, searches, smoothing = {}, {}, {}, {}
        for scale, smooth in self._settings.items():
            starts, stops = reaches[scale] = smooth.reach(follow_up, scale)
            bases[scale] = MSplines(float(starts[0]), float(stops[-1]), smooth.knots)
            if smooth.smoothing is None:
                searches[scale] = cross_validate(follow_up, scale, bases[scale])
                smoothing[scale] = searches[scale].best
            else:
                smoothing[scale] = float(smooth.smoothing)
        terms = StepTerms.of(follow_up.spans, follow_up.events, design)
        limit = FollowUp.of(follow_up.spans[terms.kept], follow_up.events)
        likelihood = SplineLikelihood(limit, bases, terms.limit.design)
        best = _finite_optimum(likelihood, smoothing, len(design))
        for scale, place in likelihood.places.items():
            fitted = *best.part(place), smoothing[scale], searches.get(scale)
            curve = Curve(scale, bases[scale], reaches[scale], *fitted)
            if self._settings[scale].allow_for_bias:
                curve = _with_undersmoothed(
                    curve, likelihood, smoothing, len(design), best.unpenalised
                )
            self.curves[scale] = curve
        self._steps = StepEstimates(terms, *best.part(likelihood.steps))
        self.log_likelihood, self.df = best.unpenalised.value, best.df


def _finite_optimum(
    likelihood: SplineLikelihood,
    smoothing: Mapping[Scale, float],
    cells: int,
    start: Point | None = None,
) -> Optimum:
    best = PenalisedLikelihood(likelihood).maximise(smoothing, start)
    # The steps' directions have unit length over the cells, and a curve's height is its sum.
    variances = [*best.part(likelihood.steps)[1].diagonal() / cells]
    for coefficients, covariance in map(best.part, likelihood.places.values()):
        variances.append(covariance.sum() / coefficients.sum() ** 2)
    if max(variances) > _MAX_VARIANCE:
        raise NotConvergedError
    return best


def _with_undersmoothed(
    curve: Curve,
    likelihood: SplineLikelihood,
    smoothing: Mapping[Scale, float],
    cells: int,
    start: Point,
) -> Curve:
    """Refit with less penalty, and so with less bias.

    A tenth of a very large penalty still gives a straight line, so the refit is also at least as
    rough as cross-validation allows. Where the data cannot carry that, it is as rough as they can.
    """
    less = curve.smoothing / _UNDERSMOOTHING
    if curve.cross_validation:
        less = min(less, curve.cross_validation.least_plausible)
    while 0 < less < curve.smoothing:
        try:
            optimum = _finite_optimum(likelihood, {**smoothing, curve.scale: less}, cells, start)
        except NotConvergedError:
            less *= 2
            continue
        coefficients, covariance = optimum.part(likelihood.places[curve.scale])
        rough = replace(curve, coefficients=coefficients, covariance=covariance, smoothing=less)
        return replace(curve, undersmoothed=rough)
    return curve
