"""Applies each table's rule for small counts. The rules themselves are in `results/tables/`."""

from collections.abc import Mapping

from sccs_core.frames import Results
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.tables import TABLES
from sccs_core.study.schema import Study
from sccs_core.study.sections.report import SmallCells


def without_small_cells(
    results: Results, policy: SmallCells, studies: Mapping[str, Study] | None = None
) -> Results:
    """`studies` has each analysis's study, in order of precedence."""
    small = SmallCounts(results, policy, studies or {})
    return {name: TABLES[name].small_counts.apply(rows, small) for name, rows in results.items()}
