"""A table's columns as expressions see them: typed by the reader's rules, value by value."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sccs_core.arrays import Bools, Ints
from sccs_core.parsing.dates import looks_like_date, parse_dates
from sccs_core.parsing.numbers import parse_numbers, without_zero_fraction
from sccs_core.sources.expressions.signatures import (
    CODE_OF_DIGITS,
    DATE,
    NUMBER,
    TEXT,
    TRUTH,
    ColumnKind,
    Type,
)
from sccs_core.sources.formats.table import Column
from sccs_core.sources.values import (
    PLACEHOLDER_NUMBERS,
    ROUNDED_NUMBER,
    as_typed,
    blanked,
    holds_years,
    impute,
    read_days,
    value_labels,
    without_declared,
)
from sccs_core.study.sections.data import EVERY_COLUMN, Data, Fault

_TRUTHS = {"0": False, "no": False, "false": False, "1": True, "yes": True, "true": True}
_VALUES_TO_JUDGE = 500


@dataclass(frozen=True)
class Reading:
    """A field in one type. All but `codes` has an entry for each distinct value."""

    codes: Ints
    values: NDArray[np.generic]
    """Dates are days since 1970."""
    blank: Bools
    inherited: Ints
    """The number of the fault that a join or an earlier expression found, or 0."""
    faults: dict[Fault, Bools] = field(default_factory=dict)
    changes: dict[str, Bools] = field(default_factory=dict)
    """What the attrition has to tell of."""


@dataclass(frozen=True)
class Field:
    name: str
    column: Column
    data: Data
    faults: Ints
    """For each value, the number of its fault or 0. A faulty value is blank."""
    is_derived: bool = False
    fixed_type: Type | None = None

    @classmethod
    def of(cls, name: str, column: Column, data: Data) -> "Field":
        return cls(name, column, data, np.zeros(len(column.values), dtype=np.int64))

    def _distinct(self, numeric: bool) -> tuple[Column, Bools]:
        """With a row for each value and missing values blank, and which are declared missing."""
        column = replace(self.column, codes=np.arange(len(self.column.values)))
        usual, declared = blanked(column, numeric), self.data.missing_values
        listed = (*declared.get(EVERY_COLUMN, ()), *declared.get(self.name, ()))
        column = without_declared(usual, () if self.is_derived else listed)
        return column, column.blank & ~usual.blank

    @cached_property
    def kind(self) -> ColumnKind:
        if self.fixed_type:
            return ColumnKind(self.fixed_type, frozenset([self.fixed_type]), is_derived=True)
        column = self._distinct(numeric=True)[0]
        values = list(filter(None, column.values))
        if not values:
            has_text = any(self._distinct(numeric=False)[0].values)
            return ColumnKind(TEXT if has_text else None, frozenset(Type))
        # Rows count and not values, so that a few odd values do not outvote a common one.
        rows = self.column.counts
        if rows is None:
            rows = np.bincount(self.column.codes, minlength=len(column.values))
        rows = rows * ~column.blank
        common = np.argsort(-rows, kind="stable")
        common = common[~column.blank[common]][:_VALUES_TO_JUDGE]
        sample, weights = [column.values[place] for place in common], rows[common] + 1e-9

        def mostly(answers: list[bool] | Bools) -> bool:
            return bool(2 * weights[np.array(answers)].sum() > weights.sum())

        mark = self.data.decimal_mark or "point"
        are_numbers = mostly(~np.isnan(parse_numbers([_plain(text) for text in sample], mark)))
        are_dates = mostly(list(map(looks_like_date, sample)))
        if are_dates and are_numbers:
            are_dates = mostly(self._are_real_dates(sample))
        are_years = are_numbers and holds_years(column, self.data.latest_year)
        are_truths = mostly([without_zero_fraction(text).lower() in _TRUTHS for text in sample])
        fits = {TEXT: True, NUMBER: are_numbers, DATE: are_dates or are_years, TRUTH: are_truths}
        are_codes = are_numbers and any(map(CODE_OF_DIGITS.fullmatch, values))
        has_zeros = are_codes and any(re.match(r"0\d", text) for text in values)
        return ColumnKind(
            DATE if are_dates else NUMBER if are_numbers and not are_codes else TEXT,
            frozenset(kind for kind in Type if fits[kind]),
            holds_years=are_years,
            has_uneven_zeros=has_zeros and len(set(map(len, values))) > 1,
        )

    def _are_real_dates(self, digits: list[str]) -> list[bool]:
        """Under some order. Codes and identifiers can have eight digits too."""
        by_order = [
            parse_dates(digits, order, self.data.latest_year)
            for order in ("year_first", "day_first", "month_first")
        ]
        real = [[bool(day and not day.placeholder) for day in days] for days in by_order]
        return max(real, key=sum)

    def read(self, wanted: Type, is_added: bool, seeds: Callable[[Ints], list[str]]) -> Reading:
        """Raises `AmbiguousError`. `seeds` gives those of these rows, for a random day."""
        if self.fixed_type:
            return self._as_derived()
        column, declared = self._distinct(wanted != TEXT or self.kind.type != TEXT)
        changes = {f"Values of {self.name} taken as missing, as declared": declared}
        blank, faults = column.blank, {}
        values: NDArray[np.generic]
        if wanted == DATE:
            return self._as_dates(column, changes, seeds)
        if wanted == NUMBER:
            values = numbers = np.array(parse_numbers(column.values, self.data.decimal_mark))
            faults[Fault.UNREADABLE_VALUE] = ~np.isfinite(numbers) & ~blank
            if is_added:
                faults[Fault.PLACEHOLDER_DATE] = np.isin(numbers, PLACEHOLDER_NUMBERS)
        elif wanted == TRUTH:
            truths = [_TRUTHS.get(without_zero_fraction(text).lower()) for text in column.values]
            values = np.array(list(map(bool, truths)), dtype=bool)
            faults[Fault.UNREADABLE_VALUE] = np.array([t is None for t in truths], bool) & ~blank
        else:
            texts = list(map(as_typed, column.values))
            # A label drops the zeros of 12.0, but those of 12.000 may make it thousands.
            if column.labels or not any(text.endswith((".000", ",000")) for text in texts):
                texts = value_labels(replace(column, values=texts))
            values = np.array(texts, dtype=object)
            lost = [bool(ROUNDED_NUMBER.fullmatch(text)) for text in texts]
            faults[Fault.UNREADABLE_VALUE] = np.array(lost, dtype=bool)
        return Reading(self.column.codes, values, blank, self.faults, faults, changes)

    def _as_derived(self) -> Reading:
        texts = np.array(self.column.values, dtype=object)
        blank = texts == ""
        values: NDArray[np.generic] = texts
        if self.fixed_type == NUMBER:
            values = np.where(blank, "nan", texts).astype(float)
        elif self.fixed_type == DATE:
            values = np.where(blank, "1970-01-01", texts).astype("datetime64[D]").astype(float)
        elif self.fixed_type == TRUTH:
            values = texts == "true"
        return Reading(self.column.codes, values, blank, self.faults)

    def _as_dates(
        self, column: Column, changes: dict[str, Bools], seeds: Callable[[Ints], list[str]]
    ) -> Reading:
        days, rule = read_days(column, self.name, self.data, True), self.data.partial_dates
        partial = days.first < days.last
        faults = {
            Fault.UNREADABLE_VALUE: np.isnan(days.first) & ~column.blank & ~days.placeholder,
            Fault.PLACEHOLDER_DATE: days.placeholder,
            Fault.PARTIAL_DATE: partial & (rule == "stop"),
        }
        changes[f"Times of day in {self.name} ignored"] = days.timed
        codes, first = self.column.codes, days.first.copy()
        value_of = np.arange(len(first))
        if rule != "stop":
            changes[f"Partial dates in {self.name} given the {rule} day"] = partial
        if rule == "random":
            # Each such row has a day of its own, and so becomes a further value.
            rows = np.flatnonzero(partial[codes])
            drawn = impute(first[codes[rows]], days.last[codes[rows]], rule, seeds(rows))
            value_of, codes = np.append(value_of, codes[rows]), codes.astype(np.int64)
            codes[rows] = len(first) + np.arange(len(rows))
            first = np.append(first, drawn)
        elif rule != "stop":
            first[partial] = impute(first[partial], days.last[partial], rule, [])
        return Reading(
            codes,
            first,
            column.blank[value_of],
            self.faults[value_of],
            {fault: values[value_of] for fault, values in faults.items()},
            {change: values[value_of] for change, values in changes.items()},
        )

    def identifiers(self) -> list[str]:
        """Each value as it names a person or a key."""
        return list(map(without_zero_fraction, self._distinct(numeric=False)[0].values))


def _plain(text: str) -> str:
    """Either decimal mark makes a number, whichever the column turns out to have."""
    return re.sub(r"[.,](?=.*[.,])", "", text) if re.search(r"[.,]\d{3}[.,]", text) else text


def combinations(codes: list[Ints], rows: int) -> tuple[Ints, Ints]:
    """The number of each row's combination of these codes, and a row that has each."""
    combination = np.zeros(rows, dtype=np.int64)
    for further in codes:
        combination *= int(further.max(initial=0)) + 1
        combination = pd.factorize(combination + further)[0]
    example = np.empty(combination.max(initial=-1) + 1, dtype=np.int64)
    example[combination] = np.arange(rows)
    return combination, example
