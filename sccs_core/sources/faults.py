"""The faults that are found in an extract, which are reported all at once."""

from collections.abc import Iterable

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, run_starts, running_maximum
from sccs_core.errors import SccsError
from sccs_core.study.sections.data import Fault
from sccs_core.text import counted

# What is wrong, and the cure apart from leaving it out.
EXPLANATIONS: dict[Fault, tuple[str, str]] = {
    Fault.RAGGED_ROW: (
        "more or fewer fields than the header",
        "Put values that hold the separator in quotes, remove notes below the table, and from R "
        "write no row names",
    ),
    Fault.MISSING_CASE: ("no identifier", "Fill it in, and remove rows of notes, units or totals"),
    Fault.UNKNOWN_CASE: (
        "an identifier that is not in data.file",
        "Check that both files write identifiers alike, leading zeros included. If they do, and "
        "this table covers more people than the study, nothing is wrong with it",
    ),
    Fault.UNREADABLE_VALUE: (
        "a value that cannot be read",
        "Correct it, or list it under data.missing_values if it means missing",
    ),
    Fault.PLACEHOLDER_DATE: (
        "a placeholder such as 9999-12-31, 1900-01-01 or 99999",
        "List it under data.missing_values, spelt as in the file. If dates after 2098 are real, as "
        "in data that were shifted, set data.latest_year",
    ),
    Fault.PARTIAL_DATE: (
        "a date known only to the month or year",
        "Choose its day with data.partial_dates: first, middle, last or random",
    ),
    Fault.MISSING_OBSERVATION: (
        "no start or no end of observation",
        "Fill it in; for people who are still observed, set data.blank_end: open",
    ),
    Fault.MISSING_BIRTH: ("no date of birth", "Fill it in"),
    Fault.MISSING_COVARIATE: ("a blank covariate", "Fill it in. A category can be 'unknown'"),
    Fault.OBSERVATION_ENDS_BEFORE_START: (
        "observation that ends before it starts",
        "Check data.columns.start and data.columns.end",
    ),
    Fault.OBSERVATION_BEFORE_BIRTH: (
        "observation that starts before birth",
        "Check the date of birth and the start",
    ),
    Fault.OBSERVATION_PERIODS_OVERLAP: (
        "observation periods of one person that differ and overlap",
        "Give the person one period, or periods that share no day",
    ),
    Fault.FIXED_VALUE_DIFFERS: (
        "a fixed value that differs between the rows of one case",
        "Give the case one value",
    ),
    Fault.MISSING_EXPOSURE_START: ("an exposure with no start", "Fill it in"),
    Fault.MISSING_EXPOSURE_END: (
        "an exposure with no end or duration",
        "Fill it in, or declare the exposure's dispensings.when_missing",
    ),
    Fault.MISSING_EXPOSURE_CODE: (
        "an exposure with no code or brand",
        "Fill it in, if need be with 'unknown'",
    ),
    Fault.MISSING_DOSE_NUMBER: ("a dose with no number from 1 to 99", "Fill it in"),
    Fault.EXPOSURE_ENDS_BEFORE_START: (
        "an exposure that ends before it starts",
        "Check its start and its end or duration",
    ),
    Fault.DOSES_OUT_OF_ORDER: (
        "a dose that is earlier than the dose before it",
        "Check the dates, and the order of the dose columns or numbers",
    ),
    Fault.MISSING_EVENT: ("an event with no day", "Fill it in"),
    Fault.MISSING_EVENT_TYPE: ("an event with no type", "Fill it in"),
    Fault.UNKNOWN_EVENT_TYPE: (
        "an event type that data.event_types does not list",
        "Add it there, or pick the wanted types with data.event_codes",
    ),
    Fault.EVENT_OUTSIDE_OBSERVATION: (
        "an event outside its observation period",
        "Check the day of the event and the period",
    ),
    Fault.EVENT_AFTER_DEATH: ("an event after the day of death", "Check both days"),
    Fault.TWO_TYPES_ON_ONE_DAY: (
        "events of two types on one day",
        "Set data.same_day_types to precedence or own_type",
    ),
    Fault.HISTORIES_DISAGREE: (
        "events of one case that come with different exposure histories",
        "Set data.rows_disagree to per_event (each event keeps its own) or merge",
    ),
    Fault.UNMATCHED_KEY: (
        "a key that its look-up table lacks",
        "Add the key there, and write keys alike, leading zeros included. If such rows are "
        "expected, give the join unmatched: blank",
    ),
    Fault.FAILED_EXPRESSION: ("an expression that has no value", "Correct the expression"),
    Fault.MISSING_SPAN_START: ("an unobserved span with no start", "Fill it in"),
    Fault.MISSING_SPAN_END: (
        "an unobserved span with no end",
        "Fill it in, or set the span's blank_end: open if it has not ended, or start if it lasted "
        "one day",
    ),
    Fault.SPAN_ENDS_BEFORE_START: (
        "an unobserved span that ends before it starts",
        "Check its start and its end",
    ),
}


def raise_problems(problems: Iterable[str]) -> None:
    """Raise one error that lists them all, if there are any."""
    if lines := list(dict.fromkeys(problems)):
        heading = f"The data have {counted(len(lines), 'problem')}:"
        raise SccsError("\n".join([heading, *(f"  - {line}" for line in lines)]))


def overlap_earlier(person: Ints, first: Ints, last: Ints) -> Bools:
    """Which periods start within an earlier one of the person's. They must be sorted."""
    return ~run_starts(person) & (first <= np.roll(running_maximum(last, person), 1))


def count_distinct(group: Ints, *columns: Ints) -> Ints:
    """For each row, how many different rows its group has. Groups are numbered from 0."""
    _, first = distinct_rows([group, *columns])
    return np.bincount(group[first])[group]
