"""What each job leaves behind: a record of what its files were made from, and a receipt.

A job that succeeds leaves a derivation: its fingerprints, and the hashes of what it read and wrote.
Its files are up to date only if that record and those of all jobs before it have the current
fingerprints. File times and Snakemake's own records play no part.

Every job leaves a receipt for the ledger. Jobs can run on other nodes, where file locks cannot be
trusted. So each writes a file of its own, and they are entered on the host that leads the run.
"""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sccs_core.audit.released_tables import shows_estimates
from sccs_core.audit.runs.ledger import Action, Entry, Event, Ledger
from sccs_core.audit.storage import (
    Record,
    Sha256,
    Stored,
    differing_names,
    file_sha256,
    files_under,
    write_whole,
)

Hashes = dict[str, Sha256]
"""The hash of a file, or of each file in a folder, by its path from the folder of all results."""

DONE = "done"
_RECORDS = "derivations"


class Fingerprints(Record):
    plan: Sha256
    data: Sha256
    code: Sha256

    def differences(self, other: "Fingerprints") -> list[str]:
        return [name for name, value in self if getattr(other, name) != value]


class Derivation(Stored):
    step: str
    part: str
    """The part of the study whose fingerprints these are, such as one analysis."""
    made_from: Fingerprints
    reads: dict[str, Hashes]
    writes: dict[str, Hashes]


class Derivations:
    """The records of one study's jobs, compared with the current fingerprints of its parts."""

    def __init__(self, results: Path, work: Path, today: Mapping[str, Fingerprints]) -> None:
        self._results, self._today = results, today
        self.by_job: dict[str, Derivation] = {}
        for path in sorted((work / _RECORDS).rglob("*.json")):
            # A record that cannot be read proves nothing, so its job is simply due again.
            if record := Derivation.read_or_none(path):
                job = path.relative_to(work / _RECORDS).as_posix().removesuffix(".json")
                self.by_job[job] = record
        self.makers = {path: job for job, record in self.by_job.items() for path in record.writes}
        self._is_current: dict[str, bool] = {}

    def is_current(self, job: str) -> bool:
        """Whether the job and all before it worked from today's plan, data and code."""
        if job not in self._is_current:
            self._is_current[job] = False
            record = self.by_job.get(job)
            self._is_current[job] = (
                record is not None
                and record.made_from == self._today.get(record.part)
                and all(self.vouches_for(path, hashes) for path, hashes in record.reads.items())
            )
        return self._is_current[job]

    def vouches_for(self, path: str, hashes: Hashes) -> bool:
        """Whether a current job wrote exactly these bytes."""
        job = self.makers.get(path)
        return job is not None and self.is_current(job) and self.by_job[job].writes[path] == hashes

    def altered_files(self, job: str) -> Iterator[str]:
        """The files that were edited, added or removed since the job wrote them."""
        for path, written in self.by_job[job].writes.items():
            yield from differing_names(hashes_of(self._results, path), written)


def hashes_of(results: Path, path: str) -> Hashes:
    files = [results / path, *files_under(results / path).values()]
    return {
        file.relative_to(results).as_posix(): file_sha256(file) for file in files if file.is_file()
    }


def write_derivation(work: Path, job: str, record: Derivation) -> None:
    write_whole(work / _RECORDS / f"{job}.json", record.content)


def withdraw_derivation(work: Path, job: str) -> None:
    (work / _RECORDS / f"{job}.json").unlink(missing_ok=True)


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
        outputs=output_hashes(outputs),
        estimates=step == "tables" and shows_estimates(folder),
    )
    write_whole(work / "receipts" / f"{uuid.uuid4().hex}.json", _Receipt(event=event).content)


def output_hashes(outputs: Mapping[str, Output]) -> dict[str, str]:
    return {name: output.sha256 for name, output in outputs.items()}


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
    return sorted((_Receipt.read(path).event for path in receipts), key=lambda event: event.time)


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
