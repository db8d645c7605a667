"""A table whose columns are being given their roles."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import looks_like_date, parse_dates
from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.sources.files.guessing import names
from sccs_core.sources.files.guessing.names import is_named
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.values import blanked, holds_dates, read_numbers
from sccs_core.study.sources import Source

FEW_VALUES, NEARLY_ALL = 12, 0.9
_VALUES_TO_JUDGE = 500


class Candidates:
    """`free` are the columns that have no role yet, and `case` is the person's identifier."""

    def __init__(self, file: Path) -> None:
        table = read_table(Source(file=file), ())
        # A first row that was taken for the header would put a patient's values in the draft.
        if any(_is_value(name, column.values) for name, column in table.columns.items()):
            raise SccsError(
                f"{file}: its first row looks like data, and not like a header. Add a row that "
                "names each column."
            )
        self.file, self.rows, self.case = file, len(table.row_numbers), ""
        self.name = names.snake_case(file.name.split(".")[0])
        self.columns = {name: blanked(column, True) for name, column in table.columns.items()}
        self.free = list(filter(None, self.columns))
        self.dates = list(filter(self._holds_dates, self.free))
        self.dated = any(not is_named(names.ROLES["birth"], name) for name in self.dates)
        numbers = [] if self.dated else list(filter(self._holds_days, self.free))
        self._times = {*self.dates, *numbers}

    @property
    def times(self) -> list[str]:
        return [name for name in self.free if name in self._times]

    @property
    def others(self) -> list[str]:
        return [name for name in self.free if name not in self._times]

    def take(self, columns: list[str]) -> list[str]:
        self.free = [name for name in self.free if name not in columns]
        return columns

    def identify_by(self, column: str) -> None:
        self.case = column
        self.take([column])

    def distinct(self, name: str) -> set[str]:
        return set(map(without_zero_fraction, filter(None, self.columns[name].values)))

    def has_blanks(self, name: str) -> bool:
        return bool(self.columns[name].blank.any())

    def repeats(self, *columns: str) -> bool:
        """Whether two rows agree in these columns. Without an identifier, no two do."""
        if not all(columns):
            return False
        codes = pd.DataFrame({name: self.columns[name].codes for name in columns})
        return bool(codes.duplicated().any())

    def days(self, name: str) -> Floats:
        """NaN where a value cannot be read, or could be read in two ways."""
        column = self.columns[name]
        try:
            if not self.dated:
                return read_numbers(column, None)
            dates = parse_dates(column.values, None, None)
        except AmbiguousError:
            return np.full(len(column.codes), np.nan)
        return np.array([date.first if date else np.nan for date in dates])[column.codes]

    def _holds_dates(self, name: str) -> bool:
        """Identifiers and codes can have the digits of a date."""
        is_label = is_named(f"{names.PERSON_ID}|id$|code$", name)
        are_digits = "".join(self.columns[name].values[:_VALUES_TO_JUDGE]).isdecimal()
        return holds_dates(self.columns[name]) and not (is_label and are_digits)

    def _holds_days(self, name: str) -> bool:
        values = set(filter(None, self.columns[name].values))
        are_integers = all(re.fullmatch(r"-?\d+([.,]0+)?", value) for value in values)
        known = any(is_named(names.ROLES[role], name) for role in ("start", "end"))
        known = known or is_named("week|month", name)
        many = len(values) > FEW_VALUES or any(len(value) > 2 for value in values)
        is_other = is_named(f"{names.DURATION}|{names.QUANTITY}|{names.TYPE}", name)
        is_other = is_other and not is_named(r"(^|_)(day|date|week|month)(_|$)", name)
        is_other = is_other or is_named(f"{names.PERSON_ID}|{names.ANY_ID}", name)
        return are_integers and (known or many) and not is_other


def _is_value(name: str, values: Sequence[str]) -> bool:
    """Whether a column's name is a number, holds a date, or has the form of its identifiers."""
    # Without a header the separator may go unnoticed, and the whole row is then one name.
    cells = [cell.strip() for cell in re.split(r"[,;|\t]", name)]
    if any(looks_like_date(cell) or re.fullmatch(r"-?[\d.]+", cell) for cell in cells):
        return True
    forms = {re.sub(r"\d+", "0", value) for value in values[:_VALUES_TO_JUDGE]}
    has_digits = bool(re.search(r"\d", name))
    return bool(re.search(r"\d[-/.]\d+[-/.]\d", name)) or (
        has_digits and re.sub(r"\d+", "0", name) in forms
    )
