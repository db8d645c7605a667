"""An exposure's rows of `drug_exposure`, each with its last day."""

import warnings

import numpy as np
import pandas as pd

from sccs_core.errors import SccsWarning
from sccs_core.sources.omop.rows import column, is_placeholder
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import MAX_DAY
from sccs_core.study.cdm import DAYS_SUPPLY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings
from sccs_core.study.units import DAYS_IN
from sccs_core.text import counted


def supplies_of(name: str, rows: pd.DataFrame, study: Study, attrition: Attrition) -> pd.DataFrame:
    """A last day that stays blank, or precedes the first, is reported later as a fault."""
    exposure = study.exposures[name]
    rule, first = exposure.dispensings or Dispensings(), rows["first_day"]
    last = first if exposure.single_days else _last_days(name, rows, rule, attrition)
    unknown = last.isna() & first.notna()
    if rule.when_missing == "skip":
        attrition.note(f"Supplies of {name} of no known length, left out", int(unknown.sum()))
        rows, last = rows[~unknown], last[~unknown]
    elif days := rule.assumed_days or (0 if exposure.uses_end or exposure.dispensings else 1):
        step = f"Supplies of {name} of no known length, given {counted(days, 'day')}"
        attrition.note(step, int(unknown.sum()))
        last = last.mask(unknown, first + days - 1)
    rows = rows.assign(last_day=last).sort_values(["person", "first_day", "last_day"])
    if rule.repeats == "once":
        repeated = rows.duplicated(["person", "first_day", "last_day"])
        attrition.note(f"Repeated records of {name} counted once", int(repeated.sum()))
        rows = rows[~repeated]
    if not (exposure.single_days or exposure.uses_end or exposure.dispensings):
        _warn_of_joined_doses(name, rows, study)
    return rows


def _last_days(
    name: str, rows: pd.DataFrame, rule: Dispensings, attrition: Attrition
) -> "pd.Series[int]":
    """From the column of the duration if one is named, or else the end date or `days_supply`."""
    first, last = rows["first_day"], rows["last_day"]
    if rule.duration:
        amount = rows[rule.duration[0]].to_numpy(float, na_value=np.nan)
        exact = np.clip(amount * DAYS_IN[rule.unit], -MAX_DAY, MAX_DAY)
        attrition.note(f"Supplies of {name} rounded to whole days", int((exact % 1 > 0).sum()))
        days = np.where(exact > 0, np.maximum(np.floor(exact + 0.5), 1), np.floor(exact))
        return _ends(first, pd.Series(days, rows.index).astype("Int64"))
    inferred = _ends(first, rows[DAYS_SUPPLY].clip(-MAX_DAY, MAX_DAY))
    step = f"Supplies of {name} without an end, ended by {DAYS_SUPPLY}"
    attrition.note(step, int((last.isna() & inferred.notna()).sum()))
    return last.fillna(inferred)


def _ends(first: "pd.Series[int]", days: "pd.Series[int]") -> "pd.Series[int]":
    """Many databases write 0 for a length that is not known."""
    return first + days.mask((days == 0).fillna(False)) - 1


def _warn_of_joined_doses(name: str, rows: pd.DataFrame, study: Study) -> None:
    """A site can give each dose of a vaccine 30 days, and the second then joins the first."""
    rows = rows[~is_placeholder(rows["last_day"], study).fillna(True)]
    person, first, last = (column(rows, key) for key in ("person", "first_day", "last_day"))
    is_later = (person[1:] == person[:-1]) & (first[1:] > first[:-1] + 1)
    if (is_later & (first[1:] <= last[:-1] + 1)).any():
        warnings.warn(
            f"Some records of {name} start before the one before has ended, so they join its "
            "episode and get no windows of their own. If they are doses of a vaccine, set "
            f"exposures.{name}.single_days: true. If they are refills, say so with "
            "dispensings: {}.",
            SccsWarning,
            stacklevel=2,
        )
