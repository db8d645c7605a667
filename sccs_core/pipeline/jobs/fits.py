"""What each rule does. Imports are late, since every job pays for its own."""

import logging
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.audit.plan.lock import Lock
from sccs_core.errors import SccsError
from sccs_core.pipeline.job_warnings import kept_warnings
from sccs_core.pipeline.jobs.database import read_extract
from sccs_core.pipeline.jobs.report import tables as tables
from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.planned_run import PlannedRun
from sccs_core.pipeline.stage_files import read_plan, write_stage
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.schema import Study

if TYPE_CHECKING:
    from sccs_core.design.analysis_data import AnalysisData
    from sccs_core.frames import Results

log = logging.getLogger("sccs")


@dataclass(frozen=True)
class NotFormatted:
    """Stands in for the data of a further analysis that could not be read."""

    study: Study
    status: str
    reason: str


def plan(admission: Path, output: Path) -> None:
    """The output's folder is named after the part of the study."""
    from sccs_core.pipeline.project import plan_content

    study_file = PlannedRun.read(Path(Layout.of_run_file(admission).planned_run)).study_file
    output.write_bytes(
        plan_content(load_plan(study_file), Lock.beside(study_file), output.parent.name)
    )


def format(
    plan_file: Path, data_file: Path, counts_file: Path, extract: Path | None = None
) -> None:
    from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
    from sccs_core.estimation.formatting import format_data
    from sccs_core.estimation.stages import describe

    ((name, study),) = read_plan(plan_file).items()
    (data_file.parent / "intervals.csv").unlink(missing_ok=True)
    data: AnalysisData | NotFormatted
    extracted = read_extract(extract)
    try:
        with kept_warnings(show_now=name == PRIMARY) as warned:
            warn_about_study_file(study)
            data = format_data(study, extracted)
            # A further analysis does not know whether the study withholds its counts.
            if name == PRIMARY:
                warn_about_data(data)
        counts = describe(data) | warned
        log.info("%d strata in %d cells", *data.cells.days.shape)
    except Exception as error:
        if name == PRIMARY:
            raise
        data, counts = NotFormatted(study, *failure(error, study)), {}
    data_file.write_bytes(pickle.dumps(data, protocol=5))
    write_stage({name: counts}, counts_file)


def fit_each_type(data_file: Path, output: Path) -> None:
    from sccs_core.estimation import stages

    _fit(stages.fit_each_type, True, data_file, output)


def fit_all_types(data_file: Path, output: Path) -> None:
    from sccs_core.estimation import stages

    _fit(stages.fit_all_types, False, data_file, output)


def intervals(data_file: Path, output: Path) -> None:
    from sccs_core.estimation.interval_table import interval_table
    from sccs_core.results.storage import write_csv

    data = pickle.loads(data_file.read_bytes())
    if isinstance(data, NotFormatted):
        log.warning("There are no intervals. %s", data.reason)
        output.write_text("")
    else:
        write_csv(interval_table(data), output)


def log_crash(error: Exception) -> None:
    """Without the error's text, which can quote a patient's values."""
    import traceback

    frames = "".join(traceback.format_tb(error.__traceback__))
    log.error("Unexpected %s at:\n%s", type(error).__name__, frames)


def _fit(
    stage: Callable[["AnalysisData"], "Results"], each_type: bool, data_file: Path, output: Path
) -> None:
    from sccs_core.estimation.stages import not_fitted

    data = pickle.loads(data_file.read_bytes())
    models = [name for name in data.study.models if (name == "separate") == each_type]
    if isinstance(data, NotFormatted):
        results = not_fitted(data.study, models, data.status, data.reason)
    else:
        try:
            results = stage(data)
        except Exception as error:
            results = not_fitted(data.study, models, *failure(error, data.study))
    write_stage({output.parent.name: results}, output)


def failure(error: Exception, study: Study) -> tuple[str, str]:
    """The status and reason of an analysis that failed, and must stop no other."""
    print("Warning: an analysis could not be run. Its rows in the report say why.", file=sys.stderr)
    return logged_failure(error, study)


def logged_failure(error: Exception, study: Study) -> tuple[str, str]:
    if not isinstance(error, SccsError):
        log_crash(error)
        return "failed", f"The software failed with {type(error).__name__}. The log says where."
    log.warning("%s", error)
    reason = " ".join(str(error).split())
    # The reason is released, so it names files without their folders.
    for source in study.sources:
        reason = reason.replace(str(source.file), source.file.name)
    return "bad_input", reason
