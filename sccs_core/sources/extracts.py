"""What is fetched once for all of a study's analyses: a database's cases, or rows of raw tables."""

from pathlib import Path

from sccs_core.sources.extract_folder import reading
from sccs_core.sources.omop.extract import DatabaseExtract, extract_for
from sccs_core.sources.omop.request import Request
from sccs_core.sources.spark.request import request_digest
from sccs_core.sources.table_extract import TableExtract
from sccs_core.study.plan import PRIMARY, Plan

AnyExtract = DatabaseExtract | TableExtract


def extract_of(plan: Plan) -> AnyExtract | None:
    """A study whose files are read as they are has none."""
    data = next(iter(plan.values())).data
    if data.engine:
        from sccs_core.sources.spark.raw_tables import extract_tables

        return extract_tables(plan)
    return extract_for(plan.values()) if data.database else None


def request_of(plan: Plan) -> Request | str:
    """What an extract for this plan has as its `request`."""
    return Request.of(plan.values()) if plan[PRIMARY].data.database else request_digest(plan)


def stored_extract(folder: Path) -> AnyExtract:
    with reading(folder) as contents:
        is_of_tables = "tables" in contents
    return TableExtract.read(folder) if is_of_tables else DatabaseExtract.read(folder)
