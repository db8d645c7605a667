"""What the process that leads a run saw when it planned it. Every job is held to this."""

from pathlib import Path
from typing import ClassVar

from sccs_core.audit.runs.derivation import Fingerprints
from sccs_core.audit.runs.guard import Holder
from sccs_core.audit.runs.processes import die_when
from sccs_core.audit.storage import Sha256, Stored
from sccs_core.errors import SccsError


class PlannedRun(Stored):
    cure: ClassVar[str] = "Run the study again."
    run: str
    """A name that no other run has."""
    leader: Holder
    study_file: Path
    reason: str
    overwrites_edits: bool
    patience: float
    """How many seconds a shared file system may take to show what another node wrote."""
    fingerprints: dict[str, Fingerprints]
    """By part of the study."""
    plan_files: dict[str, Sha256]
    """The hash that each part's plan has to have."""
    files: dict[str, dict[str, str]]
    """For each part, the identity of each of the user's files that its jobs can read."""


def end_with_run(planned_file: Path) -> None:
    """A job whose run was killed must not write among the files of the next run."""
    planned = PlannedRun.read(planned_file)
    # On another node, or in a container, the leader cannot be seen.
    sees_leader = planned.leader.is_alive()

    def is_orphan() -> bool:
        if sees_leader:
            return not planned.leader.is_alive()
        try:
            return PlannedRun.read(planned_file).run != planned.run
        except (SccsError, OSError):
            return False

    die_when(is_orphan)
