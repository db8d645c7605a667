"""Doses that are counted by their day, among the records that a code list picks."""

import warnings

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.errors import SccsWarning
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.files.sheet import Sheet, is_blank
from sccs_core.sources.tables import Tables
from sccs_core.sources.values.codes import picked_by
from sccs_core.sources.values.days import read_dates, read_numbers


def warn_of_uncounted_doses(sheet: Sheet, name: str, used_rows: Ints, tables: Tables) -> None:
    """A booster after two doses of another brand would pass for dose 1 of its own."""
    data, exposure = sheet.extract.study.data, sheet.extract.study.exposures[name]
    counts_by_day = len(exposure.start) == 1 and not (exposure.dose_number or exposure.dispensings)
    if not (exposure.doses == "separate" and counts_by_day and exposure.code and exposure.codes):
        return
    column = sheet.column(exposure.code[0])
    others = sheet.sound & ~is_blank(column) & ~picked_by(tables.codes(exposure.codes), column)
    if exposure.code[0] == data.columns.event_type:
        for codes in (data.event_codes or {}).values():
            others &= ~picked_by(tables.codes(codes), column)
    if not others.any():
        return
    day = _days(sheet, exposure.start[0])
    first_of_others = np.full(len(sheet.extract.identifiers), np.nan)
    np.fmin.at(first_of_others, sheet.person[others], day[others])
    if (first_of_others[sheet.person[used_rows]] < day[used_rows]).any():
        warnings.warn(
            f"The doses of {name} are counted among its own records alone, and some follow a "
            f"record with another value of {exposure.code[0]!r}. So a booster after another brand "
            "counts as dose 1. If those records are doses of one course, name the column that "
            f"numbers them in exposures.{name}.dose_number.",
            SccsWarning,
            stacklevel=1,
        )


def _days(sheet: Sheet, name: str) -> Floats:
    """Of every row. The study does not use the other records, so their faults are not its own."""
    column, data = sheet.column(name, numeric=True), sheet.extract.study.data
    try:
        days = read_dates(column, name, data) if sheet.extract.dates else read_numbers(column, data)
    except AmbiguousError:
        return np.full(len(sheet), np.nan)
    return days.first
