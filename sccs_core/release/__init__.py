"""What may leave the analyst's hands. Every table passes here before anything is made of it."""

from sccs_core.analysis.results import Results
from sccs_core.release.blinding import blinded, holding_back
from sccs_core.release.pairs import pairs_for_release
from sccs_core.release.small_cells import without_small_cells
from sccs_core.study.schema import Study


def for_release(results: Results, study: Study, overridden: bool) -> Results:
    """`overridden` says that the lock holds a reason to unblind."""
    if study.pairs:
        return pairs_for_release(results, study, overridden)
    is_blinded = study.blind and not overridden and holding_back(results["diagnostics"], study)
    return released(results, study, bool(is_blinded))


def released(results: Results, study: Study, is_blinded: bool) -> Results:
    if study.small_cells:
        results = without_small_cells(results, study.small_cells)
    return blinded(results) if is_blinded else results
