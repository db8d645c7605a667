"""The penalised spline model: smooth age, a smooth exposure effect or both, beside any steps."""

import math

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.follow_up import FollowUp, Scale
from sccs_core.models.conditional.fit import Estimate
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.splines.curve import Curve
from sccs_core.models.splines.likelihood import SplineLikelihood
from sccs_core.models.splines.m_splines import MSplines
from sccs_core.models.splines.penalty import PenalisedLikelihood, cross_validate
from sccs_core.models.splines.smooth import CURVE_REASONS, CurveStatus, Smooth
from sccs_core.models.splines.step_terms import StepEstimates, StepTerms

# Newton's method also comes to rest on the way to infinity, where a log rate has a vast variance.
_RUNAWAY_VARIANCE = 1e8


class SplineFit:
    """`design` is cells by step terms, and may have more terms than the data identify."""

    def __init__(
        self,
        follow_up: FollowUp,
        design: Floats,
        age: Smooth | None = None,
        exposure: Smooth | None = None,
    ) -> None:
        both: dict[Scale, Smooth | None] = {"age": age, "exposure": exposure}
        self._asked = {scale: smooth for scale, smooth in both.items() if smooth}
        if not self._asked:
            raise SccsError("A spline model needs a curve. Make age or the exposure smooth.")
        if not exposure and follow_up.spans.exposed.any():
            raise SccsError("The risk windows have neither steps nor a curve. Give them one.")
        self.curves: dict[Scale, Curve] = {}
        """Those that were asked for, or none if the status is not `ok`."""
        self.status: CurveStatus = "ok"
        self.events = len(follow_up.events)
        self.log_likelihood = self.df = math.nan
        """At the penalised optimum but without the penalty, and effective degrees of freedom."""
        self._steps: StepEstimates | None = None
        try:
            statuses = (one.status(follow_up, design, scale) for scale, one in self._asked.items())
            self.status = next((one for one in statuses if one != "ok"), "ok")
            if self.status == "ok":
                self._fit(follow_up, design)
        except NotConvergedError:
            self.status = "not_converged"

    @property
    def reason(self) -> str:
        return CURVE_REASONS[self.status]

    def estimate(self, contrast: Floats, level: float = 0.95) -> Estimate:
        """A contrast of the step terms. Without a fit it is `not_converged`; `status` says why."""
        return self._steps.estimate(contrast, level) if self._steps else Estimate("not_converged")

    def covariance(self, contrasts: Floats) -> Floats:
        """Of the contrasts in the rows, with NaN for those that have no finite estimate."""
        if self._steps:
            return self._steps.covariance(contrasts)
        return np.full((len(contrasts), len(contrasts)), np.nan)

    def _fit(self, follow_up: FollowUp, design: Floats) -> None:
        reaches, bases, searches, smoothing = {}, {}, {}, {}
        for scale, smooth in self._asked.items():
            starts, stops = reaches[scale] = smooth.reach(follow_up, scale)
            bases[scale] = MSplines(float(starts[0]), float(stops[-1]), smooth.knots)
            if smooth.smoothing is None:
                searches[scale] = cross_validate(follow_up, scale, bases[scale])
                smoothing[scale] = searches[scale].best
            else:
                smoothing[scale] = float(smooth.smoothing)
        terms = StepTerms.of(follow_up.spans, follow_up.events, design)
        in_the_limit = FollowUp.of(follow_up.spans[terms.kept], follow_up.events)
        likelihood = SplineLikelihood(in_the_limit, bases, terms.limit.design)
        best = PenalisedLikelihood(likelihood).maximise(smoothing)

        def part(place: slice) -> tuple[Floats, Floats]:
            return best.unpenalised.parameters[place], best.covariance[place, place]

        # The steps' directions have unit length over the cells, and a curve's height is its sum.
        variances = [*part(likelihood.steps)[1].diagonal() / len(design)]
        for coefficients, covariance in map(part, likelihood.places.values()):
            variances.append(covariance.sum() / coefficients.sum() ** 2)
        if max(variances) > _RUNAWAY_VARIANCE:
            raise NotConvergedError
        for scale, place in likelihood.places.items():
            self.curves[scale] = Curve(
                scale,
                bases[scale],
                reaches[scale],
                *part(place),
                smoothing[scale],
                searches.get(scale),
            )
        self._steps = StepEstimates(terms, *part(likelihood.steps))
        self.log_likelihood, self.df = best.unpenalised.value, best.df
