"""Each case's days, labelled one by one. It is slow and plain, and uses no interval builder."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.time import month_and_day
from sccs_core.study.windows import Bound, Window

_STRENGTH = {"pre_exposure": 1, "washout": 2, "set_apart": 3, "risk": 3}


def counted_days(series: CaseSeries, study: Study) -> pd.DataFrame:
    """A row for each stratum and set of labels, with its `days`, `events` and `weight`."""
    totals: dict[tuple[float, ...], Floats] = defaultdict(lambda: np.zeros(3))
    names: list[str] = []
    for period in range(len(series.periods)):
        start, end = series.periods.start[period], series.periods.end[period]
        days = np.arange(start, end + 1)
        labels = dict(_labels(series, study, period, days))
        names = list(labels)
        table = np.column_stack([np.broadcast_to(label, len(days)) for label in labels.values()])
        events = np.bincount(
            series.events.day[series.events.period == period] - start, None, len(days)
        )
        firsts = np.flatnonzero(np.append(True, (table[1:] != table[:-1]).any(axis=1)))
        by_day = np.column_stack([np.ones(len(days)), events, _weights(series, period, days)])
        counts = np.add.reduceat(by_day, firsts)
        for row, count in zip(table[firsts].tolist(), counts, strict=True):
            totals[tuple(row)] += count
    rows = [(*labels, *counts) for labels, counts in totals.items()]
    return pd.DataFrame(rows, columns=[*names, "days", "events", "weight"])


def _weights(series: CaseSeries, period: int, days: Ints) -> Floats:
    """The background rates. Each day is placed on the table's axis, and takes the row before it."""
    weights = np.ones(len(days))
    for rates in series.background.values():
        places = days if rates.axis == "age" else days + series.periods.origin[period]
        if rates.axis in ("day_of_year", "month_and_day"):
            dates = pd.DatetimeIndex(places.astype("datetime64[D]"))
            by_number = rates.axis == "day_of_year"
            places = np.array(dates.day_of_year if by_number else 100 * dates.month + dates.day)
        rate = pd.Series(rates.rate, rates.first).reindex(places, method="ffill")
        # Before the first season starts, the last one of the year before still holds.
        of_last_year = rates.rate[-1]
        if rates.axis == "day_of_year" and rates.first[-1] == 366 and len(rates.first) > 1:
            after_leap_year = (dates - pd.DateOffset(years=1)).is_leap_year
            of_last_year = np.where(after_leap_year, rates.rate[-1], rates.rate[-2])
        weights *= np.where(rate.isna(), of_last_year, rate)
    return weights


def _labels(
    series: CaseSeries, study: Study, period: int, days: Ints
) -> Iterator[tuple[str, Ints | Floats]]:
    stratum = series.periods.stratum[period]
    in_stratum = series.periods.stratum[series.events.period] == stratum
    event_type = series.events.type[in_stratum][0]
    on_calendar = days + series.periods.origin[period]
    yield "stratum", stratum
    yield "event_type", event_type
    for name in study.model_covariates:
        yield f"covariate:{name}", series.covariates[name].codes[period]
    for name, exposure in study.exposures.items():
        windows = exposure.windows_of(series.types[event_type])
        window, dose = _exposure(series, name, exposure, windows, period, days)
        yield f"window:{name}", window
        yield f"dose:{name}", dose * (exposure.doses == "separate")
        if exposure.level:
            yield f"level:{name}", _level(series, name, exposure, window, period, days)
        for number, key in enumerate(exposure.window_names * exposure.windows_add, start=1):
            alone = {key: windows[key]} if key in windows else {}
            window, dose = _exposure(series, name, exposure, alone, period, days)
            yield f"window: {number} {name}", np.sign(window)
            yield f"dose: {number} {name}", dose * (exposure.doses == "separate")
            if exposure.level:
                yield (
                    f"level: {number} {name}",
                    _level(series, name, exposure, window, period, days),
                )
    if study.age and "age" in study.time_groups:
        yield "age", (days[:, None] >= study.age.cut_steps(study.unit)).sum(axis=1)
    if study.calendar and "calendar" in study.time_groups:
        cuts = [
            (cut - date(1970, 1, 1)).days if isinstance(cut, date) else cut
            for cut in study.calendar.cuts
        ]
        yield "calendar", (on_calendar[:, None] >= cuts).sum(axis=1)
    if study.season and "season" in study.time_groups:
        dates = pd.DatetimeIndex(on_calendar.astype("datetime64[D]"))
        cuts = [100 * month + day for month, day in map(month_and_day, study.season.cuts)]
        passed = (np.array(100 * dates.month + dates.day)[:, None] >= cuts).sum(axis=1)
        yield "season", np.where(passed, passed, len(cuts)) - 1
    for name, quantity in study.quantities.items():
        measured, person = series.measurements[name], series.periods.person[period]
        usable = np.isfinite(measured.value) & (
            measured.person is None or measured.person == person
        )
        values = pd.Series(measured.value[usable], measured.day[usable]).sort_index()
        for lag in quantity.lags:
            earlier = lag * quantity.steps(study.unit)
            wanted = (on_calendar if measured.person is None else days) - earlier
            yield f"quantity:{lag}:{name}", np.array(values.reindex(wanted, method="ffill"), float)


def _exposure(
    series: CaseSeries,
    name: str,
    exposure: Exposure,
    windows: dict[str, Window],
    period: int,
    days: Ints,
) -> tuple[Ints, Ints]:
    """Each day's window and dose. The weakest claim is painted first, and the others over it."""
    episodes, claims = series.exposures[name], []
    places = np.flatnonzero(episodes.period == period)
    for place in places:
        start, end, dose = episodes.start[place], episodes.end[place], episodes.dose[place]
        for key, window in windows.items():
            first, last = (
                _day(bound, start, end, days[-1]) for bound in (window.first, window.last)
            )
            from_start = window.first.anchor == "start" and window.last.anchor != "end"
            last = min(last, end) if exposure.clip_at_end and from_start else last
            if exposure.overlap == "ohdsi":
                last = min(
                    [last, *(later - 1 for later in episodes.start[places] if later > start)]
                )
            kind = 0 if exposure.overlap == "latest" else _STRENGTH[window.kind]
            level = exposure.window_names.index(key) + 1
            claims.append((kind, start, end, first, dose, level, last))
    window_of, dose_of = np.zeros_like(days), np.zeros_like(days)
    for *_, first, dose, level, last in sorted(claims):
        inside = (first <= days) & (days <= last)
        window_of[inside], dose_of[inside] = level, dose
    return window_of, dose_of


def _level(
    series: CaseSeries, name: str, exposure: Exposure, window: Ints, period: int, days: Ints
) -> Ints:
    """Each supply's value is painted over all days from its start. It counts in risk windows."""
    supplies, value = series.exposure_levels[name].supplies, np.zeros_like(days)
    for place in np.flatnonzero(supplies.period == period):
        value[(days >= supplies.start[place]) | (value == 0)] = supplies.value[place] + 1
    is_risk = [False, *(key in exposure.risk_window_names for key in exposure.window_names)]
    return value * np.array(is_risk)[window]


def _day(bound: Bound, start: int, end: int, last_observed: int) -> int:
    return {"start": start, "end": end, "open": last_observed}[bound.anchor] + bound.offset
