"""R's exposure arguments as windows."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.compat.columns import (
    as_vector,
    column_list,
    days_of,
    is_column_list,
    name_of,
    refuse,
)
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.errors import SccsError
from sccs_core.study.windows import Bound, Window


@dataclass(frozen=True)
class RExposure:
    factor: ExposureFactor
    start: Floats
    """The first day of each episode, as an array of doses by rows of the data."""
    end: Floats
    """The last day of risk."""


def read_exposures(
    adrug: Any, aedrug: Any, windows: dict[str, Any], dataformat: str, data: pd.DataFrame
) -> list[RExposure]:
    """`windows` holds the arguments `expogrp`, `washout` and `sameexpopar`."""
    starts, ends = _columns_by_exposure(adrug, dataformat), _columns_by_exposure(aedrug, dataformat)
    if list(map(len, starts)) != list(map(len, ends)):
        raise SccsError("adrug and aedrug differ in their columns. Give one end for each start.")
    entries = [_for_each_exposure(value, len(starts), name) for name, value in windows.items()]
    exposures = []
    for number, (start, end, *settings) in enumerate(zip(starts, ends, *entries, strict=True), 1):
        name = name_of(start[0], data, "adrug" if len(starts) == 1 else f"adrug{number}")
        exposures.append(_exposure(name, start, end, data, *settings))
    return exposures


def rising_days(value: Any, name: str) -> tuple[int, ...]:
    days = as_vector([] if value is None else value)
    if (days % 1 != 0).any() or (np.diff(days) <= 0).any():
        raise SccsError(
            f"{name} must be whole days in rising order. Round them, and list each once."
        )
    return tuple(map(int, days))


def washout_days(washout: Any) -> tuple[int, ...]:
    days = rising_days(washout, "washout")
    if days and days[0] < 1:
        raise SccsError("washout counts days after aedrug. Start it at 1 or later.")
    return days


def _columns_by_exposure(argument: Any, dataformat: str) -> list[list[Any]]:
    if dataformat not in ("stack", "multi"):
        raise SccsError(f"dataformat is {dataformat!r}. Use 'stack' or 'multi'.")
    parts = column_list(argument)
    if any(map(is_column_list, parts)):
        if dataformat == "stack" and any(len(column_list(part)) > 1 for part in parts):
            raise SccsError("A list of lists holds the doses of exposures. Set dataformat='multi'.")
        return [column_list(part) for part in parts]
    return [parts] if dataformat == "multi" else [[part] for part in parts]


def _for_each_exposure(value: Any, count: int, name: str) -> list[Any]:
    """Spread an argument over the exposures, which may share one value."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) == 0:
        return [None] * count
    if count == 1 and len(value) > 1:
        return [value]
    if len(value) != count:
        raise SccsError(
            f"{name} has {len(value)} entries for {count} exposures. Give one for each."
        )
    return list(value)


def _exposure(
    name: str,
    starts: list[Any],
    ends: list[Any],
    data: pd.DataFrame,
    expogrp: Any,
    washout: Any,
    sameexpopar: Any,
) -> RExposure:
    if sameexpopar is not None and not isinstance(sameexpopar, bool | np.bool_):
        raise SccsError("sameexpopar must be True or False, once for each exposure.")
    start = np.array([days_of(column, data, "adrug") for column in starts])
    end = np.array([days_of(column, data, "aedrug") for column in ends])
    unended = (np.isnan(end) & ~np.isnan(start)).any(axis=0)
    refuse(unended, f"aedrug is missing beside {name}", "Give each episode its end")
    risk, after = rising_days(expogrp, "expogrp") or (0,), washout_days(washout)
    # In R, risk lasts until the washout starts, so the episode is extended to that day.
    lag = after[0] - 1 if after else 0
    windows = [
        Window(Bound("start", first), Bound("start", stop - 1)) for first, stop in pairwise(risk)
    ]
    windows.append(Window(Bound("start", risk[-1]), Bound("end")))
    for first, stop in pairwise([*after[:-1], *(day + 1 for day in after[-1:])]):
        windows.append(Window(Bound("end", first - lag), Bound("end", stop - 1 - lag)))
    levels = tuple(Level(number, window) for number, window in enumerate(windows, start=1))
    per_dose = 0 if sameexpopar is None or sameexpopar else len(levels)
    return RExposure(ExposureFactor(name, levels, "latest", True, per_dose), start, end + lag)
