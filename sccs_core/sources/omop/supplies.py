"""An exposure's rows of `drug_exposure`, each with its last day."""

import warnings

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.files.levels import FILL_LEVELS, numbered_levels, too_many_levels
from sccs_core.sources.omop.rows import column, is_placeholder
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import MAX_DAY, Covariate
from sccs_core.study.cdm import DAYS_SUPPLY, DRUG_EXPOSURE
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings
from sccs_core.study.units import DAYS_IN
from sccs_core.text import counted


def supplies_of(name: str, rows: pd.DataFrame, study: Study, attrition: Attrition) -> pd.DataFrame:
    """A last day that stays blank, or precedes the first, is reported later as a fault."""
    exposure, failed = study.exposures[name], np.zeros(len(rows), dtype=bool)
    if exposure.where or exposure.derive or exposure.record_columns:
        # Its libraries are slow to import.
        from sccs_core.sources.omop.record_expressions import RecordExpressions

        rows, failed = RecordExpressions(name, rows, study).evaluate(attrition)
    # These are reported as faults, and their values play no part.
    faulty, rows = rows[failed].assign(failed=True), rows[~failed].assign(failed=False)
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
    supply = ["person", "first_day", "last_day", *(["level"] if exposure.level else [])]
    rows = rows.assign(last_day=last).sort_values(supply)
    if rule.repeats == "once":
        repeated = rows.duplicated(supply)
        attrition.note(f"Repeated records of {name} counted once", int(repeated.sum()))
        rows = rows[~repeated]
    if not (exposure.single_days or exposure.uses_end or exposure.dispensings):
        _warn_of_joined_doses(name, rows, study)
    return pd.concat([rows, faulty]) if len(faulty) else rows


def level_of_records(name: str, rows: pd.DataFrame) -> Covariate:
    key = f"exposures.{name}.level"
    if blank := rows["level"].isna().sum():
        raise SccsError(
            f"{DRUG_EXPOSURE}: {counted(blank, 'row')} with no value for {key}. {FILL_LEVELS}."
        )
    levels = numbered_levels(rows["level"].to_numpy(object))
    if problem := too_many_levels(levels, key):
        raise SccsError(f"The level of {name} in {DRUG_EXPOSURE}: {problem}.")
    return levels


def _last_days(
    name: str, rows: pd.DataFrame, rule: Dispensings, attrition: Attrition
) -> "pd.Series[int]":
    """From the column of the duration if one is named, or else the end date or `days_supply`."""
    first, last = rows["first_day"], rows["last_day"]
    if rule.duration:
        amount = rows["duration"].to_numpy(float, na_value=np.nan)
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
