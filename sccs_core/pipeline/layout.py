"""Where the workflow keeps its files, and which names they can have.

A study's own folder holds only what can be released.
"""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sccs_core.errors import SccsError

PRIVATE_FOLDERS = ("_work", "_patient-level", "_logs")
VALIDATION = "_validation"
FORMATS = ("html", "pdf", "docx")
INDEX = "index.html"
REPORT_PLAN, CHECKS_PLAN = "_report", "_checks"
# The plan of the table that describes the cases.
DESCRIPTION_PLAN = "_description"
# The copy of the lock that the tables read.
LOCK = "_lock"
# The plan of a database study's extraction, and the folder of its patient-level extract.
EXTRACT = "_extract"
EXTRACTION_RECORD = "audit/extraction.json"
INFLUENTIAL_CASES = "influential-cases.csv"
# Beside a log, the message of a mistake that stopped its step.
PROBLEM_SUFFIX = ".problem"
# The start of a line in which a long job shows its progress.
STILL_AT_WORK = "Still at work: "
# The modules of `jobs` that see no patient data. The text of any other's error is never logged.
JOBS_WITHOUT_PATIENT_DATA = ("audit", "report", "validation")
# File systems allow 255 bytes, of which the endings of the lock and the bundle need some.
MAX_NAME_BYTES = 200

_FAULTS_OF_PATHS = {
    r"[{}]": "Snakemake takes braces for a wildcard",
    r"<[a-z][a-z0-9_]*>": "Snakemake takes a word between < and > for a variable",
    r"[\x00-\x1f\x7f\x85\u2028\u2029]": "it has a line break or another control character",
    r"[\ud800-\udfff]": "it is not Unicode",
}
_FAULTS_OF_STUDIES = {
    r"^\.": "a folder whose name starts with a full stop is hidden",
    r"\\|^[A-Za-z]:": "Windows would take it for a path",
}


@dataclass(frozen=True)
class Layout:
    """Paths as text. A name that is not given stays a wildcard."""

    results: Path
    study: str = "{study}"
    analysis: str = "{analysis}"
    pair: str = ""
    """The folder of a pair that is run as a study of its own, with a slash at its end."""

    def _in(self, folder: str, name: str) -> str:
        return (self.results / folder / self.study / name).as_posix()

    def released(self, name: str = "") -> str:
        return self._in("", self.pair + name)

    def work(self, name: str) -> str:
        return self._in("_work", self.pair + name)

    @property
    def work_folder(self) -> Path:
        """The folder of the study's intermediates."""
        return Path(self.work(""))

    @property
    def folders(self) -> tuple[Path, Path]:
        """The study's released folder, and that of its intermediates."""
        return Path(self.released()), self.work_folder

    @classmethod
    def of_run_file(cls, path: Path) -> "Layout":
        """From the path of the planned run, the admission or a seal."""
        return cls(path.parents[3], path.parents[1].name)

    @property
    def planned_run(self) -> str:
        return self.work("run/planned.json")

    @property
    def admission(self) -> str:
        """It is empty until the run has been let in."""
        return self.work("run/admission")

    def seal(self, target: str) -> str:
        return self.work(f"run/sealed-{target}")

    @property
    def ledger(self) -> str:
        return self.released("audit/ledger.jsonl")

    def patient_level(self, name: str) -> str:
        return self._in("_patient-level", f"{self.pair}{self.analysis}/{name}")

    @property
    def data(self) -> str:
        """An analysis's prepared cases."""
        return self.patient_level("cases.npz")

    @property
    def extract(self) -> str:
        return self._in("_patient-level", EXTRACT)

    @property
    def counted_events(self) -> str:
        """The events that the looks of sequential monitoring counted. No run can rebuild them."""
        return self._in("_patient-level", "_looks")

    @property
    def bundle_scratch(self) -> str:
        return self._in("_patient-level", "_bundle")

    def log(self, name: str) -> str:
        return self._in("_logs", self.pair + name)

    def plan(self, part: str = "{part}") -> str:
        return self._in("_work", f"plans/{self.pair}{part}/plan.json")

    def part(self, plan_file: Path) -> str:
        """The part of the study that has this plan."""
        return plan_file.parent.relative_to(self.work("plans")).as_posix()

    def stage(self, name: str) -> str:
        """One stage's part of the result tables."""
        return self.work(f"analyses/{self.analysis}/{name}.json")

    def check(self, name: str) -> str:
        """A part of the result tables that concerns the study as a whole."""
        return self.work(f"checks/{name}.json")

    def stage_log(self, name: str) -> str:
        return self.log(f"analyses/{self.analysis}/{name}.log")

    def reports(self, formats: Iterable[str] = FORMATS) -> list[str]:
        return [self.released(f"report.{ending}") for ending in formats]

    @property
    def tables(self) -> list[str]:
        from sccs_core.results.tables import written_tables

        return [self.released(f"tables/{name}.csv") for name in written_tables()]


def job_of(log: Path) -> tuple[Layout, str] | None:
    """The study and the name of the job that has this log. Some jobs belong to no study."""
    places = [at for at, part in enumerate(log.parts[:-2]) if part == "_logs"]
    if not places or log.parts[places[-1] + 1] == VALIDATION:
        return None
    results, (study, *job) = Path(*log.parts[: places[-1]]), log.parts[places[-1] + 1 :]
    return Layout(results, study), "/".join(job).removesuffix(".log")


class Index:
    """The page that lists a run's studies, and when the workflow makes it."""

    def __init__(self, results: Path, reports: Iterable[str] = ()) -> None:
        self.page, self._stamps = results / INDEX, results / "_work" / INDEX
        listed = sorted(Path(report).relative_to(results) for report in reports)
        self._studies = {report.parent for report in listed}
        # Named after what the page links to, so that other studies or formats call for a new page.
        digest = hashlib.sha256("\0".join(path.as_posix() for path in listed).encode()).hexdigest()
        self.stamp = self._stamps / digest[:16]

    def targets(self) -> list[str]:
        """One study needs no index, but one that an earlier run made has to stay true."""
        is_due = len(self._studies) > 1 or self._stamps.is_dir()
        return [self.page.as_posix(), self.stamp.as_posix()] if is_due else []

    def withdraw(self) -> None:
        """Remove a page that the workflow made. A failed run must not leave it out of date."""
        if self._stamps.is_dir():
            self.page.unlink(missing_ok=True)


def check_results_folder(results: Path) -> None:
    for pattern, fault in _FAULTS_OF_PATHS.items():
        if re.search(pattern, str(results)):
            raise SccsError(
                f"{results}: the results cannot be kept here, since {fault}. Choose another folder."
            )


def studies_by_name(study_files: Sequence[Path]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in dict.fromkeys(path.absolute() for path in study_files):
        name = path.stem
        if fault := _fault_of(name):
            raise SccsError(
                f"{path}: this name cannot be a results folder's, since {fault}. Rename the file."
            )
        if name.lower() in map(str.lower, files):
            raise SccsError(
                f"Two study files are named {name}, and would share their results. Rename one."
            )
        files[name] = path
    return files


def _fault_of(name: str) -> str | None:
    if name.lower() in (*PRIVATE_FOLDERS, VALIDATION, INDEX):
        return "the workflow uses it itself"
    for pattern, fault in (_FAULTS_OF_PATHS | _FAULTS_OF_STUDIES).items():
        if re.search(pattern, name):
            return fault
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"it has more than {MAX_NAME_BYTES} bytes"
    return None
