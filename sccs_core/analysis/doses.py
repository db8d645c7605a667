"""How many doses stand behind each estimate of a main result, or why that is not known.

The denominators describe the primary analysis's population. A secondary analysis may divide by
them only if it studies the same doses, or a subgroup that the table of doses tells apart.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.factors import covariate_key
from sccs_core.estimation.effects import Effect, Scope
from sccs_core.sources.doses_table import DosesGiven, labels_of
from sccs_core.sources.formats.table import Column
from sccs_core.sources.values import picked_by
from sccs_core.study.base import Section
from sccs_core.study.schema import Study
from sccs_core.study.sections.covariates import Bands
from sccs_core.study.sections.population import BLANK, Range, in_words
from sccs_core.text import listed

DOSES_KEY = ["exposure", "dose", "subgroup"]

# A change to any other key may change whose doses are studied, or which.
_OF_EVENTS = {"event_table", "event_codes", "event_types", "event_columns", "outcomes", "only_type"}
_OF_EVENT_COLUMNS = {"event", "event_type"}
_OF_CASES = {"exposed_to", "from_first", "follow_up", "event_deaths_within", "periods"}
_OF_THE_MODEL = {"windows", "windows_by_type", "clip_at_end", "doses", "overlap", "by", "curve"}


class _UnknownError(Exception):
    """Why the number of doses is not known."""


def doses_behind(data: AnalysisData, primary: Study) -> pd.DataFrame:
    """A row for each exposure, dose and subgroup of this analysis that has a risk window."""
    table = DosesGiven(primary) if primary.denominators.doses_table else None
    rows: dict[tuple[str, ...], dict[str, object]] = {}
    for effect in Scope(data, None).exposure_effects():
        key = effect.exposure, effect.dose, effect.subgroup
        if effect.kind == "risk" and key not in rows:
            rows[key] = dict(zip(DOSES_KEY, key, strict=True))
            try:
                _require_same_doses(effect.exposure, data.study, primary)
                count = (
                    _from_table(table, effect, data) if table else _listed(effect, data, primary)
                )
                rows[key]["doses"] = count
            except _UnknownError as reason:
                rows[key]["doses_reason"] = str(reason)
    return pd.DataFrame(list(rows.values()))


def doses_steps(primary: Study) -> pd.DataFrame:
    """The joins, derived columns and filter of the table of doses, as rows for the attrition."""
    source = primary.denominators.doses_table
    views = DosesGiven(primary).views if source and source.has_steps else []
    steps = [step for view in views for step in view.steps()]
    return pd.DataFrame(steps, columns=["step", "records"])


def with_doses_steps(attrition: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """They follow the primary analysis's first row, and change none of its counts.

    They come in this late so that no fit depends on the table of doses.
    """
    if attrition.empty or steps.empty:
        return attrition
    rows = attrition.iloc[[0] * len(steps)]
    rows = rows.assign(step=steps["step"].array, records=steps["records"].array)
    return pd.concat([attrition[:1], rows, attrition[1:]], ignore_index=True)


def listed_doses(given: tuple[int, ...], dose: str, first_only: bool) -> float:
    """From an exposure's list under `denominators.doses`."""
    if not dose and first_only:
        # Later doses have no windows, so none of the events can be theirs.
        dose = "1"
    counted = given[int(dose) - 1 : int(dose)] if dose else given
    return sum(counted) if counted else math.nan


def _require_same_doses(name: str, study: Study, primary: Study) -> None:
    if study.exposures[name].level:
        raise _UnknownError(f"The doses of {name} are not counted by level.")
    if study.population.sample:
        raise _UnknownError("A sample of the cases holds only some of the events after the doses.")
    keys = [
        *_changed("data", study.data, primary.data, {"columns", *_OF_EVENTS}),
        *_changed("data.columns", study.data.columns, primary.data.columns, _OF_EVENT_COLUMNS),
        *_changed("population", study.population, primary.population, {"subgroup", *_OF_CASES}),
    ]
    if name in primary.exposures:
        pair = study.exposures[name], primary.exposures[name]
        keys += _changed(f"exposures.{name}", *pair, {"episodes", "role", "level", *_OF_THE_MODEL})
    keys += [
        f"covariates.{covariate}"
        for covariate in (*study.population.subgroup, *study.exposures[name].by)
        if covariate in primary.covariates
        and study.covariates.get(covariate) != primary.covariates[covariate]
    ]
    if keys:
        raise _UnknownError(
            f"The doses were counted for the primary analysis, and this one changes {listed(keys)}."
        )


def _changed(section: str, now: Section, primary: Section, harmless: set[str]) -> Iterator[str]:
    for key, value in now:
        if key not in harmless and value != getattr(primary, key):
            yield f"{section}.{key}"


def _listed(effect: Effect, data: AnalysisData, primary: Study) -> float:
    name, study = effect.exposure, data.study
    given, exposure = primary.denominators.doses.get(name), study.exposures[name]
    if not given:
        raise _UnknownError(f"denominators.doses has no doses of {name}.")
    if effect.subgroup or study.population.subgroup != primary.population.subgroup:
        raise _UnknownError("A subgroup's doses need denominators.doses_table.")
    first_only = exposure.episodes == "first"
    was_first_only = primary.exposures[name].episodes == "first"
    # A single number is of all the doses that the primary analysis studies.
    if len(given) == 1 and (effect.dose or first_only != was_first_only):
        raise _UnknownError(f"denominators.doses does not list each dose of {name}.")
    if math.isnan(count := listed_doses(given, effect.dose, first_only)):
        raise _UnknownError(f"denominators.doses has no dose {effect.dose} of {name}.")
    return count


def _from_table(table: DosesGiven, effect: Effect, data: AnalysisData) -> float:
    name, study = effect.exposure, data.study
    rows = table.rows_of(name, study.exposures[name])
    if not rows.any():
        raise _UnknownError(f"The table of doses has no row for {name}.")
    rows = _of_dose(table, rows, effect, data)
    for covariate, wanted in study.population.subgroup.items():
        rows &= _in_subgroup(table, covariate, wanted, study.covariates)
    for covariate in study.exposures[name].by:
        label = data.series.covariates[covariate].labels[effect.pattern[covariate_key(covariate)]]
        column = _column(table, covariate, study.covariates)
        is_level = column.blank if label == BLANK else labels_of(column) == label
        _require_one_spelling(covariate, [label], column, is_level)
        rows &= is_level
    if not (count := table.counts[rows].sum()):
        raise _UnknownError(f"The table of doses has no row for this dose and subgroup of {name}.")
    return float(count)


def _of_dose(table: DosesGiven, rows: Bools, effect: Effect, data: AnalysisData) -> Bools:
    name, exposure = effect.exposure, data.study.exposures[effect.exposure]
    dose = effect.dose or ("1" if exposure.episodes == "first" else "")
    if table.numbers is None:
        if dose:
            raise _UnknownError("The table of doses does not number them. Name its column dose.")
        return rows
    if dose:
        rows = rows & (table.numbers == int(dose))
    counted = set(table.numbers[rows].astype(int).tolist())
    if not counted:
        raise _UnknownError(f"The table of doses has no dose {dose} of {name}.")
    if not effect.dose:
        had = set(np.unique(data.series.exposures[name].dose).tolist())
        # Without their numbers, a person's doses count from 1 even where all are boosters.
        lacking = had - counted if exposure.dose_number else {n for n in had if n > max(counted)}
        if lacking:
            raise _UnknownError(
                f"The estimate also holds dose {min(lacking)} of {name}, which the table of doses "
                "does not count for it."
            )
    return rows


def _column(table: DosesGiven, name: str, covariates: Mapping[str, Bands]) -> Column:
    if (column := table.column(name)) is None:
        raise _UnknownError(f"The table of doses has no column {name}.")
    bands = covariates.get(name)
    if bands and bands.cuts and not set(labels_of(column)) <= {"", *bands.levels}:
        raise _UnknownError(
            f"The table of doses has other values of {name} than {listed(bands.levels[:-1])}."
        )
    return column


def _in_subgroup(
    table: DosesGiven, name: str, wanted: tuple[str, ...] | Range, covariates: Mapping[str, Bands]
) -> Bools:
    column, bands = _column(table, name, covariates), covariates.get(name)
    if isinstance(wanted, Range):
        unknown = _UnknownError(f"The table of doses cannot tell {name} {in_words(wanted)}.")
        if bands and bands.cuts:
            if not (labels := _bands_making_up(wanted, bands)):
                raise unknown
            return np.isin(labels_of(column), labels)
        numbers, (lowest, highest) = table.numbers_in(column), wanted.as_numbers
        if wanted.of_dates or (np.isnan(numbers) & ~column.blank).any():
            raise unknown
        return (lowest <= numbers) & (numbers <= highest)
    picked = [
        column.blank if value in ("", BLANK) else picked_by([value], column) for value in wanted
    ]
    for value, rows in zip(wanted, picked, strict=True):
        if not rows.any():
            raise _UnknownError(f"The table of doses has no row with {name} {value or BLANK}.")
    rows = np.logical_or.reduce(picked)
    _require_one_spelling(name, wanted, column, rows)
    return rows


def _require_one_spelling(name: str, values: Sequence[str], column: Column, rows: Bools) -> None:
    """The doses of a row with `m` for `M` would be missed, and the risk would seem higher."""
    # Signs tell values like `<40` and `40+` apart, so only letter case and spaces are passed over.
    spellings = {"".join(value.split()).casefold() for value in values} - {""}
    is_alike = np.array(["".join(text.split()).casefold() in spellings for text in column.values])
    if (is_alike[column.codes] & ~rows).any():
        raise _UnknownError(
            f"The table of doses spells {name} {listed(values, 'or')} in more than one way."
        )


def _bands_making_up(wanted: Range, bands: Bands) -> tuple[str, ...]:
    """The bands that are exactly this range, or none. An age in whole years ends a year later."""
    edges, (lowest, highest) = [-math.inf, *bands.cuts, math.inf], wanted.as_numbers
    if bands.column and math.isfinite(highest):
        return ()
    if not bands.column:
        lowest, highest = lowest if lowest > 0 else -math.inf, highest + 1
    if lowest not in edges or highest not in edges:
        return ()
    return bands.levels[edges.index(lowest) : edges.index(highest)]
