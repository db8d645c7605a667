"""Column arguments: a name, a sum like `"mmr + 42"`, or an array. R's `cbind` is a list."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.errors import SccsError
from sccs_core.study.validation import suggestion
from sccs_core.study.windows import MAX_DAY_NUMBER
from sccs_core.text import counted


def is_column_list(argument: Any) -> bool:
    """Whether the argument is a list of columns, as opposed to the values of one column."""
    if isinstance(argument, list | tuple):
        return not all(value is None or isinstance(value, Real) for value in argument)
    return np.ndim(argument) == 2


def column_list(argument: Any) -> list[Any]:
    """The columns in an argument, which may hold one or several."""
    if isinstance(argument, pd.DataFrame):
        return [column for _, column in argument.items()]
    if not is_column_list(argument):
        return [argument]
    return list(argument.T if isinstance(argument, np.ndarray) else argument)


def values_of(argument: Any, data: pd.DataFrame, name: str) -> "pd.Series[Any]":
    if isinstance(argument, str):
        return _column(argument, data, name) if argument in data else _sum(argument, data, name)
    if isinstance(argument, Real):
        return pd.Series(argument, index=data.index)
    if argument is None or is_column_list(argument) or len(argument) != len(data):
        raise SccsError(f"{name} must be one column's name, or one value for each row of data.")
    if isinstance(argument, pd.Series) and not argument.index.equals(data.index):
        raise SccsError(f"{name} has another index than data. Take it from the same rows.")
    return pd.Series(argument, index=data.index)


def days_of(argument: Any, data: pd.DataFrame, name: str) -> Floats:
    """The column as whole days, with NaN where a value is missing."""
    days = _numbers(values_of(argument, data, name), name).to_numpy(dtype=float, na_value=np.nan)
    faulty = ~np.isnan(days) & ((days != np.round(days)) | (np.abs(days) > MAX_DAY_NUMBER))
    refuse(faulty, f"{name} is not a whole number of days", "Convert it to days, and round it")
    return days


def as_vector(value: Any) -> Floats:
    """A number or a list of them. Anything else gives NaN, for the caller to refuse."""
    try:
        numbers = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        return np.array([np.nan])
    return numbers if numbers.ndim == 1 else np.array([np.nan])


def required_days(argument: Any, data: pd.DataFrame, name: str) -> Ints:
    days = days_of(argument, data, name)
    refuse_missing(np.isnan(days), name)
    return days.astype(np.int64)


def name_of(argument: Any, data: pd.DataFrame, default: str) -> str:
    """The name that R would give the column: that of the first variable in it."""
    if isinstance(argument, str):
        names = [argument, *(part for _, part in _summands(argument))]
        return next((name for name in names if name in data), default)
    if isinstance(getattr(argument, "name", None), str):
        return str(argument.name)
    values = values_of(argument, data, default)
    for name, column in data.items():
        if ((column == values) | (column.isna() & values.isna())).all():
            return str(name)
    return default


def required_frame(data: pd.DataFrame | None) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise SccsError("data must be a DataFrame with at least one row.")
    return data


def refuse_missing(rows: Bools, name: str) -> None:
    refuse(rows, f"{name} is missing", "Fill it in, or leave those rows out")


def refuse(rows: Bools, cause: str, cure: str) -> None:
    """Raise an error that names the marked rows, if there are any."""
    if rows.any():
        raise SccsError(f"{cause} in {describe_rows(rows)}. {cure}.")


def describe_rows(rows: Bools) -> str:
    first = ", ".join(map(str, np.flatnonzero(rows)[:5] + 1))
    return f"{counted(int(rows.sum()), 'row')} of data (first: {first}, counting from 1)"


def _column(column: str, data: pd.DataFrame, name: str) -> "pd.Series[Any]":
    if list(data.columns).count(column) != 1:
        hint = suggestion(column, map(str, data.columns))
        raise SccsError(f"{name}: data must have one column named {column!r}. {hint}")
    return data[column]


def _numbers(values: "pd.Series[Any]", name: str) -> "pd.Series[Any]":
    if values.dtype.kind in "iuf":
        return values.astype(float)
    numbers = pd.to_numeric(values, errors="coerce")
    faulty = values.notna().to_numpy() & (numbers.isna().to_numpy() | (values.dtype.kind in "Mm"))
    refuse(
        faulty, f"{name} is not a number", "Give days as numbers, or use sccs_core.SCCS for dates"
    )
    return numbers.astype(float)


def _summands(text: str) -> list[tuple[int, str]]:
    parts = re.split(r"([+-])", text if text.lstrip()[:1] in ("+", "-") else "+" + text)[1:]
    return [
        (-1 if sign == "-" else 1, part.strip())
        for sign, part in zip(parts[::2], parts[1::2], strict=True)
    ]


def _sum(text: str, data: pd.DataFrame, name: str) -> "pd.Series[Any]":
    total = pd.Series(0.0, index=data.index)
    for sign, part in _summands(text):
        is_number = re.fullmatch(r"\d+(\.\d*)?", part)
        total += sign * (float(part) if is_number else _numbers(_column(part, data, name), name))
    return total
