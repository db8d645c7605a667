"""`unobserved`: spans such as hospital stays are left out with their events.

The periods are cut into the parts between the spans, and the parts keep their stratum.
"""

import numpy as np

from sccs_core.arrays import Ints, distinct_rows, join_spans, matching
from sccs_core.prepare.step import Attrition, Records, Step, Study, remaining_cases
from sccs_core.sources.series import Episodes, Periods
from sccs_core.study.cdm import COHORT
from sccs_core.study.sections.unobserved import WHOLE_SPAN
from sccs_core.wording.words import window_days


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    for name, rule in study.population.unobserved.items():
        spans, periods = _spans(records, study, name), records.periods
        first, last = spans.window_days(rule.days, periods, clip_at_end=False)
        period, first, last = _parts_outside(periods, spans.period, first, last)
        records = remaining_cases(records.take(period).between(first, last), study)
        attrition.after(f"Without the time in {name}", records)
    return records


def _spans(records: Records, study: Study, name: str) -> Episodes:
    """Each period has all the distinct spans of its person, on its own scale."""
    periods, rule = records.periods, study.population.unobserved[name]
    if rule.cohorts:
        rows = records.recorded_eras[COHORT]
        rows = rows[np.isin(rows.id, rule.cohorts)]
    else:
        rows = records.recorded_spans[name]
    period, row = matching(rows.person, periods.person)
    start, end = (day[row] - periods.origin[period] for day in (rows.first_day, rows.last_day))
    return Episodes(period, start, end, np.ones_like(period))[
        distinct_rows([period, start, end])[1]
    ]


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


def _sentence(study: Study) -> str:
    sentences = []
    for name, rule in study.population.unobserved.items():
        days = "" if rule.days == WHOLE_SPAN else f" ({window_days(rule.days, study.unit)})"
        sentences.append(f"The time in {name}{days} was left out, with its events.")
        if rule.blank_end != "stop":
            length = (
                "for the rest of observation"
                if rule.blank_end == "open"
                else f"one {study.unit.noun}"
            )
            sentences.append(f"A span with no end was taken to last {length}.")
    return " ".join([*sentences, "The time before and after a span stayed in one stratum."])


STEP = Step(lambda study: study.population.unobserved, _change, _sentence, "observation")
