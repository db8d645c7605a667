"""The jobs that check the primary analysis, and those that screen a study's pairs."""

import sys
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

from sccs_core.analysis.beyond_ratio import comparator_ratios, joint_windows
from sccs_core.analysis.doses import doses_behind, doses_steps
from sccs_core.analysis.pairs.screen import screen_pair
from sccs_core.analysis.runner import CROSS_CHECK, AnalysisRun, Stage, diagnostics, run_analysis
from sccs_core.analysis.sensitivity.changes import (
    changes_from,
    fitting_stages,
    sensitivity_run,
)
from sccs_core.analysis.sensitivity.choice import (
    SECONDARY,
    Analysis,
    analyses_table,
    choose_analyses,
)
from sccs_core.diagnostics.likely_mistakes import warn_about_study_file
from sccs_core.errors import SccsError
from sccs_core.estimation.status import OK
from sccs_core.frames import Results, stacked
from sccs_core.pipeline.jobs.fits import warn_of_failure
from sccs_core.pipeline.layout import INFLUENTIAL_CASES
from sccs_core.pipeline.parts import SHARED_JOBS, pair_jobs, read_plan, sensitivity_jobs
from sccs_core.pipeline.stage_files import kept_warnings, write_stage
from sccs_core.pipeline.stored_data import read_extract, read_run
from sccs_core.prepare.cases import read_once
from sccs_core.results.storage import write_csv
from sccs_core.sources.extracts import AnyExtract
from sccs_core.study.plan import PRIMARY, PairStudies, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair
from sccs_core.text import counted


def diagnose(plan_file: Path, data_file: Path, output: Path, extract: Path | None = None) -> None:
    plan = read_plan(plan_file)
    run = read_run(data_file, plan[PRIMARY])
    results = run_analysis(run, diagnostics(keep_going=True))
    # These need the fit's covariance, which no table holds.
    if run.study.comparators:
        results["comparators"] = comparator_ratios(run.model(), run.study)
    if run.study.scan:
        from sccs_core.analysis.scan import scan_tables

        results |= scan_tables(run.study, read_extract(extract))
    results |= _for_absolute_risk(run.study, run)
    results["doses_steps"] = doses_steps(run.study)
    if run.study.misclassification:
        from sccs_core.analysis.misclassification.tables import misclassification_tables

        results |= misclassification_tables(run)
    (data_file.parent / INFLUENTIAL_CASES).unlink(missing_ok=True)
    if "influence" in results:
        write_csv(results["influence"], data_file.parent / INFLUENTIAL_CASES)
        results["influence"] = results["influence"].drop(columns="case_id")
    results["analyses"] = analyses_table(choose_analyses(plan, run.data.series))
    write_stage({PRIMARY: results}, output)


def sensitivity(
    plan_file: Path, data_file: Path, output: Path, extract: Path | None = None
) -> None:
    plan, primary = read_plan(plan_file), read_run(data_file, source=read_extract(extract))
    share = _share_of(_job_name(output), due_analyses(plan, primary), plan[PRIMARY])
    write_stage(sensitivity_tables(share, plan, primary), output)


def due_analyses(plan: Plan, primary: AnalysisRun) -> list[Analysis]:
    """Those that have no job in the plan, or need more than that job gives."""
    analyses = choose_analyses(plan, primary.data.series)
    due = [analysis for analysis in analyses if analysis.is_added or analysis.is_judged]
    return due + [analysis for analysis in analyses if analysis.origin == SECONDARY]


def _share_of(job: str, due: list[Analysis], study: Study) -> list[Analysis]:
    def named_job(analysis: Analysis) -> str | None:
        name = analysis.default.name if analysis.default else None
        return name if name in sensitivity_jobs(study) else None

    if job not in SHARED_JOBS:
        return [analysis for analysis in due if named_job(analysis) == job]
    quick = [analysis for analysis in due if not named_job(analysis)]
    return quick[SHARED_JOBS.index(job) :: len(SHARED_JOBS)]


def sensitivity_tables(
    analyses: list[Analysis], plan: Plan, primary: AnalysisRun
) -> dict[str, Results]:
    changes, parts = changes_from(primary), {}
    for analysis in analyses:
        run = sensitivity_run(analysis, primary)
        stages = [changes] if analysis.is_judged else []
        stages += fitting_stages(analysis) if analysis.is_added else []
        if analysis.origin == SECONDARY:
            stages.append(Stage(partial(_for_absolute_risk, plan[PRIMARY], is_secondary=True)))
        parts[analysis.name] = run_analysis(run, *stages, keep_going=True)
        # The jobs of the author's own analysis have warned already.
        if run.failure and analysis.is_added:
            warn_of_failure()
    return parts


def _for_absolute_risk(primary: Study, run: AnalysisRun, is_secondary: bool = False) -> Results:
    """What attributable events need beside the estimates."""
    results, given = {}, primary.denominators
    if run.study.interactions:
        results["joint_covariances"] = joint_windows(run.model(), run.study)
    if given.doses_table or (given.doses and (is_secondary or run.study.population.sample)):
        results["doses"] = doses_behind(run.data, primary)
    return results


def cross_check(data_file: Path, output: Path) -> None:
    write_stage({PRIMARY: run_analysis(read_run(data_file), CROSS_CHECK)}, output)


def fit_pairs(plan_file: Path, output: Path, extract: Path | None = None) -> None:
    plan, source, parts = read_plan(plan_file), read_extract(extract), {}
    job = int(_job_name(output)) - 1
    for name, fits in groupby(pair_jobs(plan)[job], key=lambda fit: fit[0]):
        with kept_warnings() as warnings:
            warn_about_study_file(plan[name])
            tables = stacked(_screened(plan, name, (pair for _, pair in fits), source, job == 0))
        parts[name] = tables | warnings
    write_stage(parts, output)
    statuses = [status for results in parts.values() for status in results["pairs"]["status"]]
    if count := sum(status in ("bad_input", "failed") for status in statuses):
        message = f"{counted(count, 'pair')} could not be analysed. The report says why."
        print(f"Warning: {message}", file=sys.stderr)


def _screened(
    plan: Plan, name: str, pairs: Iterable[Pair], extract: AnyExtract | None, is_first: bool
) -> Iterator[Results]:
    """In the first job, the cross-check refits the first pair that has a primary estimate."""
    shared = ("diagnostics", "denominators", "blind")
    settings = {key: getattr(plan[PRIMARY], key) for key in shared}
    studies, source = PairStudies(plan[name].model_copy(update=settings)), None
    try:
        source = read_once(plan[name], extract)
    except SccsError:
        # Each pair of a further analysis meets the fault again, and records it.
        if name == PRIMARY:
            raise
    for pair in pairs:
        run = AnalysisRun(studies[pair], source)
        results = screen_pair(pair, run, keep_going=True)
        if name != PRIMARY:
            # Only the primary analysis keeps the numbers behind its answers.
            del results["diagnostics"]
        elif is_first and (results["estimates"]["status"] == OK).any():
            table = run_analysis(run, CROSS_CHECK)["cross_check"]
            results["cross_check"], is_first = table.assign(event_type=pair.outcome), False
        yield results


def _job_name(output: Path) -> str:
    """A job's output ends in its name, or in its number among its kind, which counts from 1."""
    return output.stem.rpartition("-")[2]
