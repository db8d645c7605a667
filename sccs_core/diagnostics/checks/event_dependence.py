"""Whether events change the exposure that follows them, or cut observation short."""

import math

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.diagnostics.answers import LEVEL, Rule
from sccs_core.diagnostics.checks import interval_ends
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import BY_MODEL, Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Output, even_edges, excess_rule, ratio_rule
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.study.schema import Study
from sccs_core.study.window_changes import of_kind

EARLY_ENDS, PLANNED_ENDS, ALL_ENDS = "ended early", "ended as planned", "all ends"
_DAYS_TO_END = "Days from the event to the end of observation"
_DAYS_DRAWN = 182


def pre_exposure(model: EventTypeFit, context: Context) -> Output:
    rule, unit = ratio_rule(model.study.diagnostics.pre_exposure), model.study.unit
    reach = unit.about(_DAYS_DRAWN)
    edges = np.arange(-reach, reach + 1, unit.about(7))
    for name, exposure in model.study.exposures_of_interest.items():
        for window in of_kind(exposure.windows_of(model.label), "pre_exposure"):
            pattern = model.window_alone(name, window)
            inside = model.cells.where(pattern)
            if not inside.any():
                yield Finding(name, window, reason="No case was observed just before exposure.")
                continue
            estimate = model.fit.estimate(model.design.row(pattern), LEVEL)
            events = float(model.cells.totals[0][inside].sum())
            yield Finding(name, window, observed=events).judge_ratio(rule, estimate)
        if model.without_exposure.fit.converged:
            drawn = _within_intervals(edges, context.study, name)
            yield model.without_exposure.around_starts(name, drawn)


def _within_intervals(edges: Ints, study: Study, name: str) -> Ints:
    """Beyond its intervals, a risk-interval study would show only the events of other doses."""
    interval = study.population.risk_interval
    if not interval or interval.exposure != name:
        return edges
    windows = [*study.exposures[name].windows.values(), *interval.control]
    first = min(window.first.day_in_long_episode for window in windows)
    last = max(window.last.day_in_long_episode for window in windows)
    if any(window.uses_end for window in windows) or last - first > edges[-1] - edges[0]:
        return edges
    return np.append(np.arange(first, last + 1, edges[1] - edges[0]), last + 1)


PRE_EXPOSURE = Diagnostic(
    name="pre_exposure",
    run=pre_exposure,
    item="A1",
    title="Rate before exposure",
    scale="ratio",
    explanation=(
        "If an event delays exposure, few events fall just before it, and if it prompts exposure, "
        "many do. Where the study has no pre-exposure window, one of {limits.pre_exposure.days} "
        "days is checked."
    ),
    figures=[
        Plot(
            "counts",
            "Weekly events around each start of exposure, as observed and as expected if exposure "
            "had no effect",
            "Days since the start of exposure",
            coarse_caption="Daily events around each start of exposure, as observed and as "
            "expected if exposure had no effect",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    gate="must_pass",
    excludes_control=True,
)


def later_exposure(model: EventTypeFit, _: Context) -> Output:
    limits, periods = model.study.diagnostics.later_exposure, model.series.periods
    rule = Rule(1, (limits.tolerated, math.inf), (limits.wider, math.inf))
    for name, episodes in model.series.exposures.items():
        if name not in model.study.exposures_of_interest:
            continue
        episodes = episodes[episodes.start <= model.last_day[episodes.period]]
        latest = periods.start.copy()
        np.maximum.at(latest, episodes.period, episodes.start)
        to_come = latest > periods.start
        if not to_come.any():
            yield Finding(name, reason="No case was observed before an exposure.")
            continue
        probed = model.probe(np.arange(len(periods)), periods.start, latest - 1)
        unknown = (
            "The time before exposure is the whole baseline, so there is nothing to compare it "
            "with. It needs observed time after the last window."
        )
        yield probed.finding(name).judge_ratio(rule, probed.estimate(), unknown)
        daily = model.daily(latest, to_come)
        yield daily.binned(name, even_edges(daily.first, int(daily.days[-1]), 30, model.study.unit))


LATER_EXPOSURE = Diagnostic(
    name="later_exposure",
    run=later_exposure,
    item="A2",
    title="Rate while an exposure is to come",
    scale="ratio",
    explanation=(
        "If an event rules out exposure, too few events are followed by one, and the estimate is "
        "biased upwards. So only a low rate is a fault. A risk that outlasts the windows looks the "
        "same."
    ),
    figures=[
        Plot(
            "counts",
            f"Events around each case's last start of exposure, {BY_MODEL}. Those to the left of "
            "the line were followed by an exposure",
            "Days since the last start of exposure",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
)


def end_probe(model: EventTypeFit, _: Context) -> Output:
    if model.study.population.risk_interval:
        yield from interval_ends.end_probe(model)
        return
    limits, last = model.study.diagnostics.end_probe, model.last_day
    probed = model.probe(np.arange(len(last)), last - limits.days + 1, last)
    unit = model.study.unit
    unknown = (
        f"The last {unit.length(limits.days)} cannot be told from the model's other terms. Set "
        f"diagnostics.end_probe.days to fewer {unit} than the last time group has."
    )
    yield probed.finding().judge_ratio(ratio_rule(limits), probed.estimate(), unknown)


END_PROBE = Diagnostic(
    name="end_probe",
    run=end_probe,
    item="A3",
    title="Rate in the last days of observation",
    scale="ratio",
    explanation=(
        "If an event raises mortality, events crowd towards the end of observation. The rate is "
        "checked in the last {limits.end_probe.days} days. The model's terms for time can absorb "
        "the last days that many cases share. The rate then rests on the few who left early, and "
        "can be far above the ratio of the counts, which are of all cases."
    ),
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
    excludes_control=True,
)


def time_to_end(model: EventTypeFit, _: Context) -> Output:
    if model.study.population.risk_interval:
        yield from interval_ends.time_to_end(model)
        return
    limits = model.study.diagnostics.time_to_end
    longest = int((model.last_day - model.series.periods.start).max())
    for kind, chosen in _kinds_of_end(model).items():
        daily = model.daily(model.last_day, chosen)
        if chosen.any():
            yield daily.binned(kind, even_edges(0, longest, 30, model.study.unit), -daily.days)
        if kind != PLANNED_ENDS:
            counts = daily.totals(daily.days >= -limits.days)
            finding = Finding(subject=kind)
            yield finding.judge_excess(excess_rule(limits), *counts, len(model.series.events))


TIME_TO_END = Diagnostic(
    name="time_to_end",
    run=time_to_end,
    item="A3",
    title="Excess events near the end",
    scale="share",
    explanation=(
        "A second check counts the events with at most {limits.time_to_end.days} days to go."
    ),
    figures=[
        Plot(
            "counts",
            f"The time from each event to the end of observation, {BY_MODEL}",
            _DAYS_TO_END,
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    decides=False,
    gate="no_concern",
    subject_words={EARLY_ENDS: "cases who left early", ALL_ENDS: "all cases"},
)


def ends_at_event(model: EventTypeFit, _: Context) -> Output:
    if model.study.population.risk_interval:
        yield from interval_ends.ends_at_event(model)
        return
    daily, rule = model.daily(model.last_day), excess_rule(model.study.diagnostics.ends_at_event)
    yield Finding().judge_excess(
        rule, daily.observed[-1], daily.expected[-1], len(model.series.events)
    )
    yield daily.binned("", np.arange(15), -daily.days)


ENDS_AT_EVENT = Diagnostic(
    name="ends_at_event",
    run=ends_at_event,
    item="A4",
    title="Excess events on the last day",
    scale="share",
    explanation=(
        "An extract that stops at the event biases the estimate in no known direction. The cure is "
        "an extract with the planned end of observation."
    ),
    figures=[
        Plot(
            "counts",
            f"Events in the last two weeks of observation, {BY_MODEL}",
            _DAYS_TO_END,
            coarse_caption=f"Events in the last 14 days of observation, {BY_MODEL}",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
)


def _kinds_of_end(model: EventTypeFit) -> dict[str, Bools]:
    if model.series.early_ends is None or model.study.population.follow_up == "planned":
        return {ALL_ENDS: np.ones(len(model.stratum), dtype=bool)}
    ended = np.isin(model.stratum, model.stratum[model.series.ended_early])
    return {EARLY_ENDS: ended, PLANNED_ENDS: ~ended}
