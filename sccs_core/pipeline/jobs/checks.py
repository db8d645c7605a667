"""The rules that check the primary analysis. Imports are late, as in `steps`."""

import pickle
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.pipeline.jobs.database import read_extract
from sccs_core.pipeline.jobs.fits import failure, log_crash, logged_failure
from sccs_core.pipeline.layout import INFLUENTIAL_CASES, SENSITIVITY_JOBS
from sccs_core.pipeline.stage_files import read_plan, write_stage
from sccs_core.study.plan import PRIMARY

if TYPE_CHECKING:
    from sccs_core.design.analysis_data import AnalysisData


def diagnose(plan_file: Path, data_file: Path, output: Path) -> None:
    from sccs_core.analysis.absolute_risk import joint_windows
    from sccs_core.analysis.comparators import comparator_ratios
    from sccs_core.analysis.sensitivity.choice import analyses_table, choose_analyses
    from sccs_core.diagnostics import run
    from sccs_core.results.storage import write_csv

    plan, data = read_plan(plan_file), _read_data(data_file)
    results = run.diagnose(data, plan[PRIMARY], on_crash=log_crash)
    (data_file.parent / INFLUENTIAL_CASES).unlink(missing_ok=True)
    if "influence" in results:
        write_csv(results["influence"], data_file.parent / INFLUENTIAL_CASES)
        results["influence"] = results["influence"].drop(columns="case_id")
    results["comparators"] = comparator_ratios(data, plan[PRIMARY])
    results["joint_covariances"] = joint_windows(data)
    results["analyses"] = analyses_table(choose_analyses(plan, data.series))
    write_stage({PRIMARY: results}, output)


def sensitivity(
    plan_file: Path, data_file: Path, output: Path, extract: Path | None = None
) -> None:
    """The output is named by its place among the jobs."""
    from sccs_core.analysis.sensitivity.changes import HeadlineFit
    from sccs_core.analysis.sensitivity.choice import choose_analyses
    from sccs_core.analysis.sensitivity.fitting import fit_analysis
    from sccs_core.estimation.stages import not_fitted

    primary, extracted, parts = HeadlineFit(_read_data(data_file)), read_extract(extract), {}
    analyses = choose_analyses(read_plan(plan_file), primary.data.series)
    due = [analysis for analysis in analyses if analysis.is_added or analysis.is_judged]
    for analysis in due[int(output.stem.rpartition("-")[2]) - 1 :: SENSITIVITY_JOBS]:
        study = analysis.study
        assert study is not None
        try:
            parts[analysis.name] = fit_analysis(analysis, primary, extracted)
        except Exception as error:
            if analysis.is_added:
                status, reason = failure(error, study)
                parts[analysis.name] = not_fitted(study, [study.headline_model], status, reason)
            else:
                # The jobs of the author's own analysis say why it failed.
                logged_failure(error, study)
    write_stage(parts, output)


def cross_check(data_file: Path, output: Path) -> None:
    from sccs_core.analysis.cross_check import comparison

    table = comparison.cross_check(_read_data(data_file))
    comparison.require_agreement(table)
    write_stage({PRIMARY: {"cross_check": table}}, output)


def _read_data(path: Path) -> "AnalysisData":
    return pickle.loads(path.read_bytes())
