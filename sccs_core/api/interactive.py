"""The release rules, for the commands that show results without the workflow."""

from pathlib import Path

from sccs_core.analysis.runner import COUNTS, AnalysisRun, diagnostics, run_analysis
from sccs_core.audit.plan.lock import Lock
from sccs_core.diagnostics.gates import GATES, failed_gates
from sccs_core.frames import Results
from sccs_core.results.release import released
from sccs_core.results.release.rules import why_blinded
from sccs_core.results.storage import as_table, combined
from sccs_core.study.plan import PRIMARY


def released_counts(primary: AnalysisRun, is_blinded: bool = False) -> Results:
    """The attrition, cases and window counts, without those that `small_cells` hides."""
    counts = combined([(PRIMARY, run_analysis(primary, COUNTS))])
    return released(counts, {PRIMARY: primary.study}, is_blinded)


def reason_to_withhold(path: Path, primary: AnalysisRun) -> str:
    """Why the estimates of the study in this file are blinded. Empty if they are not."""
    study = primary.study
    if not study.blind or Lock.beside(path).unblinding_reason:
        return ""
    rows = as_table("diagnostics", run_analysis(primary, diagnostics(GATES))["diagnostics"])
    return why_blinded(rows, study) if failed_gates(rows, study) else ""
