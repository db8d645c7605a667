"""Hashes of the plan, the data and the code on which each part of a study depends."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import sccs_core.methods
import sccs_core.simulation
from sccs_core.audit import software
from sccs_core.audit.runs.jobs import Fingerprints
from sccs_core.audit.runs.manifest import input_sha256
from sccs_core.audit.storage import value_sha256
from sccs_core.pipeline.code_reach import reached_from
from sccs_core.pipeline.layout import EXTRACT, JOBS_WITHOUT_PATIENT_DATA, REPORT_PLAN
from sccs_core.pipeline.parts import kind_of
from sccs_core.resources import NOTEBOOKS, PACKAGE
from sccs_core.sources.omop.request import Request
from sccs_core.study.plan import PRIMARY, Plan, plan_to_json
from sccs_core.study.report_files import report_files
from sccs_core.study.schema import Study
from sccs_core.study.sources import Source, code_files
from sccs_core.study.spark_tables import files_of, input_files, spark_files


def fitting_fingerprints(part: str, plan: Plan) -> Fingerprints:
    """`plan` is that of the part: an analysis, the checks or the extraction."""
    settings = plan_to_json(plan)
    if part == EXTRACT and plan[PRIMARY].data.engine:
        from sccs_core.sources.spark.request import request_digest

        settings = f"{plan[PRIMARY].data.connection_variable} {request_digest(plan)}"
    elif part == EXTRACT:
        # Only what is asked of the database counts, so a new window does not extract again.
        place = plan[PRIMARY].data.model_dump_json(
            include={"database", "date_order", "latest_year", "time_zone"}
        )
        settings = place + repr(Request.of(plan.values()))
    files = [file for study in plan.values() for file in input_files(study)]
    files += [source.file for study in plan.values() for source in _read_by(part, study)]
    return Fingerprints(
        plan=value_sha256(settings), data=value_sha256(identities(files)), code=_fitting_code()
    )


def files_read(part: str, plan: Plan) -> list[Path]:
    """The user's files that a job with this part's plan can open."""
    of_report = report_files(plan[PRIMARY].report).values() if kind_of(part) == REPORT_PLAN else []
    return [*of_report] + [
        source.file
        for study in plan.values()
        for source in _read_by(part, study)
        if kind_of(part) != REPORT_PLAN or source in code_files(study.sources)
    ]


def _read_by(part: str, study: Study) -> list[Source]:
    """Only the extraction opens a database, or a table that Spark reads."""
    if in_spark := spark_files(study):
        parts = [Source(file=file) for path in sorted(in_spark) for file in files_of(path)]
        others = [source for source in study.sources if source.file not in in_spark]
        return others + parts if part == EXTRACT else others
    is_extracted = study.data.database and part != EXTRACT
    return study.sources_beside_database if is_extracted else study.sources


def identities(files: Iterable[Path]) -> dict[str, str]:
    return {str(file): _identity(file) for file in files}


def analysis_fingerprint(plan: Plan) -> str:
    """One short hash, for the name of a simulation's file."""
    fingerprints = fitting_fingerprints(PRIMARY, plan)
    return value_sha256([fingerprints.plan, fingerprints.data, _simulating_code()])[:16]


def report_fingerprint(plan: Plan, renderer: str) -> str:
    return value_sha256([plan_to_json(plan), renderer, software.installed().fingerprint])[:16]


def report_only_code() -> set[Path]:
    """What the tables and the report use, and no fit does. A change to it refits nothing."""
    jobs = Path(__file__).resolve().parent / "jobs"
    fitting = [job for job in jobs.glob("*.py") if job.stem not in JOBS_WITHOUT_PATIENT_DATA]
    # A study loads its method by name, so no import leads to it.
    methods = Path(sccs_core.methods.__file__).resolve().parent.rglob("*.py")
    # Nor does one lead to the report's sections, or to what a notebook imports.
    report = (PACKAGE / "report").rglob("*.py")
    for_reports = reached_from([jobs / "report.py", *report, *NOTEBOOKS.iterdir()])
    for_fits = reached_from([*fitting, *methods])
    return for_reports - for_fits


@cache
def _fitting_code() -> str:
    return _code_without(report_only_code())


@cache
def _simulating_code() -> str:
    """Simulations also try verdicts, which a study reaches only when its tables are written."""
    modules = Path(sccs_core.simulation.__file__).resolve().parent.rglob("*.py")
    return _code_without(report_only_code() - reached_from(modules))


def _code_without(left_out: set[Path]) -> str:
    installed, files = software.installed(), software.code_files()
    code = {name: hashed for name, hashed in installed.code.items() if files[name] not in left_out}
    return installed.model_copy(update={"code": code}).fingerprint


def _identity(path: Path) -> str:
    """A database too large to hash on every run is known by its size and its time."""
    if hashed := input_sha256(path):
        return hashed
    try:
        state = path.stat()
    except OSError:
        # It is for the step that needs the file to report this.
        return "unread"
    return f"{state.st_size} bytes at {state.st_mtime_ns}"
