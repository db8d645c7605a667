"""What each job's files were made from.

A job that succeeds leaves a record of its fingerprints, and of the bytes that it read and wrote.
Its files are up to date only if that record and those of all jobs before it have the current
fingerprints. File times and Snakemake's own records play no part.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

from sccs_core.audit.storage import Record, Sha256, Stored, file_sha256, files_under, write_whole

Hashes = dict[str, Sha256]
"""The hash of a file, or of each file in a folder, by its path from the folder of all results."""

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
            current = hashes_of(self._results, path)
            yield from sorted({name for name, _ in current.items() ^ written.items()})


def hashes_of(results: Path, path: str) -> Hashes:
    files = [results / path, *files_under(results / path).values()]
    return {
        file.relative_to(results).as_posix(): file_sha256(file) for file in files if file.is_file()
    }


def write_derivation(work: Path, job: str, record: Derivation) -> None:
    write_whole(work / _RECORDS / f"{job}.json", record.content)


def withdraw_derivation(work: Path, job: str) -> None:
    (work / _RECORDS / f"{job}.json").unlink(missing_ok=True)
