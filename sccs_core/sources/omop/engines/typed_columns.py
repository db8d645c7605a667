"""Convert an OMOP table that was read as text into its numbers and dates."""

import re
from datetime import date

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import Reading, day_number, is_infinite, without_midnight
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.formats.table import Column, Table
from sccs_core.sources.omop.contract import Columns
from sccs_core.sources.omop.queries import ENDLESS
from sccs_core.sources.values import blanked, date_readings, read_numbers
from sccs_core.study.cdm import DATES, FRACTIONS, TEXTS
from sccs_core.study.sections.data import Data, Fault


def typed_frame(text: Table, wanted: Columns, data: Data) -> pd.DataFrame:
    """A value that cannot be read stops the run, since the row's person may not be known."""
    if text.ragged.any():
        raise SccsError(text.message(None, text.ragged, *EXPLANATIONS[Fault.RAGGED_ROW]))
    columns: dict[str, object] = {}
    for alias, name in wanted.items():
        column = blanked(text.columns[name], numeric=alias not in TEXTS)
        if alias in TEXTS:
            columns[name] = pd.array(list(column.values), dtype="str")[column.codes]
            continue
        try:
            if alias in FRACTIONS:
                columns[name] = _fractions(text, name, column, data)
                continue
            if alias in DATES:
                read = list(map(_day, column.values, date_readings(column, name, data)))
            else:
                read = list(map(_integer, column.values))
        except AmbiguousError as error:
            raise SccsError(f"{text.name}, column {name!r}: {error}.") from None
        values = pd.array(read, dtype="Int64")
        unread = values.isna()[column.codes] & ~column.blank
        if unread.any():
            form = "a whole date, like 2021-03-09" if alias in DATES else "a plain whole number"
            cause, cure = f"a value that is not {form}", "Correct it, or export it again"
            raise SccsError(text.message(name, unread, cause, cure))
        if alias in DATES:
            days = values.to_numpy(dtype=np.int64, na_value=np.iinfo(np.int64).min)
            columns[name] = days.astype("datetime64[D]").astype("datetime64[s]")[column.codes]
        else:
            columns[name] = values[column.codes]
    return pd.DataFrame(columns)


def _fractions(text: Table, name: str, column: Column, data: Data) -> Floats:
    numbers = read_numbers(column, data.decimal_mark)
    if (unread := ~np.isfinite(numbers) & ~column.blank).any():
        cause, cure = "a value that is not a number", "Correct it, or export it again"
        raise SccsError(text.message(name, unread, cause, cure))
    return numbers


def _integer(text: str) -> int | None:
    """`1.000` and `1.23457E+15` are refused: the first may be 1000, the second has lost digits."""
    match = re.fullmatch(r"([+-]?\d{1,19})([.,](?!000$)0+)?", text)
    return int(match[1]) if match and abs(int(match[1])) < 2**63 else None


def _day(value: str, reading: Reading | None) -> int | None:
    if reading and not reading.placeholder:
        return reading.first if reading.first == reading.last else None
    if is_infinite(value):
        return -ENDLESS if value.startswith("-") else ENDLESS
    try:
        # Whether a placeholder matters is judged later, as it is for any database.
        return day_number(date.fromisoformat(without_midnight(value))) if reading else None
    except ValueError:
        return None
