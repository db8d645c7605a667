"""Applies each table's rules for blinding and for small counts. `results/tables/` declares them.

A blinded study shows its design, its totals, its power and its diagnostics' answers. It shows no
number that depends on when events fell within observation.
"""

from collections.abc import Mapping

import pandas as pd

from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.frames import Results
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.tables import TABLES
from sccs_core.results.withholding import Rows, column_for
from sccs_core.study.schema import Study
from sccs_core.study.sections.report import SmallCells
from sccs_core.study.windows import BASELINE
from sccs_core.text import listed


def without_small_cells(
    results: Results, policy: SmallCells, studies: Mapping[str, Study] | None = None
) -> Results:
    """`studies` has each analysis's study, in order of precedence."""
    small = SmallCounts(results, policy, studies or {})
    return {name: TABLES[name].small_counts.apply(rows, small) for name, rows in results.items()}


def blinded(results: Results) -> Results:
    return {name: TABLES[name].blinding.apply(rows) for name, rows in results.items()}


def why_blinded(diagnostics: pd.DataFrame, study: Study) -> str:
    titles = [
        f"{gate.title[0].lower()}{gate.title[1:]} ({gate.item})"
        for gate in map(DIAGNOSTICS.__getitem__, failed_gates(diagnostics, study))
    ]
    # A pair whose own diagnostics have passed can still be waiting for its screen.
    titles = titles or ["the systematic error of the screen's controls"]
    return (
        f"The estimates are withheld until these diagnostics pass: {listed(titles)}. To see them "
        "in spite of that, record a reason with sccs unblind."
    )


def without_window_events(results: Results, rows: Rows = True) -> Results:
    """Make these rows of the counts look as if each case had one event, at baseline.

    A blinded study does this before it hides small counts, since the dashes would otherwise tell
    which windows have few events.
    """
    counts = results["counts"]
    stand_in = counts["cases"].where(counts["kind"] == BASELINE, 0)
    events = counts["events"].mask(column_for(counts, rows), stand_in)
    return results | {"counts": counts.assign(events=events)}
