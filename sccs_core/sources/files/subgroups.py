"""Which rows of the main table lie in the population's subgroup."""

import warnings
from datetime import date

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.errors import SccsWarning
from sccs_core.parsing.dates import day_number
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.files.sheet import Sheet, is_blank
from sccs_core.sources.formats.table import Column
from sccs_core.sources.values.codes import picked_by
from sccs_core.sources.values.days import DayRanges, read_days, read_numbers
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.population import Range, in_words


def read_subgroup(sheet: Sheet, name: str) -> Bools:
    wanted = sheet.study.population.subgroup[name]
    if not isinstance(wanted, Range):
        return _with_values(sheet, name, wanted)
    try:
        return _in_range(sheet, name, wanted)
    except AmbiguousError as error:
        sheet.refuse_column(name, error)
        return np.zeros(len(sheet), dtype=bool)


def _with_values(sheet: Sheet, name: str, wanted: tuple[str, ...]) -> Bools:
    column = sheet.column(name)
    for value in wanted:
        if not picked_by([value], column).any():
            hint = ". A range is written like {from: 12, to: 29}" if value[-1].isdigit() else ""
            sheet.refuse_column(
                name,
                f"no row has the value {value!r} that population.subgroup asks for. Check its "
                f"spelling and letter case{hint}",
            )
    if len(wanted) == 2 and _has_values_between(sheet, name, *wanted):
        first, last = wanted
        warnings.warn(
            f"population.subgroup keeps only the values {first} and {last} of {name!r}, and other "
            f"values lie between them. For the range, write {{from: {first}, to: {last}}}. If the "
            "two alone are meant, list the higher one first.",
            SccsWarning,
            stacklevel=1,
        )
    return picked_by(wanted, column)


def _has_values_between(sheet: Sheet, name: str, first: str, last: str) -> bool:
    try:
        meant = Range.parse({"from": first, "to": last})
        values = _values(sheet, name, sheet.column(name, numeric=True), meant.of_dates)
    except (ValueError, AmbiguousError):
        return False
    lowest, highest = _as_numbers(meant)
    return bool(((lowest < values.first) & (values.last < highest)).any())


def _in_range(sheet: Sheet, name: str, wanted: Range) -> Bools:
    column = sheet.column(name, numeric=True)
    values, blank = _values(sheet, name, column, wanted.of_dates), is_blank(column)
    lowest, highest = _as_numbers(wanted)
    inside = (lowest <= values.first) & (values.last <= highest)
    # A date that is known only to the month or year can lie on both sides of an end.
    in_doubt = (lowest <= values.last) & (values.first <= highest) & ~inside
    unreadable = np.isnan(values.first) & ~blank & ~values.placeholder
    expected = f"{'a date' if wanted.of_dates else 'a number'}, as the subgroup's range needs"
    sheet.flag_people(Fault.UNREADABLE_VALUE, name, unreadable & sheet.sound, expected)
    sheet.flag_people(Fault.PLACEHOLDER_DATE, name, values.placeholder & sheet.sound)
    # A value that is blank even as text is flagged where the covariates are read.
    blank_number = blank & ~is_blank(sheet.column(name))
    sheet.flag_people(Fault.MISSING_COVARIATE, name, blank_number & sheet.sound)
    sheet.refuse(
        name,
        in_doubt & sheet.sound,
        "a partial date that may lie on either side of an end of the subgroup's range",
        "Let the range hold whole months or years",
    )
    if not (inside | unreadable | in_doubt).any():
        sheet.refuse_column(
            name,
            f"no row has a value {in_words(wanted)}, as population.subgroup asks. Check the range "
            "against the column's unit",
        )
    return inside


def _values(sheet: Sheet, name: str, column: Column, of_dates: bool) -> DayRanges:
    data = sheet.study.data
    if of_dates:
        return read_days(column, name, data, as_dates=True)
    numbers = read_numbers(column, data.decimal_mark)
    no_rows = np.zeros(len(sheet), dtype=bool)
    return DayRanges(numbers, numbers, no_rows, no_rows)


def _as_numbers(wanted: Range) -> tuple[float, float]:
    ends = {
        key: day_number(end) if isinstance(end, date) else end for key, end in wanted.ends.items()
    }
    return ends.get("from", -np.inf), ends.get("to", np.inf)
