"""The measured series of the quantitative exposures."""

import numpy as np

from sccs_core.arrays import Bools, Floats, distinct_rows
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.clock import Clock
from sccs_core.sources.files.sheet import NOBODY, Columns, Extract, Sheet, is_blank
from sccs_core.sources.series import Measurements
from sccs_core.sources.tables import Tables
from sccs_core.sources.values.days import holds_dates, read_days, read_numbers
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.exposure import Quantity


def read_measurements(name: str, extract: Extract, tables: Tables, clock: Clock) -> Measurements:
    quantity = extract.study.quantities[name]
    sheet: Columns
    if quantity.case:
        sheet = Sheet(tables[quantity], quantity.case, extract)
        person, (day, value) = sheet.person, _series_by_person(sheet, name, quantity)
    else:
        sheet = Columns(tables[quantity], extract)
        person, (day, value) = (
            np.zeros(len(sheet), np.int64),
            _common_series(sheet, quantity, clock),
        )
    rows = np.flatnonzero(~np.isnan(day + value) & (person != NOBODY))
    sheet.note(f"Records of {name} without a value, left out", np.isnan(value))
    keys = [person[rows], day[rows].astype(np.int64)]
    _, distinct = distinct_rows([*keys, np.unique(value[rows], return_inverse=True)[1]])
    sheet.note(f"Repeated records of {name} counted once", np.ones(len(rows) - len(distinct), bool))
    rows = rows[distinct]
    close = (np.diff(person[rows]) == 0) & (np.diff(day[rows]) < quantity.unit_days)
    overlapping = np.isin(np.arange(len(sheet)), rows[1:][close])
    cure = f"Give one value for each {quantity.every}"
    sheet.refuse(quantity.day, overlapping, "a second value for a day", cure)
    return Measurements(
        day[rows].astype(np.int64), value[rows], person[rows] if quantity.case else None
    )


def _series_by_person(sheet: Sheet, name: str, quantity: Quantity) -> tuple[Floats, Floats]:
    """Days are on the scale of the case series."""
    everyone = np.ones(len(sheet), dtype=bool)
    sheet.check_rows(everyone)
    days = sheet.days_of_people(quantity.day, name, everyone)
    sheet.flag_people(Fault.MISSING_EXPOSURE_START, quantity.day, days.blank)
    return days.values, sheet.numbers(quantity.value, everyone)


def _common_series(sheet: Columns, quantity: Quantity, clock: Clock) -> tuple[Floats, Floats]:
    """Days are on the calendar. A faulty row belongs to nobody, so it cannot be left out."""
    data = sheet.study.data
    days, values = (sheet.column(name, numeric=True) for name in (quantity.day, quantity.value))
    nothing, name = np.full(len(sheet), np.nan), quantity.day
    dated = clock.dated or bool(holds_dates(days))
    if dated != clock.dated:
        cure = "Give it day numbers too, or name the date of birth in data.columns.birth"
        sheet.refuse(name, ~is_blank(days), "a date, where the cases have day numbers", cure)
    try:
        ranges = read_days(days, name, data, dated)
        name = quantity.value
        value = read_numbers(values, data.decimal_mark)
    except AmbiguousError as error:
        sheet.refuse_column(name, error)
        return nothing, nothing
    sound: Bools = ~sheet.table.ragged
    sheet.refuse(None, ~sound, "more or fewer fields than the header", "Export it again")
    expected = "no full date" if dated else "no whole number of days"
    sheet.refuse(quantity.day, sound & (ranges.first != ranges.last), expected, "Correct it")
    unreadable = sound & ~np.isfinite(value) & ~is_blank(values)
    cure = "Correct it, or list it under data.missing_values if it means missing"
    sheet.refuse(quantity.value, unreadable, "a value that is not a number", cure)
    return ranges.first, value
