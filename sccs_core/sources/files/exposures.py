"""Each exposure's records: doses or supplies in columns or in rows, or a measured series."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.files.levels import read_levels
from sccs_core.sources.files.sheet import NOBODY, Columns, Extract, Sheet, warn
from sccs_core.sources.series import Clock, Covariate, Measurements
from sccs_core.sources.values import holds_dates, read_days, read_numbers
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.exposure import Dispensings, Exposure, Quantity
from sccs_core.study.units import DAYS_IN, TimeUnit, unit_named
from sccs_core.study.windows import MAX_DAY_NUMBER

MAX_DOSES = 99
UNNUMBERED = 0
_PLACEHOLDER_DURATIONS = (999, 9_999, 99_999, 999_999)


@dataclass(frozen=True)
class ExposureRecords:
    sheet: Sheet
    row: Ints
    person: Ints
    start: Ints
    end: Ints
    dose: Ints
    """From 1, or `UNNUMBERED` where the doses count by their day."""
    level: Covariate | None = None
    """Each record's value of the exposure's `level`."""


Exposures = Mapping[str, ExposureRecords]


def read_exposure(sheet: Sheet, name: str) -> ExposureRecords:
    exposure = sheet.study.exposures[name]
    doses = [_Dose(sheet, name, dose) for dose in range(len(exposure.start))]
    start, end = np.stack([dose.days() for dose in doses], axis=1)
    if exposure.doses == "separate":
        latest_before = np.fmax.accumulate(start, axis=0)[:-1]
        for column, early in zip(exposure.start[1:], start[1:] < latest_before, strict=True):
            sheet.flag_people(Fault.DOSES_OUT_OF_ORDER, column, early)
    has_episode = start <= end
    first, last = start[has_episode].astype(np.int64), end[has_episode].astype(np.int64)
    # A table can have tens of millions of rows.
    del start, end
    if len(doses) > 1:
        place, row = np.nonzero(has_episode)
        number = place + 1
    else:
        row, number = np.flatnonzero(has_episode), _dose_numbers(sheet, exposure, has_episode[0])
    person = sheet.person[row]
    if exposure.dose_number and exposure.doses == "separate":
        order = np.lexsort([first, number, person])
        early = (np.diff(first[order]) < 0) & (np.diff(person[order]) == 0)
        early &= (np.diff(number[order]) > 0) & (number[order][:-1] != UNNUMBERED)
        sheet.flag_people(Fault.DOSES_OUT_OF_ORDER, exposure.dose_number, row[order][1:][early])
    if exposure.code and exposure.codes:
        sheet.name_unmatched_codes(exposure.code, exposure.codes, name)
        _warn_of_uncounted_doses(sheet, name, row)
    level = read_levels(sheet, name, has_episode) if exposure.level else None
    return ExposureRecords(sheet, row, person, first, last, number, level)


def _warn_of_uncounted_doses(sheet: Sheet, name: str, used_rows: Ints) -> None:
    """A booster after two doses of another brand would pass for dose 1 of its own."""
    data, exposure = sheet.study.data, sheet.study.exposures[name]
    counts_by_day = len(exposure.start) == 1 and not (exposure.dose_number or exposure.dispensings)
    if not (exposure.doses == "separate" and counts_by_day and exposure.code and exposure.codes):
        return
    names = exposure.code
    others = sheet.sound & ~sheet.all_blank(names) & ~sheet.has_code(names, exposure.codes)
    if names[0] in data.columns.type_columns:
        for codes in (data.event_codes or {}).values():
            others &= ~sheet.has_code(names, codes)
    if not others.any():
        return
    # The study does not use the other records, so their faults are not reported.
    start = exposure.start[0]
    try:
        day = read_days(sheet.column(start, numeric=True), start, data, sheet.extract.dates).first
    except AmbiguousError:
        return
    first_of_others = sheet.earliest(others, day[others])
    if (first_of_others[sheet.person[used_rows]] < day[used_rows]).any():
        warn(
            f"The doses of {name} are counted among its own records alone, and some follow a "
            f"record with another value of {exposure.code[0]!r}. So a booster after another brand "
            "counts as dose 1. If those records are doses of one course, name the column that "
            f"numbers them in exposures.{name}.dose_number."
        )


def _dose_numbers(sheet: Sheet, exposure: Exposure, used: Bools) -> Ints:
    """Those of the used rows."""
    if not exposure.dose_number:
        return np.broadcast_to(np.int64(UNNUMBERED), int(used.sum()))
    numbers = sheet.numbers(exposure.dose_number, used)
    valid = np.isin(numbers, np.arange(1, MAX_DOSES + 1))
    sheet.flag_people(Fault.MISSING_DOSE_NUMBER, exposure.dose_number, used & ~valid)
    return np.where(valid, numbers, UNNUMBERED)[used].astype(np.int64)


class _Dose:
    """One start column, with the columns that go with it."""

    def __init__(self, sheet: Sheet, name: str, dose: int) -> None:
        self.sheet, self.name, self.exposure = sheet, name, sheet.study.exposures[name]
        self.columns = {key: names[dose] for key, names in self.exposure.dose_columns.items()}

    def days(self) -> tuple[Floats, Floats]:
        """Each row's first and last day. NaN where the row holds no such episode."""
        sheet, exposure, column = self.sheet, self.exposure, self.columns["start"]
        used = self._picked()
        sheet.check_rows(used)
        start = sheet.days(column, f"start of {self.name}", used)
        # A blank start means no episode, unless the record says that there was one.
        if exposure.codes or (exposure.table and len(exposure.start) == 1):
            sheet.flag_people(Fault.MISSING_EXPOSURE_START, column, start.blank)
        else:
            for key in ("end", "duration"):
                other = self.columns.get(key)
                if other and other != sheet.study.data.columns.end:
                    alone = start.blank & ~sheet.lacks_number(other)
                    sheet.note(f"{key.title()}s of {self.name} without a start, left out", alone)
        end = self._end(start.values) if exposure.lasts else start.values
        return start.values, end

    def _picked(self) -> Bools | bool:
        sheet, codes = self.sheet, self.exposure.codes
        if not codes:
            return True
        column = self.columns["code"]
        names = (len(self.exposure.start) == 1 and self.exposure.code) or [column]
        picked = sheet.pick(names, codes, self.name)
        given = ~sheet.lacks_number(self.columns["start"]) & sheet.sound
        uncoded = sheet.all_blank(names)
        sheet.flag_people(Fault.MISSING_EXPOSURE_CODE, column, given & uncoded)
        sheet.note(f"Records whose code is not one of {self.name}", given & ~uncoded & ~picked)
        return picked

    def _end(self, start: Floats) -> Floats:
        sheet, columns = self.sheet, self.columns
        supply = self.exposure.dispensings or Dispensings()
        end, unknown = sheet.no_values(), ~np.isnan(start)
        if "end" in columns:
            read = sheet.days(columns["end"], f"end of {self.name}", unknown)
            end, unknown = read.values, read.blank
            sheet.flag_people(Fault.EXPOSURE_ENDS_BEFORE_START, columns["end"], end < start)
        if "duration" in columns:
            days, missing = self._duration(supply, unknown)
            end, unknown = np.where(unknown, start + days - 1, end), missing
        if supply.assumed_days:
            days_text = f"{supply.assumed_days} {sheet.study.unit}"
            sheet.note(f"Supplies of {self.name} of no known length, given {days_text}", unknown)
            return np.where(unknown, start + supply.assumed_days - 1, end)
        if supply.when_missing == "skip":
            sheet.note(f"Supplies of {self.name} of no known length, left out", unknown)
        else:
            sheet.flag_people(
                Fault.MISSING_EXPOSURE_END, columns.get("duration", columns.get("end")), unknown
            )
        return end

    def _duration(self, supply: Dispensings, used: Bools) -> tuple[Floats, Bools]:
        """The days of each supply, and which are missing. Many databases write 0 for missing."""
        sheet, column = self.sheet, self.columns["duration"]
        amount = sheet.numbers(column, used)
        missing = used & (sheet.lacks_number(column) | (amount == 0))
        unit_days: Floats | float = DAYS_IN[supply.unit]
        if name := self.columns.get("unit_column"):
            units = sheet.column(name)
            named = [unit_named(units.labels.get(value, value)) for value in units.values]
            unit_days = np.array([DAYS_IN[unit] if unit else np.nan for unit in named])[units.codes]
            missing |= used & units.blank
            unreadable = used & ~missing & np.isnan(unit_days)
            sheet.flag_people(
                Fault.UNREADABLE_VALUE, name, unreadable, "days, weeks, months or years"
            )
        placeholder = used & np.isin(amount, _PLACEHOLDER_DURATIONS)
        sheet.flag_people(Fault.PLACEHOLDER_DATE, column, placeholder)
        time_unit = sheet.study.unit
        exact = (
            np.where(used & ~missing & ~placeholder, amount * unit_days, np.nan) / time_unit.days
        )
        sheet.flag_people(Fault.EXPOSURE_ENDS_BEFORE_START, column, exact < 0)
        sheet.flag_people(Fault.UNREADABLE_VALUE, column, exact > MAX_DAY_NUMBER, "a duration")
        exact[(exact < 0) | (exact > MAX_DAY_NUMBER)] = np.nan
        sheet.note(f"Supplies of {self.name} rounded to whole {time_unit}", exact % 1 > 0)
        return np.maximum(np.floor(exact + 0.5), 1), missing


def read_measurements(name: str, extract: Extract, clock: Clock) -> Measurements:
    quantity = extract.study.quantities[name]
    sheet: Columns
    if quantity.case:
        sheet = Sheet(quantity, quantity.case, extract)
        sheet.check_rows()
        days = sheet.days(quantity.day, name)
        sheet.flag_people(Fault.MISSING_EXPOSURE_START, quantity.day, days.blank)
        person, day, value = sheet.person, days.values, sheet.numbers(quantity.value)
    else:
        sheet = Columns(quantity, extract)
        person = np.zeros(len(sheet), np.int64)
        day, value = _common_series(sheet, quantity, clock)
    rows = np.flatnonzero(~np.isnan(day + value) & (person != NOBODY))
    sheet.note(f"Records of {name} without a value, left out", np.isnan(value))
    keys = [person[rows], day[rows].astype(np.int64)]
    _, distinct = distinct_rows([*keys, np.unique(value[rows], return_inverse=True)[1]])
    extract.notes[f"Repeated records of {name} counted once"] = len(rows) - len(distinct)
    rows = rows[distinct]
    unit = extract.study.unit
    close = (np.diff(person[rows]) == 0) & (np.diff(day[rows]) < quantity.steps(unit))
    cure = f"Give one value for each {quantity.every}"
    sheet.refuse(quantity.day, np.sort(rows[1:][close]), f"a second value for a {unit.noun}", cure)
    return Measurements(
        day[rows].astype(np.int64), value[rows], person[rows] if quantity.case else None
    )


def _common_series(sheet: Columns, quantity: Quantity, clock: Clock) -> tuple[Floats, Floats]:
    """Days are on the calendar. A faulty row belongs to nobody, so it cannot be left out."""
    data = sheet.study.data
    days, values = (sheet.column(name, numeric=True) for name in (quantity.day, quantity.value))
    name = quantity.day
    dated = clock.dated or holds_dates(days)
    if dated != clock.dated:
        numbers = f"{data.time_unit.noun} numbers"
        cure = f"Give it {numbers} too"
        if data.time_unit is TimeUnit.DAYS:
            cure += ", or name the date of birth in data.columns.birth"
        sheet.refuse(name, ~days.blank, f"a date, where the cases have {numbers}", cure)
    try:
        ranges = read_days(days, name, data, dated)
        name = quantity.value
        value = read_numbers(values, data.decimal_mark)
    except AmbiguousError as error:
        sheet.refuse_column(name, error)
        return sheet.no_values(), sheet.no_values()
    sound = ~sheet.table.ragged
    sheet.refuse(None, ~sound, EXPLANATIONS[Fault.RAGGED_ROW][0], "Export it again")
    expected = "no full date" if dated else f"no whole number of {data.time_unit}"
    sheet.refuse(quantity.day, sound & (ranges.first != ranges.last), expected, "Correct it")
    unreadable = sound & ~np.isfinite(value) & ~values.blank
    cure = EXPLANATIONS[Fault.UNREADABLE_VALUE][1]
    sheet.refuse(quantity.value, unreadable, "a value that is not a number", cure)
    return ranges.first, value
