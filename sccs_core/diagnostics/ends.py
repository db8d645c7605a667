"""Whether events cut observation short."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.diagnostics.findings import (
    Finding,
    Output,
    even_edges,
    excess_rule,
    ratio_rule,
)
from sccs_core.diagnostics.type_fit import EventTypeFit

EARLY_ENDS, PLANNED_ENDS, ALL_ENDS = "ended early", "ended as planned", "all ends"


def end_probe(own: EventTypeFit) -> Output:
    limits, last = own.study.diagnostics.end_probe, own.last_day
    probed = own.probe(np.arange(len(last)), last - limits.days + 1, last)
    unknown = (
        f"The last {limits.days} days cannot be told from the model's other terms. Set "
        "diagnostics.end_probe.days to fewer days than the last time group has."
    )
    finding = Finding().of_ratio(ratio_rule(limits), probed.estimate(), unknown)
    yield replace(finding, **probed.counts())  # type: ignore[arg-type]


def time_to_end(own: EventTypeFit) -> Output:
    limits = own.study.diagnostics.time_to_end
    longest = int((own.last_day - own.series.periods.start).max())
    for kind, chosen in _kinds_of_end(own).items():
        daily = own.daily(own.last_day, chosen)
        if chosen.any():
            yield daily.binned(kind, even_edges(0, longest, 30), -daily.days)
        if kind != PLANNED_ENDS:
            near = daily.days >= -limits.days
            counts = daily.observed[near].sum(), daily.expected[near].sum()
            finding = Finding(subject=kind)
            yield finding.of_excess(excess_rule(limits), *counts, len(own.series.events))


def ends_at_event(own: EventTypeFit) -> Output:
    daily, rule = own.daily(own.last_day), excess_rule(own.study.diagnostics.ends_at_event)
    yield Finding().of_excess(rule, daily.observed[-1], daily.expected[-1], len(own.series.events))
    yield daily.binned("", np.arange(15), -daily.days)


def _kinds_of_end(own: EventTypeFit) -> dict[str, Bools]:
    if own.series.early_ends is None or own.study.population.follow_up == "planned":
        return {ALL_ENDS: np.ones(len(own.stratum), dtype=bool)}
    ended = np.isin(own.stratum, own.stratum[own.series.ended_early])
    return {EARLY_ENDS: ended, PLANNED_ENDS: ~ended}
