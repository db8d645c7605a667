"""What analyses ask of a database, in the SQL that DuckDB and PostgreSQL share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple, Protocol, Self

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import day_number
from sccs_core.study.cdm import (
    COHORT,
    COLUMNS,
    CONCEPT,
    DATES,
    DRUG_ERA,
    OBSERVATION_PERIOD,
    PERSON,
    TEXTS,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.database import Database

ROWS_IN_BATCH = 50_000
ENDLESS = 3_000_000
"""The day that stands for the date `infinity`. It is later than 9999-12-31."""

Kind = Literal["number", "date", "other"]
Record = tuple[str, int]
"""A table, and a concept or cohort in it."""
Tables = Mapping[str, str]
"""Each table of the model as a subquery with our names for its columns."""


@dataclass(frozen=True)
class Query:
    text: str
    values: Sequence[int | list[int]] = ()
    """For `$1`, `$2` and so on."""


@dataclass(frozen=True)
class Relation:
    """A table of the database, with the kind of each column."""

    name: str
    """Quoted, for use in a query."""
    columns: Mapping[str, Kind]


class Connection(Protocol):
    """Read-only. Every failure is an `SccsError` that quotes no value and no credential."""

    engine: str
    notes: list[str]
    """What had to be guessed in reading the tables."""

    def find(self, table: str) -> Relation | None: ...

    def batches(self, query: Query) -> Iterator[Sequence[Sequence[Any]]]:
        """The columns of each batch of rows."""


def quoted(*parts: str | None) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts if part)


def full_name(database: Database, table: str) -> str:
    return quoted(database.schema_of(table), database.name_of(table))


def missing_table(database: Database, table: str) -> SccsError:
    name, schema = database.name_of(table), database.schema_of(table)
    if database.path and not database.path.is_file():
        return SccsError(
            f"{database.path}: the table {name} is missing. Add it as {name}.csv, as "
            f"{name}.parquet, or as a folder of such parts."
        )
    keys = "cohort_schema and cohort_table" if table == COHORT else "cdm_schema"
    where = f"the schema {schema!r}" if schema else "its default schema"
    return SccsError(
        f"The database has no table {name!r} in {where}. Check data.database.{keys}, letter case "
        "included."
    )


def with_aliases(database: Database, table: str, relation: Relation) -> str:
    """A subquery with the short names of `cdm.COLUMNS`, in which dates are days since 1970."""
    spelt_as, selected = {name.lower(): name for name in relation.columns}, []
    for alias, name in COLUMNS[table].items():
        where = f"The table {database.name_of(table)}"
        if name not in spelt_as:
            raise SccsError(f"{where} has no column {name}, which OMOP CDM 5.3 and 5.4 do. Add it.")
        column, kind = quoted(spelt_as[name]), relation.columns[spelt_as[name]]
        if alias in DATES:
            if kind != "date":
                raise SccsError(
                    f"{where} holds {name} as text, as numbers or with a time zone, so its days "
                    "are in doubt. Give the column the type DATE."
                )
            column = _in_days(column)
        elif alias not in TEXTS and kind != "number":
            raise SccsError(f"{where} does not hold {name} as numbers. Give it the type BIGINT.")
        selected.append(f"{column} AS {alias}")
    return f"(SELECT {', '.join(selected)} FROM {relation.name})"


def _in_days(column: str) -> str:
    epoch = "DATE '1970-01-01'"
    return (
        f"CASE WHEN isfinite({column}) THEN CAST({column} AS DATE) - {epoch} "
        f"WHEN {column} > {epoch} THEN {ENDLESS} WHEN {column} < {epoch} THEN -{ENDLESS} END"
    )


class Frame(NamedTuple):
    """The time within which a source population is counted."""

    spans: tuple[tuple[int, int], ...]
    nesting_cohort: int
    """0 where there is none."""

    @classmethod
    def of(cls, study: Study) -> Self:
        return cls(study.population.calendar_spans, study.population.nesting_cohort or 0)


@dataclass(frozen=True)
class Request:
    """Everything is sorted, so that the same needs make the same queries."""

    outcomes: tuple[Record, ...]
    eras: tuple[Record, ...]
    all_drugs: bool
    frames: tuple[Frame, ...]

    @classmethod
    def of(cls, studies: Iterable[Study]) -> Self:
        studies = list(studies)
        return cls(
            tuple(sorted({record for study in studies for record in study.outcome_ids})),
            tuple(sorted({record for study in studies for record in study.era_ids})),
            any(study.other_drugs for study in studies),
            tuple(sorted(set(map(Frame.of, studies)))),
        )

    @property
    def record_tables(self) -> dict[str, list[int]]:
        tables = ids_by_table(sorted({*self.outcomes, *self.eras}))
        if self.all_drugs:
            tables.setdefault(DRUG_ERA, [])
        return dict(sorted(tables.items()))

    def covers(self, other: "Request") -> bool:
        return (
            set(other.outcomes) <= set(self.outcomes)
            and set(other.eras) <= set(self.eras)
            and other.all_drugs <= self.all_drugs
            and set(other.frames) <= set(self.frames)
        )


def ids_by_table(records: Iterable[Record]) -> dict[str, list[int]]:
    tables: dict[str, list[int]] = {}
    for table, number in records:
        tables.setdefault(table, []).append(number)
    return tables


class _Values:
    """Collects a query's parameters, and returns the SQL placeholder of each."""

    def __init__(self) -> None:
        self.bound: list[int | list[int]] = []

    def number(self, value: int) -> str:
        self.bound.append(value)
        return f"CAST(${len(self.bound)} AS BIGINT)"

    def among(self, ids: Sequence[int]) -> str:
        self.bound.append(list(ids))
        return f"= ANY(CAST(${len(self.bound)} AS BIGINT[]))"


def queries(
    request: Request, tables: Tables, last_year: int
) -> Iterator[tuple[str, tuple[str, ...], Query]]:
    """Each part of the extract: its name, its columns and its query.

    A date after `last_year` is a placeholder.
    """
    for table, ids in {PERSON: [], OBSERVATION_PERIOD: [], **request.record_tables}.items():
        yield table, tuple(COLUMNS[table]), _of_cases(request, tables, table, ids)
        if ids:
            columns = ("id", "first_day", "last_day", "without_person")
            yield f"{table}_totals", columns, _totals(tables, table, ids)
    if CONCEPT in tables:
        yield CONCEPT, ("id", "name"), _names(request, tables)
    yield "database_end", ("last_day",), _database_end(tables, last_year)
    for place, frame in enumerate(request.frames):
        yield f"population_{place}", ("people", "registered"), _population(tables, frame)


def _of_cases(request: Request, tables: Tables, table: str, ids: Sequence[int]) -> Query:
    """The rows of the people who have an outcome."""
    values = _Values()
    columns = ", ".join(f"CAST({name} AS BIGINT)" for name in COLUMNS[table])
    cases = " UNION ALL ".join(
        f"SELECT person FROM {tables[name]} AS o WHERE id {values.among(outcomes)}"
        for name, outcomes in ids_by_table(request.outcomes).items()
    )
    text = f"SELECT {columns} FROM {tables[table]} AS t WHERE person IN ({cases})"
    if table == DRUG_ERA and request.all_drugs:
        # Concept 0 stands for whatever could not be mapped.
        text += " AND id <> 0"
    elif ids:
        text += f" AND id {values.among(ids)}"
    return Query(text, values.bound)


def _totals(tables: Tables, table: str, ids: Sequence[int]) -> Query:
    """Over everyone: which ids occur, and between which days."""
    values, last = _Values(), "last_day" if "last_day" in COLUMNS[table] else "first_day"
    text = (
        f"SELECT CAST(id AS BIGINT), MIN(first_day), MAX({last}), "
        "COUNT(*) - COUNT(person) "
        f"FROM {tables[table]} AS t WHERE id {values.among(ids)} GROUP BY id"
    )
    return Query(text, values.bound)


def _names(request: Request, tables: Tables) -> Query:
    values = _Values()
    records = sorted({*request.outcomes, *request.eras})
    ids = [number for table, number in records if table != COHORT]
    text = (
        f"SELECT CAST(id AS BIGINT), CAST(name AS VARCHAR) FROM {tables[CONCEPT]} AS c "
        f"WHERE id {values.among(ids)}"
    )
    if request.all_drugs:
        text += f" OR id IN (SELECT DISTINCT id FROM {tables[DRUG_ERA]} AS d)"
    return Query(text, values.bound)


def _database_end(tables: Tables, last_year: int) -> Query:
    values = _Values()
    text = (
        f"SELECT MAX(last_day) FROM {tables[OBSERVATION_PERIOD]} AS p "
        f"WHERE last_day <= {values.number(day_number(date(last_year, 12, 31)))}"
    )
    return Query(text, values.bound)


def _population(tables: Tables, frame: Frame) -> Query:
    values, source = _Values(), f"{tables[OBSERVATION_PERIOD]} AS p"
    first, last = "p.first_day", "p.last_day"
    if frame.nesting_cohort:
        source += (
            f" JOIN {tables[COHORT]} AS n "
            f"ON n.person = p.person AND n.id = {values.number(frame.nesting_cohort)}"
        )
        first, last = f"{first}, n.first_day", f"{last}, n.last_day"
    observed = " OR ".join(
        f"GREATEST({first}, {values.number(start)}) <= LEAST({last}, {values.number(end)})"
        for start, end in frame.spans
    )
    text = (
        f"SELECT COUNT(DISTINCT p.person), COUNT(DISTINCT r.person) FROM {source} "
        f"LEFT JOIN {tables[PERSON]} AS r ON r.person = p.person "
        f"WHERE p.first_day <= p.last_day AND ({observed})"
    )
    return Query(text, values.bound)
