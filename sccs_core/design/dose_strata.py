"""Strata for exposures that the event can cancel or delay. Observation runs to its planned end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import Ints, distinct_rows, run_starts
from sccs_core.design.cells import Cells, Factor, tabulate
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries, Supplies


@dataclass(frozen=True)
class DoseStrata:
    """Each case from its start and from each later dose, as if no further dose had been given."""

    observed: Cells
    """The cases themselves, with the doses up to their events. The strata share these cells."""
    days: sparse.csr_array
    events: sparse.csr_array
    actual_cell: Ints
    """Where each stratum's event fell in `observed`."""
    person: Ints
    later_events: int
    """How many events were left out of the whole series, as not their case's first of the type."""
    later_doses: int
    """How many doses were left out, as given after the event."""

    def subset(self, fixed: Mapping[str, int]) -> Self:
        """The cases with these levels of factors that do not change within a case."""
        cells = self.observed.where(fixed)
        rows, columns = np.flatnonzero(cells[self.actual_cell]), np.flatnonzero(cells)
        return replace(
            self,
            observed=self.observed.subset(fixed),
            days=self.days[rows][:, columns],
            events=self.events[rows][:, columns],
            actual_cell=np.searchsorted(columns, self.actual_cell[rows]),
            person=self.person[rows],
        )


def dose_strata(series: CaseSeries, factors: Mapping[str, Factor]) -> DoseStrata:
    """Later events are left out, and so are doses after the day of the first."""
    name, all_events = _the_exposure(series, factors), len(series.events)
    first = series.first_of_each_type().events
    if not run_starts(first.period).all():
        raise ValueError("A series of several types must be concatenated first.")
    series = replace(series, events=first).take(first.period)
    periods, given = series.periods, series.exposures[name]
    doses = given[given.start <= series.events.day[given.period]]
    cases = np.arange(len(periods))
    case = np.concatenate([cases, doses.period])
    day = np.maximum(np.concatenate([periods.start, doses.start]), periods.start[case])
    _, distinct = distinct_rows([case, day])
    case, day = case[distinct], day[distinct]

    # The cases go first, whole, so that one tabulation numbers the cells for both.
    levels_given = {
        key: replace(levels, supplies=_given_by(levels.supplies, series.events.day))
        for key, levels in series.exposure_levels.items()
    }
    both = replace(series, exposures={name: doses}, exposure_levels=levels_given)
    both = both.take(np.concatenate([cases, case]))
    start, last_dose = np.concatenate([periods.start, day]), np.concatenate([periods.end, day])
    copies = both.exposures[name]
    both = replace(
        both,
        periods=replace(both.periods, stratum=np.arange(len(start)), start=start),
        exposures={name: copies[copies.start <= last_dose[copies.period]]},
        exposure_levels={
            key: replace(levels, supplies=_given_by(levels.supplies, last_dose))
            for key, levels in both.exposure_levels.items()
        },
    )
    cells, count = tabulate(both, factors), len(cases)
    observed = Cells(cells.days[:count], cells.events[:count], cells.levels, periods.person)
    return DoseStrata(
        observed,
        cells.days[count:],
        cells.events[count:],
        actual_cell=observed.events.indices[case].astype(np.int64),
        person=periods.person[case],
        later_events=all_events - count,
        later_doses=len(given) - len(doses),
    )


def _given_by(supplies: Supplies, last_day: Ints) -> Supplies:
    return supplies[supplies.start <= last_day[supplies.period]]


def _the_exposure(series: CaseSeries, factors: Mapping[str, Factor]) -> str:
    """The name of the one exposure, if the study meets the model's conditions."""
    exposures = [factor for factor in factors.values() if isinstance(factor, ExposureFactor)]
    if len(exposures) != 1:
        raise SccsError(
            f"Event-dependent exposure takes one exposure, and there are {len(exposures)}. "
            "Give one, with all of its doses."
        )
    if not run_starts(series.periods.stratum).all():
        raise SccsError(
            "Event-dependent exposure needs one observation period in each stratum. "
            "Do not pool a person's periods."
        )
    factor = exposures[0]
    windows = [level.window for level in factor.levels]
    if any(window.implied_kind == "washout" or window.first.offset < 0 for window in windows):
        raise SccsError(
            f"Event-dependent exposure allows no washout and no window before {factor.name}. "
            "Keep only the risk windows, from day 0 on."
        )
    uses_end = factor.clip_at_end or any(window.uses_end for window in windows)
    if uses_end and not _lengths_are_fixed(series, factor.name):
        raise SccsError(
            f"The episodes of {factor.name} differ in length, so the event may have changed their "
            "ends. Give windows of a fixed number of days from each dose."
        )
    return factor.name


def _lengths_are_fixed(series: CaseSeries, name: str) -> bool:
    """Each dose has one length, though an episode may have been clipped to observation."""
    episodes = series.exposures[name]
    periods = series.periods[episodes.period]
    observed = (episodes.end >= periods.start) & (episodes.start <= periods.end)
    for dose in np.unique(episodes.dose):
        of_dose, length = observed & (episodes.dose == dose), episodes.end - episodes.start
        ended = of_dose & (episodes.end < periods.end)
        unclipped = ended & (episodes.start != periods.start)
        # Where observation starts with the dose by design, nothing was clipped there.
        lengths = length[unclipped if unclipped.any() else ended]
        if len(lengths) and lengths.min() < length[of_dose].max():
            return False
    return True
