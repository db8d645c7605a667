"""What may leave the analyst's hands. Every table passes here before anything is made of it."""

from sccs_core.diagnostics.gates import failed_gates
from sccs_core.frames import Results
from sccs_core.results.release.pairs import pairs_for_release
from sccs_core.results.release.rules import blinded, without_small_cells, without_window_events
from sccs_core.study.plan import PRIMARY, Plan, with_added_analyses
from sccs_core.study.schema import Study


def for_release(results: Results, plan: Plan, overridden: bool) -> Results:
    """`overridden` says that the lock holds a reason to unblind."""
    study = plan[PRIMARY]
    if study.pairs:
        return pairs_for_release(results, study, overridden, _analyses(results, plan))
    return released(results, plan, is_blinded(results, study, overridden))


def is_blinded(results: Results, study: Study, overridden: bool) -> bool:
    return study.blind and not overridden and bool(failed_gates(results["diagnostics"], study))


def released(results: Results, plan: Plan, withhold_estimates: bool) -> Results:
    """Hide the small counts, and then any estimates that are blinded."""
    if policy := plan[PRIMARY].small_cells:
        results = without_window_events(results) if withhold_estimates else results
        results = without_small_cells(results, policy, _analyses(results, plan))
    return blinded(results) if withhold_estimates else results


def _analyses(results: Results, plan: Plan) -> Plan:
    """The study of each analysis, for the rules on small counts. The author's come first."""
    return with_added_analyses(plan, results["analyses"]) if plan[PRIMARY].small_cells else {}
