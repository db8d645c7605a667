"""Which records of a database make each outcome and exposure, and which tables hold them."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sccs_core.errors import SccsError
from sccs_core.study import cdm

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


class ConceptSet(NamedTuple):
    """Concepts or cohorts of one table, as the study file states them."""

    table: str
    ids: tuple[int, ...]
    descendants: bool = False
    excluded: tuple[int, ...] = ()

    @property
    def records(self) -> list[tuple[str, int]]:
        return [(self.table, number) for number in self.ids]

    @property
    def ancestors(self) -> tuple[int, ...]:
        """The concepts whose descendants have to be looked up."""
        return (*self.ids, *self.excluded) if self.descendants else ()


def outcome_set(study: "Study", label: str) -> ConceptSet:
    outcome, database = study.data.outcomes[label], study.data.database
    table = database.condition_table if database and outcome.concepts else cdm.COHORT
    ids = outcome.concepts or outcome.cohorts
    return ConceptSet(table, ids, outcome.descendants, outcome.exclude)


def exposure_set(study: "Study", name: str) -> ConceptSet:
    """Where the study states no table, this is the one that is tried first."""
    exposure = study.exposures[name]
    table = stated_table(study, name) or cdm.DRUG_ERA
    return ConceptSet(table, exposure.ids, exposure.descendants, exposure.exclude)


def stated_table(study: "Study", name: str) -> str | None:
    exposure, database = study.exposures[name], study.data.database
    if exposure.cohorts:
        return cdm.COHORT
    return exposure.drug_table or (database.drug_table if database else None)


def fallback_note(name: str) -> str:
    """The attrition's row for an exposure that states no table, and has no era."""
    return f"{name} has no record in drug_era, and was read from drug_exposure"


def required_tables(study: "Study") -> set[str]:
    database = study.data.database
    assert database is not None
    sets = [outcome_set(study, label) for label in study.data.outcomes]
    tables = {cdm.PERSON, cdm.OBSERVATION_PERIOD, *(chosen.table for chosen in sets)}
    tables |= {table for table, _ in study.span_ids}
    tables |= {table for name in study.exposures if (table := stated_table(study, name))}
    sets += [exposure_set(study, name) for name in study.exposures]
    others = study.other_drugs
    if any(chosen.descendants for chosen in sets) or (others and others.descendants):
        tables.add(cdm.CONCEPT_ANCESTOR)
    return (
        tables | ({cdm.DRUG_ERA} if others else set()) | ({cdm.DEATH} if database.deaths else set())
    )


def tables_on_demand(study: "Study") -> set[str]:
    """The tables that are read only where the data call for them, and if they are there."""
    stated = {stated_table(study, name) for name in study.exposures}
    tables = {cdm.DRUG_EXPOSURE} if None in stated else set()
    if study.other_drugs and stated & {None, cdm.DRUG_EXPOSURE}:
        tables.add(cdm.CONCEPT_ANCESTOR)
    return tables - required_tables(study)


def files_on_demand(study: "Study") -> set[Path]:
    database, files = study.data.database, set[Path]()
    if database and database.path and database.path.is_dir():
        for table in tables_on_demand(study):
            # A table that the study can do without does not stop it.
            with suppress(SccsError):
                files.update(database.files(table))
    return files


def database_files(study: "Study") -> list[Path]:
    """Every file that the extraction can read."""
    database = study.data.database
    assert database is not None
    tables = required_tables(study) | {cdm.CONCEPT}
    tables |= {exposure_set(study, name).table for name in study.exposures}
    files = {file for table in tables for file in database.files(table)}
    return sorted(files | files_on_demand(study))
