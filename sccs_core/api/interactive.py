"""The same rules, for the commands that show results without the workflow."""

from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.diagnostics.gates import GATES, failed_gates
from sccs_core.estimation.stages import describe
from sccs_core.frames import Results
from sccs_core.results.release import released
from sccs_core.results.release.blinding import why_blinded
from sccs_core.results.storage import as_table, combined
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study


def shown_counts(primary: AnalysisData, is_blinded: bool = False) -> Results:
    """The attrition, cases and window counts, without those that `small_cells` hides."""
    return released(combined([(PRIMARY, describe(primary))]), primary.study, is_blinded)


def reason_to_withhold(path: Path, study: Study, primary: AnalysisData) -> str:
    """Why the estimates of the study in this file are blinded. Empty if they are not."""
    if not study.blind or Lock.beside(path).unblinding_reason:
        return ""
    from sccs_core.diagnostics.run import diagnose

    rows = as_table("diagnostics", diagnose(primary, study, only=GATES)["diagnostics"])
    return why_blinded(rows, study) if failed_gates(rows, study) else ""
