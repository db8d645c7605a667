"""The checks of the end of observation in a risk-interval study.

The end of a control window is the design's own, and no event can have caused it. So only the cases
whose observation stopped within their intervals can be at fault, and their days count to that end.
"""

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.diagnostics.answers import CONCERN, MET, NOT_APPLICABLE
from sccs_core.diagnostics.findings import Finding, Output, excess_rule, ratio_rule
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.sources.series import MAX_DAY

_ALL_OBSERVED = "No case's observation stopped early within the risk and control intervals."
_FEW_LEFT = "At most {:.0%} of the events are of cases who left within the intervals."
_TOO_SHORT = (
    "Many cases left within the risk and control intervals, which are too short to show whether "
    "events caused that. If they may have, set population.follow_up: planned."
)


def end_probe(model: EventTypeFit) -> Output:
    limits, (end, is_cut) = model.study.diagnostics, _unplanned_ends(model)
    if not is_cut.any():
        yield Finding(answer=MET, reason=_ALL_OBSERVED)
        return
    period, last = np.flatnonzero(is_cut), end[is_cut]
    probed = model.probe(period, last - limits.end_probe.days + 1, last)
    finding = probed.finding().judge_ratio(ratio_rule(limits.end_probe), probed.estimate())
    tolerated, events = limits.time_to_end.tolerated, _events_of(model, is_cut)
    if finding.answer == CONCERN:
        yield finding
    elif events <= tolerated * len(model.series.events):
        # Even if every one of these ends followed an event, the excess would be tolerated.
        yield Finding(answer=MET, reason=_FEW_LEFT.format(tolerated))
    else:
        yield finding if _has_contrast(finding.expected, events) else Finding(reason=_TOO_SHORT)


def time_to_end(model: EventTypeFit) -> Output:
    limits, (end, is_cut) = model.study.diagnostics.time_to_end, _unplanned_ends(model)
    daily = model.daily(end, is_cut)
    observed, expected = daily.totals(daily.days >= -limits.days)
    if _has_contrast(expected, _events_of(model, is_cut)):
        yield Finding().judge_excess(
            excess_rule(limits), observed, expected, len(model.series.events)
        )
    else:
        reason = "The intervals hold too little time that is further from an early end."
        yield Finding(answer=NOT_APPLICABLE, reason=reason if is_cut.any() else _ALL_OBSERVED)


def ends_at_event(model: EventTypeFit) -> Output:
    end = _ends(model)
    daily, rule = model.daily(end, end < MAX_DAY), model.study.diagnostics.ends_at_event
    counts = daily.totals(daily.days == 0)
    finding = Finding().judge_excess(excess_rule(rule), *counts, len(model.series.events))
    # The excess cannot be larger than the share of the events whose cases left.
    if _events_of(model, end < MAX_DAY) <= rule.tolerated * len(model.series.events):
        reason = _FEW_LEFT.format(rule.tolerated)
        finding = Finding(answer=MET, reason=reason if len(daily.days) else _ALL_OBSERVED)
    yield finding


def _ends(model: EventTypeFit) -> Ints:
    assert model.series.cut_short_on is not None
    return model.series.cut_short_on


def _unplanned_ends(model: EventTypeFit) -> tuple[Ints, Bools]:
    """Each period's end, and whether that cut its intervals short and was no limit of the study."""
    series, end = model.series, _ends(model)
    _, limit = series.clock.study_span(model.study.population, series.periods.origin)
    is_cut = end < np.minimum(limit, MAX_DAY)
    return end, is_cut if series.early_ends is None else is_cut & (series.early_ends.day == end)


def _events_of(model: EventTypeFit, periods: Bools) -> int:
    return int(periods[model.series.events.period].sum())


def _has_contrast(expected_near_end: float, events: int) -> bool:
    """Where most time is near the end, events fall there whether or not they caused it."""
    return bool(events and expected_near_end <= events / 2)
