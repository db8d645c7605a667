"""What may leave the analyst's hands. Every table passes here before anything is made of it."""

from sccs_core.diagnostics.gates import failed_gates
from sccs_core.frames import Results
from sccs_core.results.release.pairs import pairs_for_release
from sccs_core.results.release.rules import blinded, without_small_cells, without_window_events
from sccs_core.study.plan import PRIMARY, Plan, changed, with_added_analyses
from sccs_core.study.schema import Study
from sccs_core.study.variants import overrides_of


def for_release(results: Results, study: Study, overridden: bool) -> Results:
    """`overridden` says that the lock holds a reason to unblind."""
    if study.pairs:
        return pairs_for_release(results, study, overridden, _analyses(results, study))
    return released(results, study, is_blinded(results, study, overridden))


def is_blinded(results: Results, study: Study, overridden: bool) -> bool:
    return study.blind and not overridden and bool(failed_gates(results["diagnostics"], study))


def released(results: Results, study: Study, withhold_estimates: bool) -> Results:
    """Hide the small counts, and then any estimates that are blinded."""
    if study.small_cells:
        results = without_window_events(results) if withhold_estimates else results
        results = without_small_cells(results, study.small_cells, _analyses(results, study))
    return blinded(results) if withhold_estimates else results


def _analyses(results: Results, study: Study) -> Plan:
    """The study of each analysis, for the rules on small counts. The author's come first."""
    if not study.small_cells:
        return {}
    planned = {name: changed(study, override) for name, override in overrides_of(study).items()}
    return with_added_analyses({PRIMARY: study} | planned, results["analyses"])
