"""A curve's settings, and whether the data can carry it."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Literal

import numpy as np

from sccs_core.arrays import Floats, join_spans
from sccs_core.errors import SccsError
from sccs_core.follow_up import FollowUp, Scale
from sccs_core.models.splines.step_terms import StepTerms

MIN_KNOTS, MAX_KNOTS = 5, 100

CurveStatus = Literal[
    "ok",
    "too_few_events",
    "too_many_knots",
    "no_exposed_time",
    "aliased",
    "separation",
    "not_converged",
]
CURVE_REASONS: dict[CurveStatus, str] = {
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
    """Without it, it is chosen by cross-validation."""
    domain: tuple[float, float] | None = None
    """It must hold all observed time on the curve's scale. Without it, it just does."""
    fewest_events: int = 10
    closest_knots: float = 1.0
    """With closer knots, a curve could peak on each event day and vanish in between."""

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

    def status(self, follow_up: FollowUp, design: Floats, scale: Scale) -> CurveStatus:
        """What can be told before fitting."""
        if not follow_up.strata:
            return "too_few_events"
        if scale == "exposure" and not follow_up.spans.exposed.any():
            return "no_exposed_time"
        if len(follow_up.events.on(scale)) < self.fewest_events:
            return "too_few_events"
        start, stop = self.reach(follow_up, scale)
        if self.knots > MAX_KNOTS or stop[-1] - start[0] < self.closest_knots * (self.knots - 1):
            return "too_many_knots"
        return _status_as_step(follow_up, design) if scale == "exposure" else "ok"


def _status_as_step(follow_up: FollowUp, design: Floats) -> CurveStatus:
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
