"""What a command that writes no results says about the study's lock."""

import warnings
from pathlib import Path

from sccs_core.audit.plan.corrections import corrections_of_meaning
from sccs_core.audit.plan.lock import Lock
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.study.plan import Plan


def warn_about_lock(study_file: Path, plan: Plan) -> None:
    """A run would stop where this warns, so the user learns of it before seeing an estimate."""
    try:
        lock = Lock.beside(study_file)
        lock.require_match(plan)
    except SccsError as error:
        warnings.warn(str(error), SccsWarning, stacklevel=1)
        return
    for correction in corrections_of_meaning(plan) if lock.is_from_first_release else ():
        message = f"The first release locked this plan, and read it otherwise. {correction.why}"
        warnings.warn(message, SccsWarning, stacklevel=1)
