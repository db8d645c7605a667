"""One exposure's records: doses in columns or in rows, with an end or a duration."""

from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.sources.files.code_lists import name_unmatched_codes, pick, warn_of_uncounted_doses
from sccs_core.sources.files.sheet import Sheet, is_blank
from sccs_core.sources.tables import Tables
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.units import DAYS_IN, unit_named
from sccs_core.study.windows import MAX_DAY_NUMBER

MAX_DOSES = 99
UNNUMBERED = 0
_PLACEHOLDER_DURATIONS = (999, 9_999, 99_999, 999_999)


@dataclass(frozen=True)
class ExposureRecords:
    sheet: Sheet
    row: Ints
    start: Ints
    end: Ints
    dose: Ints
    """From 1, or `UNNUMBERED` where the doses count by their day."""


def read_exposure(sheet: Sheet, name: str, tables: Tables) -> ExposureRecords:
    exposure = sheet.study.exposures[name]
    doses = [
        _Dose(sheet, name, {key: names[dose] for key, names in exposure.dose_columns.items()})
        for dose in range(len(exposure.start))
    ]
    start, end = np.stack([dose.days(tables) for dose in doses], axis=1)
    if exposure.doses == "separate":
        latest_before = np.fmax.accumulate(start, axis=0)[:-1]
        for column, early in zip(exposure.start[1:], start[1:] < latest_before, strict=True):
            sheet.flag_people(Fault.DOSES_OUT_OF_ORDER, column, early)
    has_episode = start <= end
    place, row = np.nonzero(has_episode)
    number = place + 1 if len(doses) > 1 else _dose_numbers(sheet, exposure, has_episode[0])[row]
    first, last = start[has_episode].astype(np.int64), end[has_episode].astype(np.int64)
    if exposure.dose_number and exposure.doses == "separate":
        order = np.lexsort([first, number, sheet.person[row]])
        early = (np.diff(first[order]) < 0) & (np.diff(sheet.person[row][order]) == 0)
        early &= (np.diff(number[order]) > 0) & (number[order][:-1] != UNNUMBERED)
        sheet.flag_people(Fault.DOSES_OUT_OF_ORDER, exposure.dose_number, row[order][1:][early])
    if exposure.code and exposure.codes:
        name_unmatched_codes(sheet, exposure.code, exposure.codes, name, tables)
        warn_of_uncounted_doses(sheet, name, row, tables)
    return ExposureRecords(sheet, row, first, last, number)


def _dose_numbers(sheet: Sheet, exposure: Exposure, used: Bools) -> Ints:
    if not exposure.dose_number:
        return np.full(len(sheet), UNNUMBERED)
    numbers = sheet.numbers(exposure.dose_number, used)
    valid = np.isin(numbers, np.arange(1, MAX_DOSES + 1))
    sheet.flag_people(Fault.MISSING_DOSE_NUMBER, exposure.dose_number, used & ~valid)
    return np.where(valid, numbers, UNNUMBERED).astype(np.int64)


@dataclass(frozen=True)
class _Dose:
    """One start column, with the columns that go with it."""

    sheet: Sheet
    name: str
    columns: dict[str, str]

    @property
    def exposure(self) -> Exposure:
        return self.sheet.study.exposures[self.name]

    def days(self, tables: Tables) -> Floats:
        """Each row's first and last day. NaN where the row holds no such episode."""
        sheet, exposure, column = self.sheet, self.exposure, self.columns["start"]
        used = self._picked(tables)
        sheet.check_rows(used)
        start = sheet.days_of_people(column, f"start of {self.name}", used)
        # A blank start means no episode, unless the record says that there was one.
        if exposure.codes or (exposure.table and len(exposure.start) == 1):
            sheet.flag_people(Fault.MISSING_EXPOSURE_START, column, start.blank)
        else:
            for key in ("end", "duration"):
                other = self.columns.get(key)
                if other and other != sheet.study.data.columns.end:
                    alone = start.blank & ~is_blank(sheet.column(other, numeric=True))
                    sheet.note(f"{key.title()}s of {self.name} without a start, left out", alone)
        end = self._end(start.values) if exposure.lasts else start.values
        return np.stack([start.values, end])

    def _picked(self, tables: Tables) -> Bools:
        sheet, codes = self.sheet, self.exposure.codes
        if not codes:
            return np.ones(len(sheet), dtype=bool)
        column = self.columns["code"]
        picked = pick(sheet, column, tables.codes(codes), self.name)
        given = ~is_blank(sheet.column(self.columns["start"], numeric=True)) & sheet.sound
        uncoded = is_blank(sheet.column(column))
        sheet.flag_people(Fault.MISSING_EXPOSURE_CODE, column, given & uncoded)
        sheet.note(f"Records whose code is not one of {self.name}", given & ~uncoded & ~picked)
        return picked

    def _end(self, start: Floats) -> Floats:
        sheet, columns = self.sheet, self.columns
        supply = self.exposure.dispensings or Dispensings()
        end, unknown = np.full(len(sheet), np.nan), ~np.isnan(start)
        if "end" in columns:
            read = sheet.days_of_people(columns["end"], f"end of {self.name}", unknown)
            end, unknown = read.values, read.blank
            sheet.flag_people(Fault.EXPOSURE_ENDS_BEFORE_START, columns["end"], end < start)
        if "duration" in columns:
            days, missing = self._duration(supply, unknown)
            end, unknown = np.where(unknown, start + days - 1, end), missing
        if supply.assumed_days:
            days_text = f"{supply.assumed_days} days"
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
        missing = used & (is_blank(sheet.column(column, numeric=True)) | (amount == 0))
        unit_days = np.full(len(sheet), DAYS_IN[supply.unit], dtype=float)
        if name := self.columns.get("unit_column"):
            units = sheet.column(name)
            named = [unit_named(units.labels.get(value, value)) for value in units.values]
            unit_days = np.array([DAYS_IN[unit] if unit else np.nan for unit in named])[units.codes]
            missing |= used & is_blank(units)
            unreadable = used & ~missing & np.isnan(unit_days)
            sheet.flag_people(
                Fault.UNREADABLE_VALUE, name, unreadable, "days, weeks, months or years"
            )
        placeholder = used & np.isin(amount, _PLACEHOLDER_DURATIONS)
        sheet.flag_people(Fault.PLACEHOLDER_DATE, column, placeholder)
        exact = np.where(used & ~missing & ~placeholder, amount * unit_days, np.nan)
        sheet.flag_people(Fault.EXPOSURE_ENDS_BEFORE_START, column, exact < 0)
        sheet.flag_people(Fault.UNREADABLE_VALUE, column, exact > MAX_DAY_NUMBER, "a duration")
        exact[(exact < 0) | (exact > MAX_DAY_NUMBER)] = np.nan
        sheet.note(f"Supplies of {self.name} rounded to whole days", exact % 1 > 0)
        return np.maximum(np.floor(exact + 0.5), 1), missing
