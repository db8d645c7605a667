"""`data.database`, and the concepts and cohorts by which a study picks its records."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from sccs_core.study.base import Messages, Name, Section, shorthand, single_as_list
from sccs_core.study.cdm import COHORT, VOCABULARY
from sccs_core.study.sources import ENDINGS, StudyPath, parts_in

Id = Annotated[int, Field(ge=1, lt=2**63)]
Ids = Annotated[
    tuple[Id, ...],
    BeforeValidator(single_as_list, json_schema_input_type=int | list[int]),
    AfterValidator(lambda ids: tuple(dict.fromkeys(ids))),
]
DrugTable = Literal["drug_era", "drug_exposure"]


def _variable(name: str) -> str:
    # The value is not quoted back, since it may be the connection string itself.
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError(
            "it is the name of an environment variable, like CDM_CONNECTION. Put the connection "
            "string in that variable, and never in the study file"
        )
    return name


Variable = Annotated[Name, AfterValidator(_variable)]


class Database(Section):
    """A database in the OMOP common data model. Its path alone may stand here."""

    path: StudyPath | None = None
    """A folder of CSV or Parquet files, or a DuckDB file, relative to the study file."""
    connection_variable: Variable | None = None
    """Instead of `path`: the environment variable with a PostgreSQL connection string. For Spark it
    holds the address of a Spark Connect server, and can stand beside `path`."""
    engine: Literal["duckdb", "postgresql", "spark"] | None = None
    """What selects the cases. By default DuckDB for a `path`, and else PostgreSQL."""
    release: Name | None = None
    """A name for this version of the data. A server is read afresh when it changes."""
    catalog: Name | None = None
    """For a Spark server, the catalog that holds the schemas. By default the server's own."""
    cdm_schema: Name | None = None
    """The schema of the model's tables. By default the connection's own."""
    vocabulary_schema: Name | None = None
    """The schema of `concept` and `concept_ancestor`. By default `cdm_schema`."""
    cohort_schema: Name | None = None
    """The schema of the cohort table. By default `cdm_schema`."""
    cohort_table: Name = COHORT
    """The table that holds the cohorts."""
    condition_table: Literal["condition_era", "condition_occurrence"] = "condition_era"
    """The table in which the outcomes' concepts are looked up."""
    drug_table: DrugTable | None = None
    """The table in which the exposures' concepts are looked up. By default `drug_era`, or
    `drug_exposure` for an exposure of which nobody has an era."""
    deaths: bool = False
    """Whether to read the table `death`. Without it, any early end of observation counts as one."""

    def unmet_conditions(self) -> Messages:
        places = bool(self.path) + bool(self.connection_variable)
        if not places or (places > 1 and self.engine != "spark"):
            yield "give either path or connection_variable"
        elif self.engine == "duckdb" and not self.path:
            yield "DuckDB reads a folder or a file. Give path in place of connection_variable"
        elif self.engine == "postgresql" and self.path:
            yield "PostgreSQL is a server. Give connection_variable in place of path"
        if self.catalog and (self.engine != "spark" or self.path or not self.cdm_schema):
            yield "catalog is for a Spark server. Give engine: spark and cdm_schema, and no path"
        if self.connection_variable and not self.path and not self.release:
            yield (
                "a server cannot tell when its data change, so the study has to. Name this "
                "database and its version under release, like release: claims 2025-06"
            )

    @property
    def engine_name(self) -> str:
        return self.engine or ("duckdb" if self.path else "postgresql")

    def name_of(self, table: str) -> str:
        return self.cohort_table if table == COHORT else table

    def schema_of(self, table: str) -> str | None:
        if table in VOCABULARY:
            return self.vocabulary_schema or self.cdm_schema
        return (table == COHORT and self.cohort_schema) or self.cdm_schema

    def matches(self, table: str) -> list[Path]:
        """In a folder, what is named after the table: a file, or a folder of parts."""
        if not self.path or not self.path.is_dir():
            return []
        name = self.name_of(table).lower()
        return sorted(
            path
            for path in self.path.iterdir()
            if path.name.lower() in (name + ending for ending in ENDINGS)
            or (path.name.lower() == name and path.is_dir())
        )

    def files(self, table: str) -> list[Path]:
        """The files that hold the table. A server has none."""
        if self.path and self.path.is_file():
            log = self.path.with_name(f"{self.path.name}.wal")
            return [self.path, log] if log.is_file() else [self.path]
        return [
            file
            for path in self.matches(table)
            for file in (parts_in(path) if path.is_dir() else [path])
        ]


WrittenDatabase = Annotated[Database, shorthand("path", str | Path, Database | str)]


def reads_deaths(written: object) -> bool:
    """Of a database that is not yet validated, whose faults are reported when it is."""
    settings = dict(written) if isinstance(written, dict | Database) else {}
    with suppress(ValidationError):
        return TypeAdapter(bool).validate_python(settings.get("deaths"))
    return False


def unmet_concept_conditions(
    concepts: tuple[int, ...], descendants: bool, exclude: tuple[int, ...]
) -> Messages:
    if descendants and not concepts:
        yield "only a database's concepts have descendants. Give concepts, or remove descendants"
    if exclude and not descendants:
        yield "exclude takes concepts out of the descendants. Set descendants: true, or remove it"
    for concept in filter(exclude.__contains__, concepts):
        yield f"{concept} stands under both concepts and exclude. Remove it from one"


class Outcome(Section):
    """The records that are events. A plain list in place of this section means `concepts`."""

    concepts: Ids = ()
    """Concepts of the condition table."""
    descendants: bool = False
    """Whether the concepts' descendants in `concept_ancestor` count too."""
    exclude: Ids = ()
    """Concepts to take out of those descendants, each with its own descendants."""
    cohorts: Ids = ()
    """Instead of concepts: cohorts, each of whose entries is an event on its first day."""

    def unmet_conditions(self) -> Messages:
        if bool(self.concepts) == bool(self.cohorts):
            yield "give either concepts or cohorts"
        yield from unmet_concept_conditions(self.concepts, self.descendants, self.exclude)


WrittenOutcome = Annotated[
    Outcome, shorthand("concepts", str | int | list | tuple, Outcome | int | list[int])
]
