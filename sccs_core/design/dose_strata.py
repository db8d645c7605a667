"""Strata for exposures that the event can cancel or delay. Observation runs to its planned end."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import Ints, distinct_rows, run_starts
from sccs_core.design.cells import Cells, Factor, tabulate
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries

# By chance alone, none of this many records is seen less than once in 20,000 studies.
_MIN_EXPECTED_RECORDS = 10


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


def dose_strata(
    series: CaseSeries, factors: Mapping[str, Factor], unaffected: Collection[str] = ()
) -> DoseStrata:
    """Later events are left out, and so are doses after the day of the first.

    The doses of all exposures are one sequence. Only those that are `unaffected` by events stay
    whole in every stratum, as age does, and start none.
    """
    sequence, all_events = _sequence(series, factors, unaffected), len(series.events)
    first = series.first_of_each_type().events
    if not run_starts(first.period).all():
        raise ValueError("A series of several types must be concatenated first.")
    series = replace(series, events=first).take(first.period)
    periods, until_event = series.periods, _given_by(series, sequence, series.events.day)
    doses = [until_event.exposures[name] for name in sequence]
    cases = np.arange(len(periods))
    case = np.concatenate([cases, *(episodes.period for episodes in doses)])
    day = np.concatenate([periods.start, *(episodes.start for episodes in doses)])
    day = np.maximum(day, periods.start[case])
    _, distinct = distinct_rows([case, day])
    case, day = case[distinct], day[distinct]

    # The cases go first, whole, so that one tabulation numbers the cells for both.
    both = until_event.take(np.concatenate([cases, case]))
    start, last_dose = np.concatenate([periods.start, day]), np.concatenate([periods.end, day])
    both = replace(both, periods=replace(both.periods, stratum=np.arange(len(start)), start=start))
    cells, count = tabulate(_given_by(both, sequence, last_dose), factors), len(cases)
    observed = Cells(cells.days[:count], cells.events[:count], cells.levels, periods.person)
    return DoseStrata(
        observed,
        cells.days[count:],
        cells.events[count:],
        actual_cell=observed.events.indices[case].astype(np.int64),
        person=periods.person[case],
        later_events=all_events - count,
        later_doses=sum(len(series.exposures[name]) for name in sequence) - sum(map(len, doses)),
    )


def require_later_records(series: CaseSeries, name: str) -> None:
    """Refuse to call an exposure unaffected if its records plainly stop at events, or at deaths.

    The number to expect is that which each case would have with the records of a random case.
    """
    periods, episodes = series.periods, series.exposures[name]
    offsets = np.sort(episodes.start - periods.start[episodes.period])
    ends = {"event": periods.first_in_stratum(series.events.period, series.events.day)}
    if series.early_ends is not None:
        ends["death"] = series.early_ends.death
    for cause, day in ends.items():
        edges = np.minimum(day, periods.end), periods.end
        before, by_end = (np.searchsorted(offsets, edge - periods.start, "right") for edge in edges)
        expected = (by_end - before).sum() / len(periods)
        if expected >= _MIN_EXPECTED_RECORDS and (episodes.start <= day[episodes.period]).all():
            raise SccsError(
                f"exposures.{name} has affected_by_events: false, but none of its records starts "
                f"after a case's {cause}, where many would be expected. Remove that key, so that "
                "the method allows for the records that are missing."
            )


def _given_by(series: CaseSeries, sequence: list[str], last_day: Ints) -> CaseSeries:
    """The series without the sequence's doses after each period's `last_day`."""
    exposures, levels = dict(series.exposures), dict(series.exposure_levels)
    for name in sequence:
        doses = exposures[name]
        exposures[name] = doses[doses.start <= last_day[doses.period]]
        if name in levels:
            supplies = levels[name].supplies
            given = supplies[supplies.start <= last_day[supplies.period]]
            levels[name] = replace(levels[name], supplies=given)
    return replace(series, exposures=exposures, exposure_levels=levels)


def _sequence(
    series: CaseSeries, factors: Mapping[str, Factor], unaffected: Collection[str]
) -> list[str]:
    """The names of the exposures that events can affect, if they meet the model's conditions."""
    if not run_starts(series.periods.stratum).all():
        raise SccsError(
            "Event-dependent exposure needs one observation period in each stratum. "
            "Do not pool a person's periods."
        )
    names = []
    for factor in factors.values():
        if isinstance(factor, ExposureFactor) and factor.name not in unaffected:
            _require_fixed_windows(series, factor)
            names.append(factor.name)
    return names


def _require_fixed_windows(series: CaseSeries, factor: ExposureFactor) -> None:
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
