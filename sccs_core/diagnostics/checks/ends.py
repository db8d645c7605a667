"""Whether events cut observation short."""

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import BY_MODEL, Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Output, even_edges, excess_rule, ratio_rule
from sccs_core.diagnostics.type_fit import EventTypeFit

EARLY_ENDS, PLANNED_ENDS, ALL_ENDS = "ended early", "ended as planned", "all ends"


def end_probe(model: EventTypeFit, _: Context) -> Output:
    limits, last = model.study.diagnostics.end_probe, model.last_day
    probed = model.probe(np.arange(len(last)), last - limits.days + 1, last)
    unknown = (
        f"The last {limits.days} days cannot be told from the model's other terms. Set "
        "diagnostics.end_probe.days to fewer days than the last time group has."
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
        "checked in the last {limits.end_probe.days} days."
    ),
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
    excludes_control=True,
)


def time_to_end(model: EventTypeFit, _: Context) -> Output:
    limits = model.study.diagnostics.time_to_end
    longest = int((model.last_day - model.series.periods.start).max())
    for kind, chosen in _kinds_of_end(model).items():
        daily = model.daily(model.last_day, chosen)
        if chosen.any():
            yield daily.binned(kind, even_edges(0, longest, 30), -daily.days)
        if kind != PLANNED_ENDS:
            near = daily.days >= -limits.days
            counts = daily.observed[near].sum(), daily.expected[near].sum()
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
            "The time from each event to the end of observation, as observed and as the model "
            "expects",
            "Days from the event to the end of observation",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    decides=False,
    gate="no_concern",
)


def ends_at_event(model: EventTypeFit, _: Context) -> Output:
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
            "Days from the event to the end of observation",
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
