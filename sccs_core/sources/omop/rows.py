"""The columns of an extract's rows, as arrays and as dates."""

from datetime import date

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints
from sccs_core.parsing.dates import FIRST_REAL_YEAR, day_number, last_real_year
from sccs_core.study.schema import Study

_FIRST_REAL_DAY = day_number(date(FIRST_REAL_YEAR, 1, 1))
_SYSTEMS_DAY_0 = day_number(date(1900, 1, 1))


def is_placeholder(days: "pd.Series[int]", study: Study) -> "pd.Series[bool]":
    last_real_day = day_number(date(last_real_year(study.data.latest_year), 12, 31))
    return (days < _FIRST_REAL_DAY) | (days > last_real_day) | (days == _SYSTEMS_DAY_0)


def column(rows: pd.DataFrame, name: str, missing: int = 0) -> Ints:
    return rows[name].to_numpy(dtype=np.int64, na_value=missing)


def birth_days(people: pd.DataFrame) -> tuple[Ints, Bools]:
    """Each date of birth, and whether there is such a day. A missing month or day is the first."""
    year, month, day = (column(people, f"birth_{part}", 1) for part in ("year", "month", "day"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = (year >= FIRST_REAL_YEAR) & (month >= 1) & (month <= 12)
    return dates.astype(np.int64), real & (dates.astype("datetime64[M]") == months)
