"""Locking, amending and unblinding, and keeping the lock true to the ledger."""

from datetime import UTC, datetime
from typing import Any

from sccs_core.audit.plan.lock import Lock, Version, changes, meaning_of
from sccs_core.audit.released_tables import shows_estimates
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan


def locked(lock: Lock, plan: Plan, reason: str, ledger: Ledger) -> Lock | None:
    """The lock with this plan as its last version. None if it and the ledger have that already."""
    require_history(lock, ledger)
    lock, meaning = _with_true_timing(lock, ledger), meaning_of(plan)
    if not lock.versions:
        lock = lock.model_copy(update={"format": Lock.latest_format})
    elif not (edits := changes(lock.versions[-1].plan, meaning)):
        return None if summary(lock) == _last_summary(ledger) else lock
    elif not reason:
        raise SccsError(
            f"The plan is locked, and this changes it: {'; '.join(edits)}. Say why, with --reason."
        )
    late = _had_estimates(ledger)
    new = Version(sha256=meaning.digest(), reason=reason, estimates_came_first=late, plan=meaning)
    if lock.versions:
        new = new.model_copy(update={"amended_on": datetime.now(UTC).date()})
    return lock.model_copy(update={"versions": (*lock.versions, new)})


def unblinded(lock: Lock, plan: Plan, reason: str, ledger: Ledger) -> Lock:
    require_history(lock, ledger)
    lock.require_match(plan)
    if lock.unblinding_reason not in (None, reason):
        raise SccsError(
            f"The study was unblinded already, and its reason stays: {lock.unblinding_reason}"
        )
    return _with_true_timing(lock, ledger).model_copy(update={"unblinding_reason": reason})


def summary(lock: Lock) -> dict[str, Any]:
    """What the ledger keeps of a lock."""
    versions = [version.digest("plan") for version in lock.versions]
    return {"versions": versions, "unblinding_reason": lock.unblinding_reason}


def require_history(lock: Lock, ledger: Ledger) -> None:
    """A lock that was removed or rewritten would hide its amendments."""
    earlier, now = _last_summary(ledger), summary(lock)
    has_versions = now["versions"][: len(earlier["versions"])] == earlier["versions"]
    if not has_versions or earlier["unblinding_reason"] not in (None, lock.unblinding_reason):
        raise SccsError(
            "The ledger records a lock that is no longer beside the study file, or was edited. "
            "Restore the lock from version control or from audit/lock.json in the results. If "
            "another study of the same name owns these results, rename this one, or use another "
            "folder for the results."
        )


def require_true_timing(lock: Lock, ledger: Ledger) -> None:
    if _with_true_timing(lock, ledger) != lock:
        raise SccsError(
            "These results hold estimates that the lock does not know of, since it was made with "
            "another results folder. Tell it: sccs lock STUDY.yaml --results FOLDER"
        )


def _with_true_timing(lock: Lock, ledger: Ledger) -> Lock:
    """A version that is new to this ledger comes after all of the ledger's estimates."""
    if not _had_estimates(ledger):
        return lock
    known = len(_last_summary(ledger)["versions"])
    came_later = {"estimates_came_first": True}
    new = (version.model_copy(update=came_later) for version in lock.versions[known:])
    return lock.model_copy(update={"versions": (*lock.versions[:known], *new)})


def _had_estimates(ledger: Ledger) -> bool:
    return any(ledger.recorded("estimates")) or shows_estimates(ledger.folder)


def _last_summary(ledger: Ledger) -> dict[str, Any]:
    locks = ledger.recorded("lock")
    return locks[-1] if locks else summary(Lock())
