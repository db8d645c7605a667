"""The spans of `population.unobserved`, read from their tables."""

import numpy as np

from sccs_core.sources.files.people import People
from sccs_core.sources.files.sheet import Sheet, warn
from sccs_core.sources.records import RecordedEras
from sccs_core.sources.series import MAX_DAY
from sccs_core.sources.tables import case_column
from sccs_core.study.sections.data import Fault


def read_spans(name: str, people: People) -> RecordedEras:
    """A faulty row leaves out its person, since their observed time is then in doubt."""
    study, sheet = people.study, people.sheet
    rule = study.population.unobserved[name]
    assert rule.start is not None
    if rule.table:
        sheet = Sheet(rule.table, case_column(study, rule.table), sheet.extract)
    sheet.check_rows()
    start = sheet.days(rule.start, f"start of {name}")
    first = last = start.values
    has_end = ~sheet.lacks_number(rule.end) if rule.end else False
    # In the main table, a row with neither day is that of someone who had no span.
    is_span = True if rule.table else has_end
    sheet.flag_people(Fault.MISSING_SPAN_START, rule.start, start.blank & is_span)
    if rule.end:
        end = sheet.days(rule.end, f"end of {name}", ~np.isnan(first))
        last = end.values
        sheet.flag_people(Fault.SPAN_ENDS_BEFORE_START, rule.end, last < first)
        if rule.blank_end == "open":
            last = np.where(end.blank, MAX_DAY, last)
            sheet.note(f"Spans of {name} with no end, taken to last", end.blank)
        elif rule.blank_end == "start" or not rule.days.uses_end:
            last = np.where(end.blank, first, last)
            sheet.note(
                f"Spans of {name} with no end, ended on their first {sheet.study.unit.noun}",
                end.blank,
            )
        else:
            sheet.flag_people(Fault.MISSING_SPAN_END, rule.end, end.blank)
    rows = np.flatnonzero(first <= last)
    if sheet.lacks_number(rule.start).all():
        warn(f"{sheet.table.name} holds no span of {name}, so none is left out. Check the export.")
    rows = rows[np.argsort(sheet.person[rows], kind="stable")]
    person = sheet.person[rows]
    origin = people.origin_of(person)
    first_day, last_day = (day[rows].astype(np.int64) + origin for day in (first, last))
    return RecordedEras(person, np.zeros_like(person), first_day, last_day)
