"""The model for the end of observation after one type of event: chosen, checked and integrated."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.models.event_dependent.end_fit import MixtureFit, fit_mixture
from sccs_core.models.event_dependent.end_mixture import (
    INTERCEPTS,
    MIXTURES,
    PARAMETERS,
    Ends,
    Times,
)

EndStatus = Literal["ok", "ends_at_event", "too_few_ends", "no_mixture", "weights_not_integrable"]


@dataclass(frozen=True)
class TimeToEnd:
    """Early ends by time since the event, in bands that run from one edge to the next."""

    edges: Ints
    at_risk: Ints
    """The cases still observed as the band opens."""
    person_days: Ints
    observed: Ints
    expected: Floats
    """The fitted hazard, summed over the time that each case spent in the band."""

    def still_observed(self, counts: Ints | Floats) -> Floats:
        """The share with no early end by each band's close, at the rates that the counts give."""
        return np.exp(-np.cumsum(counts / self.person_days * np.diff(self.edges)))


@dataclass(frozen=True)
class EndModel:
    """Where no case ended early it is `ok` without any mixture, and days keep their length."""

    status: EndStatus
    ends: Ends
    group: Ints
    """Each case's row in a mixture's parameters."""
    mixtures: tuple[MixtureFit, ...] = ()

    @property
    def chosen(self) -> MixtureFit | None:
        """The mixture with the lowest AIC."""
        fits = [fit for fit in self.mixtures if fit.converged]
        return min(fits, key=lambda fit: fit.aic, default=None)

    def time_to_end(self, fit: MixtureFit) -> TimeToEnd:
        """The observed and the expected early ends, by time since the event.

        A mean of the cases' survival curves would differ from Kaplan-Meier's even for the true
        model, since how long a case can be followed depends on its age, as its hazard does.
        """
        ends, gap = self.ends, self.ends.gap
        growing = np.round(2 ** np.arange(1, np.log2(gap.max()) - 0.25, 0.5)).astype(np.int64)
        edges = np.unique([0, *growing, gap.max()])
        hazard = np.zeros(len(edges))
        for code, parameters in enumerate(fit.parameters):
            cases = ends[self.group == code]
            for place, edge in enumerate(edges[1:], start=1):
                times = Times(cases.start, cases.event, np.minimum(cases.gap, edge), early=False)
                with np.errstate(over="ignore"):
                    hazard[place] -= fit.mixture.log_weight(parameters, times).sum()
        return TimeToEnd(
            edges,
            at_risk=np.array([(gap > edge).sum() for edge in edges[:-1]]),
            person_days=np.diff([np.minimum(gap, edge).sum() for edge in edges]),
            observed=np.diff([(gap[ends.early] <= edge).sum() for edge in edges]),
            expected=np.diff(hazard),
        )


def fit_end_model(ends: Ends, group: Ints, regress: bool, start: Floats | None) -> EndModel:
    """Groups count from 0. Each has its own parameters, but one mixture is chosen for all."""
    if (ends.gap[ends.early] if ends.early.any() else ends.gap).max() <= 1:
        return EndModel("ends_at_event", ends, group)
    if not ends.early.any():
        return EndModel("ok", ends, group)
    parameters = len(PARAMETERS) if regress else INTERCEPTS
    if not np.bincount(group, ends.early).all() or np.bincount(group).min() <= parameters:
        return EndModel("too_few_ends", ends, group)
    fits = tuple(fit_mixture(mixture, ends, group, regress, start) for mixture in MIXTURES)
    return EndModel("ok" if any(fit.converged for fit in fits) else "no_mixture", ends, group, fits)
