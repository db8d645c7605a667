"""What each job leaves for the ledger.

Jobs can run on other nodes, where file locks cannot be trusted. So each writes a file of its own,
and they are entered on the host that leads the run.
"""

import csv
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

from sccs_core.audit.runs.derivation import Derivation, Fingerprints
from sccs_core.audit.runs.ledger import STEP, Entry, Event, Ledger
from sccs_core.audit.storage import Record, Sha256, Stored, write_whole

DONE = "done"
ESTIMATES = "tables/estimates.csv"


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
    """A job that did not end well has no derivation."""
    outputs = released_by(derivation, folder) if derivation else {}
    event = Event.now(
        STEP,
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
    return list((work / "receipts").glob("*.json"))


def enter_receipts(ledger: Ledger, work: Path) -> None:
    """A kill between entering and removing them enters none twice."""
    files = waiting(work)
    known = {(one.time, one.host, one.details.get("job")) for one in ledger.entries}
    events = sorted((_Receipt.read(path).event for path in files), key=lambda one: one.time)
    if new := [one for one in events if (one.time, one.host, one.details["job"]) not in known]:
        ledger.append(*new)
    for path in files:
        path.unlink()


def any_failed(work: Path) -> bool:
    """Whether the last try of any job with a waiting receipt did not end well."""
    events = sorted((_Receipt.read(path).event for path in waiting(work)), key=attrgetter("time"))
    outcomes = {event.details["job"]: event.details["outcome"] for event in events}
    return any(outcome != DONE for outcome in outcomes.values())


def witnessed(entries: Sequence[Entry]) -> set[tuple[str, Output]]:
    """Each file that the ledger saw a step release, with what that step made it from."""
    found = set()
    for details in (entry.details for entry in entries if entry.action == STEP):
        # The ledger of a bundle is a stranger's, so its details can be anything.
        with suppress(AttributeError, KeyError, ValueError):
            made = {"step": details["step"], "made_from": details["made_from"]}
            found |= {
                (name, Output(sha256=hashed, **made)) for name, hashed in details["outputs"].items()
            }
    return found


def shows_estimates(folder: Path) -> bool:
    """Whether the released table holds any. A blinded row has none, and a control's is known."""

    def pair(row: Mapping[str, str]) -> tuple[str | None, ...]:
        return row.get("exposure"), row.get("event_type")

    controls = {pair(row) for row in _rows(folder / "tables/pairs.csv") if row.get("control")}
    rows = (row for row in _rows(folder / ESTIMATES) if pair(row) not in controls)
    return any(row.get(key) for row in rows for key in ("ri", "lower", "upper"))


def _rows(table: Path) -> list[dict[str, str]]:
    if not table.is_file():
        return []
    with table.open(encoding="utf-8", errors="replace", newline="") as file:
        return list(csv.DictReader(file))
