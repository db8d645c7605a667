"""The tables that follow from the others: verdicts, absolute risk, adjusted tests, checklist."""

import pandas as pd

from sccs_core.analysis.absolute_risk import attributable_events
from sccs_core.analysis.multiplicity import adjusted_p_values
from sccs_core.analysis.sensitivity.verdicts import asked_rows, verdicts
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.plan.timing import with_timing
from sccs_core.frames import Results
from sccs_core.report.checklist.table import checklist
from sccs_core.report.pair_conclusions import with_pair_conclusions
from sccs_core.results.storage import as_table
from sccs_core.study.overrides import with_added_analyses
from sccs_core.study.plan import PRIMARY, Plan


def with_conclusions(results: Results, plan: Plan, lock: Lock | None = None) -> Results:
    lock = lock or Lock()
    if plan[PRIMARY].pairs:
        return with_pair_conclusions(results, plan, lock)
    results = with_timing(results, plan, lock)
    every, study = with_added_analyses(plan, results["analyses"]), plan[PRIMARY]
    results = {name: _in_order(table, list(every)) for name, table in results.items()}
    asked, tests = asked_rows(results["estimates"], plan, PRIMARY), results["tests"]
    compared = verdicts(results, every)
    derived = {
        "sensitivity": compared,
        "attributable": attributable_events(asked, results["joint_covariances"], study),
        "multiplicity": adjusted_p_values(asked, tests[tests["analysis"] == PRIMARY], study),
    }
    results |= {name: as_table(name, table) for name, table in derived.items()}
    # The checklist also reads the standard errors of the changes, which no table holds.
    answers = checklist(results | ({"sensitivity": compared} if len(compared) else {}), study)
    return results | {"checklist": as_table("checklist", answers)}


def _in_order(table: pd.DataFrame, analyses: list[str]) -> pd.DataFrame:
    """The jobs share out the analyses in turn."""
    if "analysis" not in table or "origin" in table:
        return table
    places = table["analysis"].map(analyses.index).to_numpy(dtype=int)
    return table.iloc[places.argsort(kind="stable")].reset_index(drop=True)
