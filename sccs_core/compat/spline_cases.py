"""R's conventions for its spline models: continuous time, and a window one day shorter."""

import warnings
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sccs_core.compat.cases import RCases
from sccs_core.compat.exposures import rising_days
from sccs_core.design.cells import Cells
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.follow_up import FollowUp
from sccs_core.models.splines.smooth import Smooth
from sccs_core.sources.series import CaseSeries
from sccs_core.study.windows import Bound, Window

EXPOSURE = "exposure"
# R ends each spline just past the last time.
_BEYOND_AGES, _BEYOND_WINDOW = 0.0005, 0.00001
# From the warning, through the check and the public function, to the user's line.
_CALLER = 3


def exposure_of(cases: RCases) -> ExposureFactor:
    exposures = [one for one in cases.factors.values() if isinstance(one, ExposureFactor)]
    if len(exposures) > 1:
        raise SccsError("This model takes one exposure. Give adrug and aedrug one each.")
    return exposures[0]


def warn_of_rows(cases: RCases) -> None:
    periods, day = cases.series.periods, cases.series.events.day
    if (periods.start == periods.end).any():
        message = "Rows in which aend equals astart have no time in this model. These are left out."
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)
    if np.unique([periods.person, day], axis=1).shape[1] < len(day):
        message = (
            "Some rows repeat a case and event day, and each counts as an event. "
            "For repeated doses, give one row an event and a list of columns."
        )
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)


def with_washout(exposure: ExposureFactor, washout: Any) -> ExposureFactor:
    """The last risk level runs on until the washout starts, however short the episode."""
    after = rising_days(washout, "washout")
    if after and after[0] < 1:
        raise SccsError("washout counts days after aedrug. Start it at 1 or later.")
    ends = [0, *(day - 1 for day in after[:-1]), *after[-1:]]
    later = [
        Level(number, Window(Bound("end", before + 1), Bound("end", last)))
        for number, (before, last) in enumerate(pairwise(ends), start=len(exposure.levels))
    ]
    return replace(exposure, levels=(*exposure.levels, *later))


def with_exposure_clock(cases: RCases) -> tuple[FollowUp, Cells]:
    """The window's time starts after day 0, but an event on day 0 is in it."""
    exposure, series = exposure_of(cases), cases.series
    episodes, periods = series.exposures[exposure.name], series.periods
    overlap = np.minimum(episodes.end, periods.end[episodes.period]) - np.maximum(
        episodes.start, periods.start[episodes.period]
    )
    series = replace(series, exposures={exposure.name: episodes[overlap > 0]})

    def from_day(first: int) -> tuple[FollowUp, Cells]:
        window = Level(1, Window(Bound("start", first), Bound("end")))
        factors = {"age": cases.factors["age"], EXPOSURE: replace(exposure, levels=(window,))}
        return follow_up_of(series, factors, EXPOSURE, whole_days=False)

    (time, cells), (events, _) = from_day(1), from_day(0)
    return FollowUp(time.spans, events.events), cells


def age_spline(series: CaseSeries, knots: Any, smoothing: Any) -> Smooth:
    domain = float(series.periods.start.min()), float(series.periods.end.max()) + _BEYOND_AGES
    return _smooth(knots, smoothing, domain)


def exposure_spline(follow_up: FollowUp, knots: Any, smoothing: Any) -> Smooth:
    longest = float(follow_up.spans.on("exposure")[1].max(initial=0))
    return _smooth(knots, smoothing, (0.0, longest + _BEYOND_WINDOW))


def _smooth(knots: Any, smoothing: Any, domain: tuple[float, float]) -> Smooth:
    """R fits whatever it is given, so only what cannot be computed is refused."""
    whole = int(knots) if isinstance(knots, float) and knots.is_integer() else knots
    return Smooth(whole, smoothing, domain=domain, fewest_events=1, closest_knots=0)
