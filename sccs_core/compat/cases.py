"""R's arguments as a case series, in which each event is a stratum of its own."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints, distinct_rows, rank_in_run
from sccs_core.compat.columns import (
    as_vector,
    column_list,
    days_of,
    describe_rows,
    is_column_list,
    name_of,
    refuse,
    refuse_missing,
    required_days,
    required_frame,
    values_of,
)
from sccs_core.design.cells import Factor
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import Seasons, TimeGroups
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.series import CaseSeries, Episodes, Events, Periods
from sccs_core.study.windows import Bound, Window

# The stack level of the user's line, seen from a function that `read_cases` calls.
_CALLER = 4


@dataclass(frozen=True)
class RExposure:
    factor: ExposureFactor
    start: Floats
    """The first day of each episode, as an array of doses by rows of the data."""
    end: Floats
    """The last day of risk."""


@dataclass(frozen=True)
class RCases:
    data: pd.DataFrame
    series: CaseSeries
    factors: dict[str, Factor]
    """Season, age and the exposures, under R's names."""
    exposure_levels: dict[str, int]
    """The number of levels of each exposure, baseline included."""
    rows: Ints
    """The rows of the data that are used."""
    event_of_row: Ints

    def by_event(self, values: "pd.Series[Any]", name: str) -> "pd.Series[Any]":
        """The column's value for each event. The rows of one event must agree on it."""
        codes = pd.factorize(values)[0]
        first = self.rows[distinct_rows([self.event_of_row])[1]]
        differs = np.zeros(len(values), dtype=bool)
        differs[self.rows] = codes[self.rows] != codes[first][self.event_of_row]
        refuse(
            differs, f"{name} differs between the rows of one event", "Give each event one value"
        )
        return values.iloc[first]


def read_cases(
    case: tuple[Any, Any, Any, Any, Any, Any],
    data: pd.DataFrame | None,
    dataformat: str,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    agegrp: Any = None,
    seasongrp: Any = None,
    dob: Any = None,
) -> RCases:
    """`case` holds `indiv`, `astart`, `aend`, `aevent`, `adrug` and `aedrug`."""
    data = required_frame(data)
    indiv, astart, aend, aevent, adrug, aedrug = case
    person, identifiers = read_people(indiv, data)
    start, end = required_days(astart, data, "astart"), required_days(aend, data, "aend")
    day = required_days(aevent, data, "aevent")
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    exposures = _read_exposures(adrug, aedrug, windows, dataformat, data)
    rows = _observed_rows(start, end, day)
    same_event = (
        [column[rows] for column in (person, start, end, day)] if dataformat == "stack" else [rows]
    )
    event, first = _events_in_order(same_event, person[rows])
    first, stratum = rows[first], np.arange(len(first))

    factors: dict[str, Factor] = {}
    origin = np.zeros(len(data), dtype=np.int64)
    if seasongrp is not None and np.size(seasongrp):
        factors["season"], origin = _seasons(seasongrp), _births(dob, data)
    factors["age"] = TimeGroups(rising_days(agegrp, "agegrp"))
    episodes, level_counts = {}, {}
    for exposure in exposures:
        name = exposure.factor.name
        if name in factors:
            raise SccsError(f"Two variables would be named {name!r}. Rename the exposure's column.")
        factors[name] = factor = exposure.factor
        episodes[name] = _episodes(exposure, rows, event, end, dataformat)
        later_doses = max(len(exposure.start), episodes[name].dose.max(initial=1)) - 1
        level_counts[name] = 1 + len(factor.levels) + later_doses * factor.levels_per_dose

    periods = Periods(person[first], stratum, start[first], end[first], origin[first])
    events = Events(stratum, day[first], np.zeros_like(stratum))
    series = CaseSeries(periods, events, episodes, identifiers)
    return RCases(data, series, factors, level_counts, rows, event)


def read_people(indiv: Any, data: pd.DataFrame) -> tuple[Ints, np.ndarray]:
    """The number of each row's person, and the identifiers in the order of those numbers."""
    codes, identifiers = pd.factorize(values_of(indiv, data, "indiv"), sort=True)
    refuse_missing(codes < 0, "indiv")
    return codes.astype(np.int64), np.asarray(identifiers)


def _observed_rows(start: Ints, end: Ints, day: Ints) -> Ints:
    refuse(end < start, "aend is before astart", "Check both")
    outside = (day < start) | (day > end)
    if outside.all():
        raise SccsError(
            "No event lies inside its observation period. Check astart, aend and aevent."
        )
    if outside.any():
        message = f"aevent is outside observation in {describe_rows(outside)}. These are left out."
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)
    return np.flatnonzero(~outside)


def _events_in_order(same_event: list[Ints], person: Ints) -> tuple[Ints, Ints]:
    """Each row's event and each event's first row, by person and then as they first appear."""
    event, first = distinct_rows(same_event)
    place, order = distinct_rows([person[first], first])
    return place[event], first[order]


def _episodes(
    exposure: RExposure, rows: Ints, event: Ints, observed_end: Ints, dataformat: str
) -> Episodes:
    earliest = exposure.start + exposure.factor.levels[0].window.first.offset
    backwards = (
        (exposure.end < np.minimum(earliest, exposure.start)) & (earliest <= observed_end)
    ).any(axis=0)
    if backwards.any():
        where = describe_rows(np.asarray(backwards))
        message = f"aedrug is before adrug in {where}. These episodes have no risk time."
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)
    start, end = exposure.start[:, rows], exposure.end[:, rows]
    given = ~np.isnan(start)
    column, row = np.nonzero(given)
    episodes = Episodes(event[row], *np.array([start[given], end[given], column + 1], np.int64))
    keys = [episodes.period, episodes.start, episodes.end, episodes.dose]
    episodes = episodes[distinct_rows(keys)[1]]
    if dataformat == "multi":
        return episodes
    return replace(episodes, dose=rank_in_run(episodes.period) + 1)


def _seasons(seasongrp: Any) -> Seasons:
    written = [str(cut).removesuffix(".0").zfill(4) for cut in np.atleast_1d(seasongrp)]
    days = pd.to_datetime([f"{cut}2000" for cut in written], format="%d%m%Y", errors="coerce")
    if days.isna().any() or not days.is_unique:
        raise SccsError("seasongrp must be distinct days of the year, written ddmm, such as 0103.")
    return Seasons(tuple((day.month, day.day) for day in days.sort_values()))


def _births(dob: Any, data: pd.DataFrame) -> Ints:
    if dob is None:
        raise SccsError("seasongrp needs each case's date of birth. Give dob.")
    values = values_of(dob, data, "dob")
    if values.dtype.kind != "M":
        written = values.astype(str).str.removesuffix(".0").str.zfill(8)
        values = pd.to_datetime(written, format="%d%m%Y", errors="coerce")
    refuse(values.isna().to_numpy(), "dob is not a date", "Write it ddmmyyyy")
    return values.to_numpy().astype("datetime64[D]").astype(np.int64)


def _read_exposures(
    adrug: Any, aedrug: Any, windows: dict[str, Any], dataformat: str, data: pd.DataFrame
) -> list[RExposure]:
    """`windows` holds the arguments `expogrp`, `washout` and `sameexpopar`."""
    starts, ends = _columns_by_exposure(adrug, dataformat), _columns_by_exposure(aedrug, dataformat)
    if list(map(len, starts)) != list(map(len, ends)):
        raise SccsError("adrug and aedrug differ in their columns. Give one end for each start.")
    entries = [_for_each_exposure(value, len(starts), name) for name, value in windows.items()]
    exposures = []
    for place, (expogrp, washout, sameexpopar) in enumerate(zip(*entries, strict=True)):
        name = name_of(starts[place][0], data, "adrug" if len(starts) == 1 else f"adrug{place + 1}")
        if sameexpopar is not None and not isinstance(sameexpopar, bool | np.bool_):
            raise SccsError("sameexpopar must be True or False, once for each exposure.")
        start = np.array([days_of(column, data, "adrug") for column in starts[place]])
        end = np.array([days_of(column, data, "aedrug") for column in ends[place]])
        unended = (np.isnan(end) & ~np.isnan(start)).any(axis=0)
        refuse(unended, f"aedrug is missing beside {name}", "Give each episode its end")
        levels, lag = _levels(rising_days(expogrp, "expogrp") or (0,), washout_days(washout))
        per_dose = 0 if sameexpopar is None or sameexpopar else len(levels)
        factor = ExposureFactor(name, levels, "latest", True, per_dose)
        exposures.append(RExposure(factor, start, end + lag))
    return exposures


def _levels(risk: tuple[int, ...], after: tuple[int, ...]) -> tuple[tuple[Level, ...], int]:
    """The windows of risk and washout, and the days by which they extend each episode."""
    # In R, risk lasts until the washout starts, so the episode is extended to that day.
    lag = after[0] - 1 if after else 0
    lasts = [*(Bound("start", stop - 1) for stop in risk[1:]), Bound("end")]
    windows = [Window(Bound("start", first), last) for first, last in zip(risk, lasts, strict=True)]
    for first, stop in pairwise([*after[:-1], *(day + 1 for day in after[-1:])]):
        windows.append(Window(Bound("end", first - lag), Bound("end", stop - 1 - lag)))
    return tuple(Level(number, window) for number, window in enumerate(windows, start=1)), lag


def rising_days(value: Any, name: str) -> tuple[int, ...]:
    days = as_vector([] if value is None else value)
    if (days % 1 != 0).any() or (np.diff(days) <= 0).any():
        raise SccsError(
            f"{name} must be whole days in rising order. Round them, and list each once."
        )
    return tuple(map(int, days))


def washout_days(washout: Any) -> tuple[int, ...]:
    days = rising_days(washout, "washout")
    if days and days[0] < 1:
        raise SccsError("washout counts days after aedrug. Start it at 1 or later.")
    return days


def _columns_by_exposure(argument: Any, dataformat: str) -> list[list[Any]]:
    if dataformat not in ("stack", "multi"):
        raise SccsError(f"dataformat is {dataformat!r}. Use 'stack' or 'multi'.")
    parts = column_list(argument)
    if any(map(is_column_list, parts)):
        if dataformat == "stack" and any(len(column_list(part)) > 1 for part in parts):
            raise SccsError("A list of lists holds the doses of exposures. Set dataformat='multi'.")
        return [column_list(part) for part in parts]
    return [parts] if dataformat == "multi" else [[part] for part in parts]


def _for_each_exposure(value: Any, count: int, name: str) -> list[Any]:
    """Spread an argument over the exposures, which may share one value."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) == 0:
        return [None] * count
    if count == 1 and len(value) > 1:
        return [value]
    if len(value) != count:
        raise SccsError(
            f"{name} has {len(value)} entries for {count} exposures. Give one for each."
        )
    return list(value)
