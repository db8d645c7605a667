"""Simulated people and events as the tables of an OMOP database."""

from collections import defaultdict

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.simulation.cohort import Cohort
from sccs_core.sources.series import Events
from sccs_core.sources.tables import Frames
from sccs_core.study import cdm

_GENDERS = {label: concept for concept, label in cdm.SEXES.items()}


def database_tables(
    cohort: Cohort, events: Events, death: Ints, generator: np.random.Generator
) -> Frames:
    """The tables have only the columns that a study reads. A death ends the observation period."""
    study, plan = cohort.scenario.study, cohort.scenario.plan
    database = study.data.database
    assert database is not None
    if not database.path or database.path.is_file() or database.path.suffix in (".duckdb", ".db"):
        raise SccsError("A simulated database is a folder. Name one in data.database.path.")
    everyone, end = np.arange(len(cohort)), np.minimum(cohort.end, death)
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    names: dict[int, str] = {}

    def add(table: str, person: Ints, ids: tuple[int, ...], first: Ints, last: Ints) -> None:
        dates = {"first_day": first, "last_day": last}
        columns = {key: _dates(days + cohort.origin[person]) for key, days in dates.items()}
        picked = {"id": generator.choice(ids, len(person))} if ids else {}
        parts[table].append(pd.DataFrame({"person": person + 1, **picked, **columns}))

    parts[cdm.PERSON].append(_people(cohort))
    add(cdm.OBSERVATION_PERIOD, everyone, (), cohort.start, end)
    for name, exposure in study.exposures.items():
        eras = cohort.courses[name].until(end, exposure)
        last = np.minimum(eras.end, end[eras.period])
        add(exposure.era_table, eras.period, exposure.ids, eras.start, last)
        names |= dict.fromkeys(exposure.concepts, name)
    databases = [other.data.database for other in plan.values() if other.data.database]
    for kind, (label, outcome) in enumerate(study.data.outcomes.items()):
        rows = events[events.type == kind]
        conditions = sorted({other.condition_table for other in databases})
        for table in conditions if outcome.concepts else [cdm.COHORT]:
            add(table, rows.period, outcome.concepts or outcome.cohorts, rows.day, rows.day)
        names |= dict.fromkeys(outcome.concepts, label)
    for nesting in sorted({other.population.nesting_cohort or 0 for other in plan.values()} - {0}):
        add(cdm.COHORT, everyone, (nesting,), cohort.start, end)
    parts[cdm.CONCEPT].append(pd.DataFrame({"id": list(names), "name": list(names.values())}))
    return {
        database.path / f"{database.name_of(table)}.csv": _as_table(table, frames)
        for table, frames in parts.items()
    }


def _people(cohort: Cohort) -> pd.DataFrame:
    labels = list(cohort.scenario.covariates[cdm.SEX])
    if unknown := [sex for sex in labels if sex not in _GENDERS and not sex.isdecimal()]:
        raise SccsError(
            f"simulation.covariates.{cdm.SEX} has {unknown[0]!r}. Use female, male or a "
            "concept's number."
        )
    genders = np.array([_GENDERS.get(label) or int(label) for label in labels])
    birth = pd.DatetimeIndex(cohort.origin.astype("datetime64[D]"))
    return pd.DataFrame(
        {"person": np.arange(len(cohort)) + 1, "sex": genders[cohort.covariates[cdm.SEX]]}
        | {"birth_year": birth.year, "birth_month": birth.month, "birth_day": birth.day}
    )


def _dates(days: Ints) -> list[str]:
    return days.astype("datetime64[D]").astype(str).tolist()


def _as_table(table: str, frames: list[pd.DataFrame]) -> pd.DataFrame:
    columns = cdm.COLUMNS[table]
    rows = pd.concat(frames)[list(columns)].sort_values(list(columns), ignore_index=True)
    return rows.rename(columns=columns)
