"""A case series as spans of continuous time, with the cells of its step terms."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from sccs_core.arrays import distinct_rows, run_starts
from sccs_core.design.cells import Cells
from sccs_core.design.exposure_clock import ExposureClock
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.design.intervals import cut
from sccs_core.design.timeline import Factor
from sccs_core.errors import SccsError
from sccs_core.follow_up import EventTimes, FollowUp, Spans
from sccs_core.sources.series import CaseSeries

# No factor of a study or a formula has an empty name.
_CLOCK = ""


def follow_up_of(
    series: CaseSeries,
    factors: Mapping[str, Factor],
    curve: str | None = None,
    whole_days: bool = True,
) -> tuple[FollowUp, Cells]:
    """`curve` is the key of the exposure whose risk windows become a curve.

    In the cells, those windows are at baseline, so only its other windows make step terms.
    Day t lasts from t - 1/2 to t + 1/2. Without `whole_days` it lasts from t - 1 to t, as in R,
    where a period's first day therefore has no length.
    """
    clock = None if curve is None else _clock(factors, curve)
    intervals = cut(series, {**factors, _CLOCK: clock} if clock else factors)
    levels = {name: intervals.levels[name] for name in factors}
    origin = np.full(len(intervals.period), np.nan)
    if curve is not None and clock:
        origin = clock.origins(series, intervals.levels[_CLOCK])
        levels[curve] = np.where(np.isnan(origin), levels[curve], 0)
    cell, first = distinct_rows([np.zeros_like(intervals.period), *levels.values()])
    opens_stratum = run_starts(series.periods.stratum)
    stratum = (np.cumsum(opens_stratum) - 1)[intervals.period]

    start, stop = intervals.first.astype(float) - 0.5, intervals.last.astype(float) + 0.5
    if not whole_days:
        start, stop = np.maximum(start - 0.5, series.periods.start[intervals.period]), stop - 0.5
    spans = Spans(stratum, cell, origin, start, stop)
    own = intervals.of_event
    events = EventTimes(stratum[own], cell[own], origin[own], series.events.day.astype(float))
    shape = int(opens_stratum.sum()), len(first)
    cells = Cells(
        days=sparse.csr_array((intervals.days.astype(float), (stratum, cell)), shape=shape),
        events=events.counts(*shape),
        levels={name: values[first] for name, values in levels.items()},
        person=series.periods.person[opens_stratum],
    )
    return FollowUp.of(spans[spans.start < spans.stop], events), cells


def _clock(factors: Mapping[str, Factor], curve: str) -> ExposureClock:
    exposure = factors.get(curve)
    if not isinstance(exposure, ExposureFactor):
        raise SccsError(f"{curve!r} is not an exposure, so it has no curve. Name an exposure.")
    if exposure.levels_per_dose:
        raise SccsError(f"The doses of {exposure.name} share one curve. Give them shared effects.")
    return ExposureClock(exposure)
