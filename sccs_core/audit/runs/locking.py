"""Locking, amending and unblinding, and keeping the lock true to the ledger."""

from typing import Any

from sccs_core.audit.plan.lock import Lock, Version
from sccs_core.audit.plan.meaning import changes, meaning_of
from sccs_core.audit.released_tables import shows_estimates
from sccs_core.audit.runs.ledger import Action, Event, Ledger
from sccs_core.audit.storage import value_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan

Change = tuple[Lock, Event]


def locked(lock: Lock, plan: Plan, reason: str, ledger: Ledger) -> Change | None:
    """The new lock and its ledger entry. None if both have this plan already."""
    require_history(lock, ledger)
    updated, meaning = _with_true_timing(lock, ledger), meaning_of(plan)
    edits = changes(lock.versions[-1].plan, meaning) if lock.versions else []
    if edits and not reason:
        raise SccsError(
            f"The plan is locked, and this changes it: {'; '.join(edits)}. Say why, with --reason."
        )
    if not lock.versions:
        updated = updated.model_copy(update={"format": Lock.latest_format})
    if edits or not lock.versions:
        version = Version.of(meaning, reason, _had_estimates(ledger))
        updated = updated.model_copy(update={"versions": (*updated.versions, version)})
    elif summary(updated) == _last_summary(ledger):
        return None
    plan_sha256 = updated.versions[-1].sha256
    action = Action.AMEND if edits else Action.LOCK
    return updated, Event.now(action, reason, plan=plan_sha256, lock=summary(updated))


def unblinded(lock: Lock, plan: Plan, reason: str, ledger: Ledger) -> Change:
    require_history(lock, ledger)
    lock.require_match(plan)
    if lock.unblinding_reason not in (None, reason):
        raise SccsError(
            f"The study was unblinded already, and its reason stays: {lock.unblinding_reason}"
        )
    timed = _with_true_timing(lock, ledger)
    updated = timed.model_copy(update={"unblinding_reason": reason})
    return updated, Event.now(Action.UNBLIND, reason, lock=summary(updated))


def summary(lock: Lock) -> dict[str, Any]:
    """What the ledger keeps of a lock."""
    versions = [value_sha256(version.model_dump(exclude={"plan"})) for version in lock.versions]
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
    were_recorded = any(entry.details.get("estimates") for entry in ledger.entries)
    return were_recorded or shows_estimates(ledger.folder)


def _last_summary(ledger: Ledger) -> dict[str, Any]:
    locks = [entry.details["lock"] for entry in ledger.entries if "lock" in entry.details]
    return locks[-1] if locks else summary(Lock())
