"""One extraction from raw tables for all analyses. Spark leaves behind the rows that none needs.

The rows that come back then take the steps that a file's rows take. Of the rows that `where` leaves
out, one comes back for each reason and each key of a join, and stands for the others in the counts.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.sources.spark.conditions import Conditions, may_hold
from sccs_core.sources.spark.request import Use, request_digest, uses_in
from sccs_core.sources.spark.session import open_spark
from sccs_core.sources.spark.table import SparkTable, as_view, parts_of
from sccs_core.sources.table_extract import Fetched, TableExtract
from sccs_core.study.plan import Plan
from sccs_core.study.sources import Join
from sccs_core.text import listed

MAX_FETCHED_ROWS = 200_000_000


def extract_tables(plan: Plan) -> TableExtract:
    data, uses = next(iter(plan.values())).data, defaultdict[Path, list[Use]](list)
    for use in uses_in(plan):
        uses[use.source.file].append(use)
    _require_distinct_names(list(uses))
    # What is wrong with a file is told before Spark is started.
    parts = {path: parts_of(path) for path in uses}
    with open_spark(data.connection_variable) as spark:
        tables = {
            path: SparkTable(
                spark,
                parts[path],
                [name for use in of_file for name in use.columns],
                of_file[0].case,
            )
            for path, of_file in uses.items()
        }
        cases = _cases(tables, uses) if data.only_cases else None
        fetched = {path.name: _fetch(tables[path], uses[path], cases) for path in uses}
        return TableExtract(request_digest(plan), fetched, f"Spark {spark.version}")


def _require_distinct_names(paths: list[Path]) -> None:
    for path in paths:
        if len(alike := [str(other) for other in paths if other.name == path.name]) > 1:
            raise SccsError(
                f"{listed(alike)} have the same name, by which an extract knows a table. Rename "
                "one, or write the same path if they are one table."
            )


def _cases(tables: dict[Path, SparkTable], uses: dict[Path, list[Use]]) -> str:
    """A view of each `person` who can have an event in any analysis."""
    selects = []
    for path, table in tables.items():
        if not table.case or any(table.stored([use.case]) != [table.case] for use in uses[path]):
            raise SccsError(
                f"{path}: data.only_cases needs one stored column that says whose a row is, and "
                f"the study names {listed(dict.fromkeys(repr(use.case) for use in uses[path]))}. "
                "Check the name, or remove only_cases."
            )
        conditions = Conditions(table)
        of_events = [use for use in uses[path] if use.source is _events_of(use)]
        if tests := dict.fromkeys(may_hold(conditions.event(use)) for use in of_events):
            rows = f"SELECT t.* FROM {conditions.source(table.view)} WHERE {' OR '.join(tests)}"
            selects.append(f"SELECT {table.person} AS person FROM ({rows})")
    spark = next(iter(tables.values())).spark
    people = f"SELECT DISTINCT person FROM ({' UNION ALL '.join(selects)})"
    # As a table of values, they are not selected anew for each query.
    cases = spark.sql(f"{people} LIMIT {MAX_FETCHED_ROWS}").toArrow()
    if not len(cases):
        raise SccsError(
            "No row can be an event, so data.only_cases leaves nobody. Check the codes, and any "
            "where of the table of events."
        )
    return as_view(spark.createDataFrame(cases))


def _events_of(use: Use) -> object:
    return use.study.data.event_table or use.study.data


def _fetch(table: SparkTable, uses: list[Use], cases: str | None) -> Fetched:
    spark, view, other_people = table.spark, table.view, 0
    is_of_people = any(use.source is use.study.data for use in uses)
    if cases:
        named = f"(SELECT *, {table.person} AS person FROM {view}) AS t LEFT JOIN {cases} AS c"
        named += " ON t.person = c.person"
        is_wanted = "c.person IS NOT NULL OR t.person IS NULL"
        if is_of_people:
            others = f"SELECT count(DISTINCT t.person) FROM {named} WHERE NOT ({is_wanted})"
            other_people = spark.sql(others).first()[0]
        view = as_view(spark.sql(f"SELECT t.* FROM {named} WHERE {is_wanted}"))
    cells = table.cells(table.names)
    queries = [f"SELECT {', '.join(cells)}, place, 1L AS stands_for FROM {view}"]
    # The attrition names the people whom data.where leaves out, so it needs all of their rows.
    if not is_of_people and all(u.source.where and not isinstance(u.source, Join) for u in uses):
        queries = _filtered(table, uses, view)
    rows = " UNION ALL ".join(queries)
    if sum(table.parts.rows.values()) > MAX_FETCHED_ROWS:
        _require_few(table, spark.sql(rows).count(), bool(cases))
    fetched = table.of_rows(spark.sql(rows).toArrow(), is_whole=not cases and len(queries) == 1)
    return replace(fetched, other_people=other_people)


def _filtered(table: SparkTable, uses: list[Use], view: str) -> list[str]:
    """The queries of the rows that any use may keep, and of those that stand for the rest."""
    conditions, cells = Conditions(table), table.cells(table.names)
    answers = {sql: f"a{place}" for place, sql in enumerate(set(map(conditions.where, uses)))}
    named = ", ".join(f"{sql} AS {name}" for sql, name in answers.items())
    judged = f"(SELECT t.*, {named} FROM {conditions.source(view)})"
    is_kept = " OR ".join(map(may_hold, answers.values()))
    keys = table.stored([name for use in uses for join in use.source.join for name in join.by])
    first = ", ".join(f"min_by({cell}, place)" for cell in cells)
    return [
        f"SELECT {', '.join(cells)}, place, 1L AS stands_for FROM {judged} WHERE {is_kept}",
        f"SELECT {first}, min(place), count(*) FROM {judged} WHERE NOT ({is_kept}) "
        f"GROUP BY {', '.join([*answers.values(), *table.cells(keys)])}",
    ]


def _require_few(table: SparkTable, rows: int, only_cases: bool) -> None:
    if rows > MAX_FETCHED_ROWS:
        cure = "Give" if only_cases else "Set data.only_cases: true, or give"
        raise SccsError(
            f"{table.path}: the study needs {rows:,} of its rows, and {MAX_FETCHED_ROWS:,} can be "
            f"fetched of one table. {cure} each use of it a where that keeps only its codes."
        )
