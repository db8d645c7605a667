"""The jobs that prepare an analysis's data and fit its models."""

import json
import os
import sys
from pathlib import Path

from sccs_core.analysis.runner import (
    ALL_TYPES_MODELS,
    COUNTS,
    EACH_TYPE_MODELS,
    AnalysisFailedError,
    AnalysisRun,
    Stage,
    run_analysis,
)
from sccs_core.audit.runs.manifest import GIVEN_EXTRACT
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError, log
from sccs_core.estimation.interval_table import interval_table
from sccs_core.pipeline.parts import read_plan
from sccs_core.pipeline.stage_files import kept_warnings, write_stage
from sccs_core.pipeline.stored_data import read_extract, read_run, write_run
from sccs_core.results.storage import write_csv
from sccs_core.sources.extracts import extract_of, request_of
from sccs_core.study.plan import PRIMARY


def extract(plan_file: Path, folder: Path, record_file: Path) -> None:
    plan = read_plan(plan_file)
    given = os.environ.get(GIVEN_EXTRACT)
    extracted = read_extract(Path(given) if given else None) or extract_of(plan)
    assert extracted
    if extracted.request != request_of(plan):
        raise SccsError("The bundle's extract is not this plan's. Name the data with --data.")
    extracted.write(folder)
    record_file.write_text(json.dumps(extracted.record(), indent=1) + "\n", "utf-8")


def format(
    plan_file: Path, data_file: Path, counts_file: Path, extract: Path | None = None
) -> None:
    ((name, study),) = read_plan(plan_file).items()
    (data_file.parent / "intervals.csv").unlink(missing_ok=True)
    run = AnalysisRun(study, read_extract(extract))
    with kept_warnings(show_now=name == PRIMARY) as warnings:
        warn_about_study_file(study)
        counts = run_analysis(run, COUNTS, keep_going=name != PRIMARY)
        # A further analysis does not know whether the study withholds its counts.
        if name == PRIMARY:
            warn_about_data(run.data)
    if run.failure:
        warn_of_failure()
    else:
        log.info("%d strata in %d cells", *run.data.cells.days.shape)
    write_run(run, data_file)
    write_stage({name: counts | warnings}, counts_file)


def fit_each_type(data_file: Path, output: Path) -> None:
    _fit(EACH_TYPE_MODELS, data_file, output)


def fit_all_types(data_file: Path, output: Path) -> None:
    _fit(ALL_TYPES_MODELS, data_file, output)


def intervals(data_file: Path, output: Path) -> None:
    try:
        write_csv(interval_table(read_run(data_file).data), output)
    except AnalysisFailedError as failure:
        log.warning("There are no intervals. %s", failure.reason)
        output.write_text("")


def warn_of_failure() -> None:
    print("Warning: an analysis could not be run. Its rows in the report say why.", file=sys.stderr)


def _fit(stage: Stage, data_file: Path, output: Path) -> None:
    """The output's folder is named after the analysis."""
    run = read_run(data_file)
    earlier_failure = run.failure
    write_stage({output.parent.name: run_analysis(run, stage, keep_going=True)}, output)
    if run.failure and not earlier_failure:
        warn_of_failure()
