"""What each job leaves for the ledger.

Jobs can run on other nodes, where file locks cannot be trusted. So each writes a file of its own,
and the process that leads the run enters them.
"""

import csv
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sccs_core.audit.ledger import STEP, Entry, Event, Ledger
from sccs_core.audit.storage import Record, Sha256, Stored, file_sha256, files_under, write_whole

DONE = "done"
ESTIMATES = "tables/estimates.csv"


class Output(Record):
    sha256: Sha256
    step: str


class _Receipt(Stored):
    event: Event


@dataclass(frozen=True)
class Made:
    """What a job released when it last ran."""

    entry: int
    outputs: Mapping[str, Output]


class Watch:
    """Sees which released files a job writes, among the paths that it is given."""

    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self._folder = folder.absolute()
        self._paths = [one for one in map(Path.absolute, paths) if one.is_relative_to(self._folder)]
        self._before = self._states()

    def leave_receipt(self, work: Path, step: str, job: str, outcome: str) -> None:
        written = [
            name for name, state in self._states().items() if state != self._before.get(name)
        ]
        event = Event.now(
            STEP,
            step=step,
            job=job,
            outcome=outcome,
            outputs={name: file_sha256(self._folder / name) for name in written if outcome == DONE},
            estimates=ESTIMATES in written and shows_estimates(self._folder),
        )
        write_whole(work / "receipts" / f"{uuid.uuid4().hex}.json", _Receipt(event=event).content)

    def _states(self) -> dict[str, tuple[int, int]]:
        files = [one for path in self._paths for one in (path, *files_under(path).values())]
        return {
            one.relative_to(self._folder).as_posix(): (one.stat().st_mtime_ns, one.stat().st_size)
            for one in files
            if one.is_file()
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


def made_by_job(entries: Sequence[Entry]) -> dict[str, Made]:
    """In the order in which the jobs last ran."""
    jobs: dict[str, Made] = {}
    for entry in entries:
        if entry.action == STEP:
            step, hashes = entry.details["step"], entry.details["outputs"]
            outputs = {name: Output(sha256=one, step=step) for name, one in hashes.items()}
            jobs.pop(entry.details["job"], None)
            jobs[entry.details["job"]] = Made(entry.number, outputs)
    return jobs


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
