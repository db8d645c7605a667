"""The queries of an extraction, in the SQL that DuckDB and PostgreSQL share."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from sccs_core.parsing.dates import day_number
from sccs_core.sources.omop.connection import Query
from sccs_core.sources.omop.request import Frame, Request
from sccs_core.study.cdm import COHORT, COLUMNS, CONCEPT, DRUG_ERA, OBSERVATION_PERIOD, PERSON

Tables = Mapping[str, str]
"""Each table of the model as a subquery with our names for its columns."""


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
    for table in (PERSON, OBSERVATION_PERIOD):
        yield table, *_of_cases(request, tables, table, None)
    for table, ids in request.record_tables.items():
        every = table == DRUG_ERA and request.all_drugs
        yield table, *_of_cases(request, tables, table, None if every else ids)
        if ids:
            yield f"{table}_totals", *_totals(tables, table, ids)
    if CONCEPT in tables:
        yield CONCEPT, ("id", "name"), _names(request, tables)
    yield "database_end", ("last_day",), _database_end(tables, last_year)
    for place, frame in enumerate(request.frames):
        yield f"population_{place}", ("people", "registered"), _population(tables, frame)


def _cases(request: Request, tables: Tables, values: _Values) -> str:
    return " UNION ALL ".join(
        f"SELECT person FROM {tables[table]} AS o WHERE id {values.among(ids)}"
        for table, ids in request.outcome_tables.items()
    )


def _of_cases(
    request: Request, tables: Tables, table: str, ids: Sequence[int] | None
) -> tuple[tuple[str, ...], Query]:
    values, columns = _Values(), tuple(COLUMNS[table])
    text = (
        f"SELECT {', '.join(f'CAST({name} AS BIGINT)' for name in columns)} "
        f"FROM {tables[table]} AS t WHERE person IN ({_cases(request, tables, values)})"
    )
    if "id" in columns:
        # Concept 0 stands for whatever could not be mapped.
        text += " AND id <> 0" if ids is None else f" AND id {values.among(ids)}"
    return columns, Query(text, values.bound)


def _totals(tables: Tables, table: str, ids: Sequence[int]) -> tuple[tuple[str, ...], Query]:
    """Over everyone: which ids occur, and between which days."""
    values, last = _Values(), "last_day" if "last_day" in COLUMNS[table] else "first_day"
    text = (
        f"SELECT CAST(id AS BIGINT), MIN(first_day), MAX({last}), "
        "COUNT(*) - COUNT(person) "
        f"FROM {tables[table]} AS t WHERE id {values.among(ids)} GROUP BY id"
    )
    return ("id", "first_day", "last_day", "without_person"), Query(text, values.bound)


def _names(request: Request, tables: Tables) -> Query:
    values = _Values()
    ids = [
        concept
        for table, numbers in request.record_tables.items()
        if table != COHORT
        for concept in numbers
    ]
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
