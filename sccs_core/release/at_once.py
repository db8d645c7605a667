"""The same rules, for the commands that show results without the workflow."""

from pathlib import Path

from sccs_core.analysis.formatted import Formatted
from sccs_core.analysis.results import Results, as_table, combined
from sccs_core.analysis.stages import describe
from sccs_core.audit.lock import Lock
from sccs_core.checks.diagnostics.gates import GATES, holding_back
from sccs_core.release import released
from sccs_core.release.blinding import why_blinded
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study


def shown_counts(primary: Formatted, is_blinded: bool = False) -> Results:
    """The attrition, cases and window counts, without those that `small_cells` hides."""
    return released(combined([(PRIMARY, describe(primary))]), primary.study, is_blinded)


def reason_to_withhold(path: Path, study: Study, primary: Formatted) -> str:
    """Why the estimates of the study in this file are blinded. Empty if they are not."""
    if not study.blind or Lock.beside(path).unblinding_reason:
        return ""
    from sccs_core.checks.diagnostics.run import diagnose

    rows = as_table("diagnostics", diagnose(primary, study, only=GATES)["diagnostics"])
    return why_blinded(rows, study) if holding_back(rows, study) else ""
