"""The lock, which travels beside its study file. It holds no time, user or host."""

from pathlib import Path
from typing import ClassVar, Self

from pydantic import model_validator

from sccs_core.audit.plan.meaning import Meaning, changes, meaning_of
from sccs_core.audit.storage import Record, Sha256, Stored, value_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, Plan


class Version(Record):
    """The plan as it was first locked, or as an amendment left it."""

    sha256: Sha256
    reason: str
    estimates_came_first: bool
    plan: Meaning

    @classmethod
    def of(cls, plan: Meaning, reason: str, estimates_came_first: bool) -> Self:
        return cls(
            sha256=value_sha256(plan.model_dump()),
            reason=reason,
            estimates_came_first=estimates_came_first,
            plan=plan,
        )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.sha256 != value_sha256(self.plan.model_dump()) or PRIMARY not in self.plan.analyses:
            raise ValueError("the plan does not have its hash")
        return self


class Lock(Stored):
    """A study without the file has a lock with nothing in it."""

    cure: ClassVar[str] = "Restore it from version control, or from audit/lock.json in the results."
    latest_format: ClassVar[int] = 2
    """Format 2 has the same fields, and says that the plan was locked under today's reading."""
    versions: tuple[Version, ...] = ()
    unblinding_reason: str | None = None
    """Why estimates are shown whatever the diagnostics say."""

    @classmethod
    def beside(cls, study_file: Path) -> Self:
        path = lock_path(study_file)
        return cls.read(path) if path.exists() else cls()

    @property
    def is_from_first_release(self) -> bool:
        return bool(self.versions) and self.format == 1

    def require_match(self, plan: Plan) -> None:
        if self.versions and (changed := changes(self.versions[-1].plan, meaning_of(plan))):
            raise SccsError(
                f"The plan differs from its lock: {'; '.join(changed)}. Undo the change, or record "
                "it as an amendment: sccs lock STUDY.yaml --reason TEXT"
            )


def lock_path(study_file: Path) -> Path:
    return study_file.with_name(f"{study_file.stem}.lock.json")
