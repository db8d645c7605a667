"""What a study's analyses ask of the raw tables that Spark reads."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

from sccs_core.sources.tables import columns_used, event_columns
from sccs_core.study.description import described
from sccs_core.study.plan import Plan
from sccs_core.study.schema import Study
from sccs_core.study.sources import Source, keyed_sources
from sccs_core.study.spark_tables import spark_tables

_READING = {"date_order", "decimal_mark", "latest_year", "missing_values", "partial_dates"}
_READING |= {"time_zone", "only_cases"}


class Use(NamedTuple):
    """A table of people, at one place of one analysis."""

    source: Source
    key: str
    study: Study
    case: str
    columns: list[str]
    """All that the analysis looks for in the table's file."""


def uses_in(plan: Plan) -> Iterator[Use]:
    for study in plan.values():
        columns = columns_used(study, described(plan))
        keys = {id(source): key for key, source in keyed_sources(study)}
        for source, case in spark_tables(study):
            yield Use(source, keys[id(source)], study, case, columns[source.plain])


def request_digest(plan: Plan) -> str:
    """It holds no folder, so a bundle asks the same, and no window, which needs no other rows."""
    asked = {repr(_asked(use)) for use in uses_in(plan)}
    return hashlib.sha256(repr(sorted(asked)).encode()).hexdigest()


def _asked(use: Use) -> list[object]:
    data = use.study.data
    asked = [use.key, _steps(use.source), use.case, sorted(set(use.columns))]
    asked.append(data.model_dump_json(include=_READING))
    if data.only_cases:
        asked += [event_columns(data), data.columns.type_columns]
        for codes in (data.event_codes or {}).values():
            asked += [codes.values, codes.table and (_steps(codes.table), codes.table.column)]
    return asked


def _steps(source: Source) -> object:
    joins = [(_steps(join), join.by, join.columns, join.unmatched) for join in source.join]
    return source.file.name, source.sheet, source.encoding, joins, source.derive, source.where
