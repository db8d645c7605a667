"""Where the workflow keeps its files. A study's own folder holds only what can be released."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

PRIVATE_FOLDERS = ("_work", "_patient-level", "_logs")
VALIDATION = "_validation"
FORMATS = ("html", "pdf", "docx")
INDEX = "index.html"
REPORT_PLAN, CHECKS_PLAN = "_report", "_checks"
# The copy of the lock that the tables read.
LOCK = "_lock"
# The plan of a database study's extraction, and the folder of its patient-level extract.
EXTRACT = "_extract"
EXTRACTION_RECORD = "audit/extraction.json"
INFLUENTIAL_CASES = "influential-cases.csv"
# The default analyses are quick and many, so they share this many jobs.
SENSITIVITY_JOBS = 2
# Beside a log, the message of a mistake that stopped its step.
PROBLEM_SUFFIX = ".problem"
# The modules of `jobs` that see no patient data. The text of any other's error is never logged.
JOBS_WITHOUT_PATIENT_DATA = ("audit", "report", "validation")


@dataclass(frozen=True)
class Layout:
    """Paths as text. A name that is not given stays a wildcard."""

    results: Path
    study: str = "{study}"
    analysis: str = "{analysis}"
    pair: str = ""
    """The folder of a pair that is run as a study of its own, with a slash at its end."""

    def released(self, name: str = "") -> str:
        return (self.results / self.study / f"{self.pair}{name}").as_posix()

    def work(self, name: str) -> str:
        return (self.results / "_work" / self.study / f"{self.pair}{name}").as_posix()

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
        folder = self.results / "_patient-level" / self.study / f"{self.pair}{self.analysis}"
        return (folder / name).as_posix()

    @property
    def data(self) -> str:
        """An analysis's prepared cases."""
        return self.patient_level("cases.npz")

    @property
    def extract(self) -> str:
        return (self.results / "_patient-level" / self.study / EXTRACT).as_posix()

    @property
    def bundle_scratch(self) -> str:
        return (self.results / "_patient-level" / self.study / "_bundle").as_posix()

    def log(self, name: str) -> str:
        return (self.results / "_logs" / self.study / f"{self.pair}{name}").as_posix()

    def plan(self, part: str = "{part}") -> str:
        return replace(self, pair="").work(f"plans/{self.pair}{part}/plan.json")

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
