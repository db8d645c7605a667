"""`unobserved`: spans such as hospital stays are left out with their events.

The periods are cut into the parts between the spans, and the parts keep their stratum.
"""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows, join_spans, matching, ordered_code
from sccs_core.errors import SccsError
from sccs_core.prepare.step import Attrition, Records, Step, Study, remaining_cases
from sccs_core.sources.files.events import MAX_PERIODS_TIMES_RECORDS
from sccs_core.sources.series import MAX_DAY, Episodes, Periods, RunUps
from sccs_core.study.sections.unobserved import WHOLE_SPAN, Unobserved
from sccs_core.text import listed
from sccs_core.wording.names import named
from sccs_core.wording.words import window_days


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    rules = study.population.unobserved
    # The events that lead to a span may be just those that are about to be left out.
    run_ups = {name: _run_ups(records, _spans(records, name, rule)) for name, rule in rules.items()}
    for name, rule in rules.items():
        spans, periods = _spans(records, name, rule), records.periods
        first, last = spans.window_days(rule.days, periods, clip_at_end=False)
        period, first, last = _parts_outside(periods, spans.period, first, last)
        _require_few_parts(records, period, name)
        parts = _keeping_early_ends(records, period, last).between(first, last)
        records = attrition.after(f"Without the time in {name}", remaining_cases(parts, study))
    return replace(records, run_ups=run_ups)


def _spans(records: Records, name: str, rule: Unobserved) -> Episodes:
    """Each period has all the distinct spans of its person, on its own scale."""
    periods, spans = records.periods, []
    tables = [records.recorded_eras[table] for table, _ in rule.records]
    tables = [rows[rows.id == id_] for rows, (_, id_) in zip(tables, rule.records, strict=True)]
    for rows in tables or [records.recorded_spans[name]]:
        period, row = matching(rows.person, periods.person)
        origin = periods.origin[period]
        spans.append([period, rows.first_day[row] - origin, rows.last_day[row] - origin])
    period, start, end = np.concatenate(spans, axis=1)
    _, distinct = distinct_rows([period, start, end])
    return Episodes(period, start, end, np.ones_like(period))[distinct]


def _run_ups(records: Records, spans: Episodes) -> RunUps:
    """A span's run-up lasts to its first day, from the period's start or the span before it."""
    periods, events = records.periods, records.events
    period, first, last = join_spans(spans.period, spans.start, spans.end, gap=-1)
    opens = periods.start[period]
    follows = np.flatnonzero(period[1:] == period[:-1]) + 1
    opens[follows] = np.maximum(opens[follows], last[follows - 1] + 1)
    observed = (opens <= first) & (first <= periods.end[period])
    period, first, opens = period[observed], first[observed], opens[observed]

    keys, _ = ordered_code([np.append(period, events.period), np.append(first, events.day)])
    following = np.searchsorted(keys[: len(period)], keys[len(period) :])
    # An event after the last span of all finds one that belongs to no period.
    period, first, opens = (np.append(values, -1)[following] for values in (period, first, opens))
    inside = (period == events.period) & (opens <= events.day)
    days_to_span = np.where(inside, first - events.day, MAX_DAY)
    return RunUps(events.type, days_to_span, np.where(inside, first - opens + 1, 0))


def _parts_outside(
    periods: Periods, period: Ints, first: Ints, last: Ints
) -> tuple[Ints, Ints, Ints]:
    """The period, first and last day of each stretch that none of these spans covers."""
    first, last = np.maximum(first, periods.start[period]), np.minimum(last, periods.end[period])
    inside, every = first <= last, np.arange(len(periods))
    # A span on either side of each period makes all its parts lie between two spans.
    period, first, last = join_spans(
        np.concatenate([period[inside], every, every]),
        np.concatenate([first[inside], periods.start - 1, periods.end + 1]),
        np.concatenate([last[inside], periods.start - 1, periods.end + 1]),
    )
    before = np.flatnonzero(period[:-1] == period[1:])
    return period[before], last[before] + 1, first[before + 1] - 1


def _require_few_parts(records: Records, period: Ints, name: str) -> None:
    """Each part gets a copy of its period's records, so memory grows as the product."""
    count = len(records.periods)
    owners = [records.events.period, *(episodes.period for episodes in records.exposures.values())]
    held = np.bincount(np.concatenate(owners), minlength=count)
    if (np.bincount(period, minlength=count) * held > MAX_PERIODS_TIMES_RECORDS).any():
        raise SccsError(
            f"population.unobserved.{name}: a person's spans times their events and episodes are "
            f"more than {MAX_PERIODS_TIMES_RECORDS:,}. Check that no identifier stands for many "
            "people, or join close spans with a longer window under days."
        )


def _keeping_early_ends(records: Records, period: Ints, last: Ints) -> Records:
    """A copy of the period for each part. One that ended early within a span still ends early."""
    parts = records.take(period)
    is_last = np.append(period[1:] != period[:-1], True)[: len(period)]
    hidden = is_last & parts.ended_early & (parts.early_ends.day > last)
    censor = np.where(hidden, last, parts.early_ends.censor)
    return replace(parts, early_ends=replace(parts.early_ends, censor=censor))


def _sentence(study: Study) -> str:
    sentences = []
    for name, rule in study.population.unobserved.items():
        sentences.append(
            f"The time in {named(study, 'covariate', name)} was left out, with its events."
        )
        kinds = {"entry of the cohort": rule.cohorts, "visit of the concept": rule.visits}
        for kind, ids in kinds.items():
            if ids:
                sentences.append(f"Each {kind} {listed(map(str, ids), 'or')} was such a span.")
        if rule.days != WHOLE_SPAN:
            days = window_days(rule.days, study.unit).replace("episode", "span")
            sentences.append(f"Counted from a span's start, that meant {days}.")
        if rule.blank_end != "stop":
            length = (
                "for the rest of observation"
                if rule.blank_end == "open"
                else f"one {study.unit.noun}"
            )
            sentences.append(f"A span with no end was taken to last {length}.")
    return " ".join([*sentences, "The time before and after such a span shared one baseline rate."])


STEP = Step(lambda study: study.population.unobserved, _change, _sentence, "observation")
