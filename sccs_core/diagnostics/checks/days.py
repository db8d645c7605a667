"""Whether the days are right: day 0, the days of each risk window, and the recorded dates."""

import math
from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import window_key
from sccs_core.diagnostics.answers import LEVEL, MET, NOT_APPLICABLE, WORST_FIRST
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import BY_MODEL, Diagnostic, Plot
from sccs_core.diagnostics.findings import (
    Bins,
    Finding,
    Output,
    even_edges,
    excess_rule,
    ratio_rule,
)
from sccs_core.diagnostics.type_fit import PROBE, EventTypeFit, Probed, window_pattern
from sccs_core.prepare.steps.events.heaped_dates import is_heaped
from sccs_core.sources.series import CaseSeries
from sccs_core.study.window_changes import length, of_kind, parts_of
from sccs_core.study.windows import Window

_DAYS_AROUND_START, _DAYS_DRAWN_OF_OPEN_WINDOW = 14, 365


def day_0(model: EventTypeFit, _: Context) -> Output:
    rule = ratio_rule(model.study.diagnostics.day_0)
    for name, exposure in model.study.exposures_of_interest.items():
        episodes = model.series.exposures[name]
        probed = model.probe(episodes.period, episodes.start, episodes.start)
        finding = probed.finding(name)
        if any(window.is_day_0 for window in exposure.windows_of(model.label).values()):
            yield replace(finding, answer=MET, reason="Day 0 has a window of its own.")
        else:
            unknown = "No case was observed both on day 0 and on other days of its window."
            yield finding.judge_ratio(rule, probed.estimate(), unknown)
        yield model.around_starts(name, np.arange(-_DAYS_AROUND_START, _DAYS_AROUND_START + 2))


DAY_0 = Diagnostic(
    name="day_0",
    run=day_0,
    item="R5",
    title="Rate on day 0 against the model's",
    scale="ratio",
    explanation=(
        "Old events are often recorded at the visit on which exposure starts, and those who are "
        "ill that day may be turned away."
    ),
    figures=[
        Plot(
            "counts",
            f"Daily events around each start of exposure, {BY_MODEL}",
            "Days since the start of exposure",
        )
    ],
    blinding="nothing",
    small_count_values="hidden",
    small_count_figure="hidden",
    needs_single_days=True,
)


def window_shape(model: EventTypeFit, _: Context) -> Output:
    unit = model.study.unit
    for name, exposure in model.study.exposures_of_interest.items():
        windows = exposure.windows_of(model.label)
        risk = {key: windows[key] for key in of_kind(windows, "risk")}
        for key, window in risk.items():
            yield _worst_part(model, name, key, window)
        if drawn := [window for window in risk.values() if window.first.anchor == "start"]:
            first, last_length = drawn[0].first.offset, length(drawn[-1])
            last = (
                drawn[-1].first.offset + (last_length or unit.about(_DAYS_DRAWN_OF_OPEN_WINDOW)) - 1
            )
            if last_length:
                # The days after the last window show a risk that outlasts it.
                last += (last - first + 1) // 2
            yield model.around_starts(name, even_edges(first, last, 32, unit, through=first))


WINDOW_SHAPE = Diagnostic(
    name="window_shape",
    run=window_shape,
    item="A8",
    title="Rate in the most unlike part of the window",
    scale="ratio",
    explanation=(
        "A window's estimate is a mean over its days. Each third of the window is set against the "
        "rest, and the one that departs most is shown. A window of no fixed length is divided "
        "after {early} and {middle} days. The interval allows for the choice among "
        "three parts."
    ),
    figures=[
        Plot(
            "counts",
            f"Events in and after the risk windows, {BY_MODEL}",
            "Days since the start of exposure",
        )
    ],
    blinding="nothing",
    small_count_values="hidden",
    small_count_figure="hidden",
)


def _worst_part(model: EventTypeFit, name: str, key: str, window: Window) -> Finding:
    parts = parts_of(window, 3, model.study.unit)
    if len(parts) == 1:
        return Finding(
            name, key, NOT_APPLICABLE, f"The window is one {model.study.unit.noun} long."
        )
    levels = tuple(Level(number, part) for number, part in enumerate(parts, start=1))
    factor = model.data.factors[window_key(name)]
    assert isinstance(factor, ExposureFactor)
    probed = Probed(model, replace(factor, levels=levels), model.series)
    rule, findings = ratio_rule(model.study.diagnostics.window_shape), []
    # The worst part is shown, so the intervals have to hold together. Two parts are one comparison.
    confidence = 1 - (1 - LEVEL) / len(parts) if len(parts) > 2 else LEVEL
    for level in levels:
        pattern = window_pattern(model.study, name, key) | {PROBE: level.number}
        if probed.cells.where(pattern).any():
            unknown = "No case was observed in more than one part of the window."
            estimate = probed.estimate(pattern, confidence)
            findings.append(Finding(name, key).judge_ratio(rule, estimate, unknown))

    def severity(finding: Finding) -> tuple[int, float]:
        distance = abs(math.log(finding.value)) if finding.value > 0 else math.inf
        return WORST_FIRST.index(finding.answer), -distance

    nothing = Finding(name, key, reason="No case was observed in the window.")
    return min(findings, key=severity, default=nothing)


def heaping(model: EventTypeFit, _: Context) -> Output:
    series, rule = model.series, excess_rule(model.study.diagnostics.heaping)
    if not series.clock.dated:
        yield Finding(reason="It lacks dates: the data hold day numbers, and no date of birth.")
        return
    daily, days_of_month = model.daily(-series.periods.origin), np.arange(1, 33)
    heaped, day_of_month = is_heaped(daily.days), _day_of_month(daily.days)
    yield Finding(subject="events").judge_excess(rule, *daily.totals(heaped), len(series.events))
    yield daily.binned("events", days_of_month, day_of_month)
    shares = np.bincount(day_of_month, daily.at_risk, 32)[1:] / daily.at_risk.sum()
    for name in model.study.exposures_of_interest:
        episodes = series.exposures[name]
        period = series.periods[episodes.period]
        inside = (period.start <= episodes.start) & (episodes.start <= period.end)
        dates = distinct_dates(series, episodes.period[inside], episodes.start[inside])
        if not len(dates):
            continue
        expected = len(dates) * daily.at_risk[heaped].sum() / daily.at_risk.sum()
        finding = Finding(name, "starts")
        yield finding.judge_excess(rule, float(is_heaped(dates).sum()), expected, len(dates))
        observed = np.bincount(_day_of_month(dates), minlength=32)[1:].astype(float)
        yield Bins(f"starts of {name}", days_of_month, observed, len(dates) * shares)


HEAPING = Diagnostic(
    name="heaping",
    run=heaping,
    item="R6",
    title="Excess on the 1st and 15th",
    scale="share",
    explanation="A date that is known only to the month is often put on the 1st or 15th.",
    figures=[
        Plot("counts", "Dates by day of the month, as observed and as expected", "Day of the month")
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    subject_words={"events": "dates of events", "starts": "start dates"},
    always_names_exposure=True,
    needs_single_days=True,
)


def _day_of_month(days: Ints) -> Ints:
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1


def distinct_dates(series: CaseSeries, period: Ints, day: Ints) -> Ints:
    """The dates of these days, once for each person, however many periods and types they have."""
    dates = series.periods.origin[period] + day
    return dates[distinct_rows([series.periods.person[period], dates])[1]]
