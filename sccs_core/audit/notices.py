"""What a command that writes no results says about the study's lock."""

import warnings
from pathlib import Path

from sccs_core.audit.lock import Lock
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.study.plan import Plan


def warn_about_lock(study_file: Path, plan: Plan) -> None:
    """A run would stop where this warns, so the user learns of it before seeing an estimate."""
    try:
        Lock.beside(study_file).require_match(plan)
    except SccsError as error:
        warnings.warn(str(error), SccsWarning, stacklevel=1)
