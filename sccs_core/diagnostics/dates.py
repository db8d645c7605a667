"""Whether the model follows the rate through time, and whether dates are exact."""

import math
from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.diagnostics.answers import LEVEL
from sccs_core.diagnostics.findings import Bins, Finding, Output, excess_rule
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.diagnostics.whole_months import expected_by_month
from sccs_core.models.stability import stability as stability_of
from sccs_core.prepare.steps.heaped_dates import is_heaped
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.units import DAYS_IN

EVENT_DATES, START_DATES = "events", "starts"
MAX_RUNS = 48


def has_ages(study: Study, series: CaseSeries) -> bool:
    """Plain day numbers count as ages, unless the study takes them for calendar time."""
    scale = series.clock.scale
    return scale == "age" or (
        scale == "days" and ("age" in study.time_scales or not study.calendar)
    )


def stability(own: EventTypeFit) -> Output:
    limits = own.study.diagnostics.stability
    for bins in monthly_counts(own):
        yield bins
        if np.count_nonzero(bins.expected) < 2:
            yield Finding(subject=bins.series, reason="All observed time lies in one month.")
            continue
        found = stability_of(bins.observed, bins.expected, limits.tolerated, LEVEL)
        rule = excess_rule(limits, null=1)
        yield Finding(subject=bins.series).judged(rule, found.ratio, found.lower, found.upper)


def monthly_counts(own: EventTypeFit) -> list[Bins]:
    """On each time scale that the data have."""
    periods, result = own.series.periods, []
    aged = has_ages(own.study, own.series)
    if aged or not own.series.clock.dated:
        daily = own.daily(np.zeros_like(periods.origin))
        months = max(round(len(daily.days) / DAYS_IN["months"]), 1)
        runs = math.ceil(months / math.ceil(months / MAX_RUNS))
        edges = daily.first + np.linspace(0, len(daily.days), runs + 1).round().astype(np.int64)
        result.append(daily.binned("age" if aged else "calendar", edges))
    if own.series.clock.dated:
        daily = own.daily(-periods.origin)
        month = _months(daily.days)
        firsts = np.arange(month[0], month[-1] + 2).astype("datetime64[M]").astype("datetime64[D]")
        result.append(daily.binned("season", np.arange(1, 14), month % 12 + 1))
        by_month = daily.binned("calendar", firsts.astype(np.int64))
        if own.study.data.database:
            by_month = replace(by_month, expected=expected_by_month(own, by_month.edges))
        result.append(by_month)
    return result


def heaping(own: EventTypeFit) -> Output:
    series, rule = own.series, excess_rule(own.study.diagnostics.heaping)
    if not series.clock.dated:
        yield Finding(reason="It lacks dates: the data hold day numbers, and no date of birth.")
        return
    periods, days_of_month = series.periods, np.arange(1, 33)
    daily = own.daily(-periods.origin)
    heaped, day_of_month = is_heaped(daily.days), _day_of_month(daily.days)
    counts = daily.observed[heaped].sum(), daily.expected[heaped].sum()
    yield Finding(subject=EVENT_DATES).of_excess(rule, *counts, len(series.events))
    yield daily.binned(EVENT_DATES, days_of_month, day_of_month)
    shares = np.bincount(day_of_month, daily.at_risk, 32)[1:] / daily.at_risk.sum()
    for name in own.study.exposures:
        episodes = series.exposures[name]
        held = periods[episodes.period]
        inside = (held.start <= episodes.start) & (episodes.start <= held.end)
        dates = (held.origin + episodes.start)[inside]
        dates = dates[distinct_rows([held.person[inside], dates])[1]]
        if not len(dates):
            continue
        expected = len(dates) * daily.at_risk[heaped].sum() / daily.at_risk.sum()
        finding = Finding(name, START_DATES)
        yield finding.of_excess(rule, float(is_heaped(dates).sum()), expected, len(dates))
        observed = np.bincount(_day_of_month(dates), minlength=32)[1:].astype(float)
        yield Bins(f"starts of {name}", days_of_month, observed, len(dates) * shares)


def _months(dates: Ints) -> Ints:
    return dates.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _day_of_month(dates: Ints) -> Ints:
    firsts = _months(dates).astype("datetime64[M]").astype("datetime64[D]")
    return dates - firsts.astype(np.int64) + 1
