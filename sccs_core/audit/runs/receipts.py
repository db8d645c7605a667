"""What each job leaves for the ledger.

Jobs can run on other nodes, where file locks cannot be trusted. So each writes a file of its own,
and they are entered on the host that leads the run.
"""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

from sccs_core.audit.released_tables import shows_estimates
from sccs_core.audit.runs.derivation import Derivation, Fingerprints
from sccs_core.audit.runs.ledger import Action, Entry, Event, Ledger
from sccs_core.audit.storage import Record, Sha256, Stored, write_whole

DONE = "done"


class Output(Record):
    sha256: Sha256
    step: str
    made_from: Fingerprints | None = None
    """The first release did not record it."""


class _Receipt(Stored):
    event: Event


def leave_receipt(
    folder: Path, work: Path, step: str, job: str, outcome: str, derivation: Derivation | None
) -> None:
    """A job that failed or was stopped has no derivation."""
    outputs = released_by(derivation, folder) if derivation else {}
    event = Event.now(
        Action.STEP,
        step=step,
        job=job,
        outcome=outcome,
        made_from=derivation.made_from.model_dump() if derivation else None,
        outputs={name: output.sha256 for name, output in outputs.items()},
        estimates=step == "tables" and shows_estimates(folder),
    )
    write_whole(work / "receipts" / f"{uuid.uuid4().hex}.json", _Receipt(event=event).content)


def released_by(derivation: Derivation, folder: Path) -> dict[str, Output]:
    """The files that a job wrote into the study's own folder."""
    return {
        name.removeprefix(f"{folder.name}/"): Output(
            sha256=hashed, step=derivation.step, made_from=derivation.made_from
        )
        for hashes in derivation.writes.values()
        for name, hashed in hashes.items()
        if name.startswith(f"{folder.name}/")
    }


def waiting(work: Path) -> list[Path]:
    """The receipts that are not in the ledger yet."""
    return list((work / "receipts").glob("*.json"))


def enter_receipts(ledger: Ledger, work: Path) -> None:
    """Move the receipts into the ledger. A kill before their removal enters none twice."""

    def identity(event: Event) -> tuple[object, ...]:
        return event.time, event.host, event.details.get("job")

    files, entered = waiting(work), set(map(identity, ledger.entries))
    if new := [event for event in _events(files) if identity(event) not in entered]:
        ledger.append(*new)
    for path in files:
        path.unlink()


def any_failed(work: Path) -> bool:
    """Whether any job with a waiting receipt failed at its last attempt."""
    outcomes = {event.details["job"]: event.details["outcome"] for event in _events(waiting(work))}
    return any(outcome != DONE for outcome in outcomes.values())


def _events(receipts: list[Path]) -> list[Event]:
    return sorted((_Receipt.read(path).event for path in receipts), key=attrgetter("time"))


def outputs_in_ledger(entries: Sequence[Entry]) -> set[tuple[str, Output]]:
    """Each file that a step released, as the ledger has it, with what it was made from."""
    released = set()
    for details in (entry.details for entry in entries if entry.action == Action.STEP):
        # The ledger of a bundle is a stranger's, so its details can be anything.
        with suppress(AttributeError, KeyError, ValueError):
            made = {"step": details["step"], "made_from": details["made_from"]}
            released |= {
                (name, Output(sha256=hashed, **made)) for name, hashed in details["outputs"].items()
            }
    return released
