"""Locking, amending and unblinding, and keeping the lock true to the ledger."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sccs_core.audit.plan.lock import Lock, Version
from sccs_core.audit.plan.meaning import changes, meaning_of
from sccs_core.audit.runs.ledger import AMEND, LOCK, UNBLIND, Entry, Event, Ledger
from sccs_core.audit.runs.receipts import shows_estimates
from sccs_core.audit.storage import value_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan

Change = tuple[Lock, Event]


def locked(lock: Lock, plan: Plan, reason: str, ledger: Ledger, folder: Path) -> Change | None:
    """None where the lock has this plan already, and the ledger has the lock."""
    require_history(lock, ledger.entries)
    updated, meaning = _told_of_estimates(lock, ledger.entries, folder), meaning_of(plan)
    found = changes(lock.versions[-1].plan, meaning) if lock.versions else []
    if found and not reason:
        raise SccsError(
            f"The plan is locked, and this changes it: {'; '.join(found)}. Say why, with --reason."
        )
    if not lock.versions:
        updated = updated.model_copy(update={"format": Lock.latest_format})
    if found or not lock.versions:
        version = Version.of(meaning, reason, _had_estimates(ledger.entries, folder))
        updated = updated.model_copy(update={"versions": (*updated.versions, version)})
    elif summary(updated) == _last_summary(ledger.entries):
        return None
    plan_sha256 = updated.versions[-1].sha256
    action = AMEND if found else LOCK
    return updated, Event.now(action, reason, plan=plan_sha256, lock=summary(updated))


def unblinded(lock: Lock, plan: Plan, reason: str, ledger: Ledger, folder: Path) -> Change:
    require_history(lock, ledger.entries)
    lock.require_match(plan)
    if lock.unblinding_reason not in (None, reason):
        raise SccsError(
            f"The study was unblinded already, and its reason stays: {lock.unblinding_reason}"
        )
    told = _told_of_estimates(lock, ledger.entries, folder)
    updated = told.model_copy(update={"unblinding_reason": reason})
    return updated, Event.now(UNBLIND, reason, lock=summary(updated))


def summary(lock: Lock) -> dict[str, Any]:
    """What the ledger keeps of a lock."""
    versions = [value_sha256(one.model_dump(exclude={"plan"})) for one in lock.versions]
    return {"versions": versions, "unblinding_reason": lock.unblinding_reason}


def require_history(lock: Lock, entries: Sequence[Entry]) -> None:
    """A lock that was removed or rewritten would hide its amendments."""
    earlier, now = _last_summary(entries), summary(lock)
    has_versions = now["versions"][: len(earlier["versions"])] == earlier["versions"]
    if not has_versions or earlier["unblinding_reason"] not in (None, lock.unblinding_reason):
        raise SccsError(
            "The ledger records a lock that is no longer beside the study file, or was edited. "
            "Restore the lock from version control or from audit/lock.json in the results. If "
            "another study of the same name owns these results, rename this one, or use another "
            "folder for the results."
        )


def require_true_timing(lock: Lock, entries: Sequence[Entry], folder: Path) -> None:
    if _told_of_estimates(lock, entries, folder) != lock:
        raise SccsError(
            "These results hold estimates that the lock does not know of, since it was made with "
            "another results folder. Tell it: sccs lock STUDY.yaml --results FOLDER"
        )


def _told_of_estimates(lock: Lock, entries: Sequence[Entry], folder: Path) -> Lock:
    """A version that is new to this ledger comes after all of the ledger's estimates."""
    if not _had_estimates(entries, folder):
        return lock
    known = len(_last_summary(entries)["versions"])
    new = (one.model_copy(update={"estimates_came_first": True}) for one in lock.versions[known:])
    return lock.model_copy(update={"versions": (*lock.versions[:known], *new)})


def _had_estimates(entries: Sequence[Entry], folder: Path) -> bool:
    return any(one.details.get("estimates") for one in entries) or shows_estimates(folder)


def _last_summary(entries: Sequence[Entry]) -> dict[str, Any]:
    recorded = (one.details["lock"] for one in reversed(entries) if "lock" in one.details)
    return next(recorded, summary(Lock()))
