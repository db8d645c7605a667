"""The same rules, for the commands that show results without the workflow."""

from pathlib import Path

from sccs_core.analysis.formatted import Formatted
from sccs_core.analysis.results import as_table
from sccs_core.audit.lock import Lock
from sccs_core.study.schema import Study


def reason_to_withhold(path: Path, study: Study, primary: Formatted) -> str:
    """Why the estimates of the study in this file are blinded. Empty if they are not."""
    if not study.blind or Lock.beside(path).unblinding_reason:
        return ""
    from sccs_core.checks.diagnostics.run import diagnose
    from sccs_core.release.blinding import GATES, holding_back, why_blinded

    rows = as_table("diagnostics", diagnose(primary, study, only=GATES)["diagnostics"])
    return why_blinded(rows, study) if holding_back(rows, study) else ""
