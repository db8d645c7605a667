"""The stages that check a primary analysis. Each imports its own work, which is slow to load."""

from collections.abc import Callable, Iterable

from sccs_core.analysis.runner import AnalysisRun, Stage
from sccs_core.frames import Results


def diagnostics(
    only: Iterable[str] = (), on_crash: Callable[[Exception], None] | None = None
) -> Stage:
    """The stage that runs these diagnostics, or else all of them."""
    from sccs_core.diagnostics.run import diagnose

    return Stage(lambda run: diagnose(run.data, run.study, run.source, only, on_crash))


def _cross_check(run: AnalysisRun) -> Results:
    from sccs_core.analysis.cross_check import comparison

    table = comparison.cross_check(run.data)
    comparison.require_agreement(table)
    return {"cross_check": table}


def _contrasts(run: AnalysisRun) -> Results:
    from sccs_core.analysis.absolute_risk import joint_windows
    from sccs_core.analysis.comparators import comparator_ratios

    tables = {}
    if run.study.comparators:
        tables["comparators"] = comparator_ratios(run.model(), run.study)
    if run.study.interactions:
        tables["joint_covariances"] = joint_windows(run.model(), run.study)
    return tables


CROSS_CHECK = Stage(_cross_check)
CONTRASTS = Stage(_contrasts)
"""What needs the fit's covariance: ratios to comparators, and the excess in joint windows."""
