"""The queries of an extraction, each written once for all engines."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import Literal, NamedTuple

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import day_number
from sccs_core.sources.omop.contract import Columns, Query, Relation, quoted
from sccs_core.sources.omop.request import Frame, Request, ids_by_table
from sccs_core.study.cdm import (
    COHORT,
    COLUMNS,
    CONCEPT,
    CONCEPT_ANCESTOR,
    DATES,
    DAYS_SUPPLY,
    DEATH,
    DRUG_ERA,
    DRUG_EXPOSURE,
    FRACTIONS,
    OBSERVATION_PERIOD,
    PERSON,
    TEXTS,
    VOCABULARY,
)
from sccs_core.study.sections.database import Database

ENDLESS = 3_000_000
"""The day that stands for the date `infinity`. It is later than 9999-12-31."""

Tables = Mapping[str, str]
"""Each table of the model as a subquery with our names for its columns."""


class Part(NamedTuple):
    """A part of the extract."""

    name: str
    columns: tuple[str, ...]
    query: Query


def missing_table(database: Database, table: str) -> SccsError:
    name, schema = database.name_of(table), database.schema_of(table)
    if database.path and not database.path.is_file():
        return SccsError(
            f"{database.path}: the table {name} is missing. Add it as {name}.csv, as "
            f"{name}.parquet, or as a folder of such parts."
        )
    keys = "cohort_schema and cohort_table" if table == COHORT else "cdm_schema"
    keys += " and vocabulary_schema" if table in VOCABULARY else ""
    keys += " and catalog" if database.engine_name == "spark" else ""
    where = f"the schema {schema!r}" if schema else "its default schema"
    return SccsError(
        f"The database has no table {name!r} in {where}. Check data.database.{keys}, letter case "
        "included."
    )


def with_aliases(
    database: Database, table: str, relation: Relation, columns: Columns, named: Collection[str]
) -> str:
    """A subquery with the short names of `cdm.COLUMNS`, in which dates are days since 1970.

    `named` are the columns that the study itself names, none of which may be absent.
    """
    spelt_as, selected = {name.lower(): name for name in relation.columns}, []
    for alias, name in columns.items():
        where = f"The table {database.name_of(table)}"
        if name == DAYS_SUPPLY and name not in (*spelt_as, *named):
            selected.append(f"CAST(NULL AS BIGINT) AS {alias}")
            continue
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
    """The date `infinity` has a vast year or none. Engines share no other test for it."""
    day = f"CAST({column} AS DATE)"
    is_infinite = f"COALESCE(ABS(EXTRACT(YEAR FROM {day})), 1e6) >= 1e6"
    return (
        f"CASE WHEN {day} > DATE '9999-12-31' AND {is_infinite} THEN {ENDLESS} "
        f"WHEN {day} < DATE '0001-01-01' AND {is_infinite} THEN -{ENDLESS} "
        f"ELSE DATE_DIFF('day', DATE '1970-01-01', {day}) END"
    )


class _Values:
    """Collects a query's parameters, and returns the SQL placeholder of each."""

    def __init__(self) -> None:
        self.bound: list[int | list[int]] = []

    def number(self, value: int) -> str:
        self.bound.append(value)
        return f"CAST(${len(self.bound)} AS BIGINT)"

    def among(self, ids: Sequence[int]) -> str:
        self.bound.append(list(ids))
        return f"IN (${len(self.bound)})"


def queries(request: Request, tables: Tables, last_year: int) -> Iterator[Part]:
    """The request's sets have to be spelt out. A date after `last_year` is a placeholder."""
    people = [PERSON, OBSERVATION_PERIOD, *([DEATH] if request.deaths else [])]
    wanted: dict[str, list[int]] = {table: [] for table in people}
    for table, ids in (wanted | request.record_tables).items():
        if table not in tables:
            # A database can lack drug_era, where drug_exposure has taken its place.
            continue
        details = request.drug_details if table == DRUG_EXPOSURE else ()
        columns = tuple(dict.fromkeys([*COLUMNS[table], *details]))
        yield Part(table, columns, _of_cases(request, tables, table, columns, ids))
        if ids:
            yield totals(tables, table, ids)
    if CONCEPT in tables:
        yield Part(CONCEPT, ("id", "name"), _names(request, tables))
    yield Part("database_end", ("last_day",), _database_end(tables, last_year))
    for place, frame in enumerate(request.frames):
        yield Part(f"population_{place}", ("people", "registered"), _population(tables, frame))


def hierarchy(
    tables: Tables, name: str, column: Literal["ancestor", "id"], ids: Sequence[int]
) -> Part:
    """The descendants of these ancestors, or with the column `id` the ancestors of these."""
    values = _Values()
    text = (
        "SELECT DISTINCT CAST(ancestor AS BIGINT), CAST(id AS BIGINT) "
        f"FROM {tables[CONCEPT_ANCESTOR]} AS a WHERE {column} {values.among(ids)} "
        "AND ancestor IS NOT NULL AND id IS NOT NULL"
    )
    return Part(name, ("ancestor", "id"), Query(text, values.bound))


def _typed(name: str) -> str:
    if name in TEXTS:
        return f"NULLIF(TRIM(CAST({name} AS VARCHAR)), '')"
    return f"CAST({name} AS {'DOUBLE PRECISION' if name in FRACTIONS else 'BIGINT'})"


def _of_cases(
    request: Request, tables: Tables, table: str, names: Sequence[str], ids: Sequence[int]
) -> Query:
    """The rows of the people who have an outcome."""
    values, columns = _Values(), ", ".join(map(_typed, names))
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


def totals(tables: Tables, table: str, ids: Sequence[int]) -> Part:
    """Over everyone: which ids occur, and between which days."""
    values, last = _Values(), "last_day" if "last_day" in COLUMNS[table] else "first_day"
    further = {}
    if table == DRUG_EXPOSURE:
        last = f"GREATEST(first_day, COALESCE(last_day, first_day + {_typed(DAYS_SUPPLY)} - 1))"
        further = {"last_start": "MAX(first_day)"}
    columns = {
        "id": "CAST(id AS BIGINT)",
        "first_day": "MIN(first_day)",
        "last_day": f"MAX({last})",
        "without_person": "COUNT(*) - COUNT(person)",
    } | further
    text = (
        f"SELECT {', '.join(columns.values())} "
        f"FROM {tables[table]} AS t WHERE id {values.among(ids)} GROUP BY id"
    )
    return Part(f"{table}_totals", tuple(columns), Query(text, values.bound))


def _names(request: Request, tables: Tables) -> Query:
    values = _Values()
    records = sorted({*request.outcomes, *request.eras})
    ids = [number for table, number in records if table != COHORT]
    ids += sorted(set(request.ancestors) - set(ids))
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
