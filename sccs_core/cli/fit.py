"""`sccs fit`."""

import sys
from pathlib import Path

import pandas as pd

from sccs_core.analysis.runner import (
    ALL_TYPES_MODELS,
    COUNTS,
    EACH_TYPE_MODELS,
    AnalysisRun,
    run_analysis,
)
from sccs_core.api.interactive import reason_to_withhold
from sccs_core.audit.plan.timing import warn_about_lock
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.frames import Results
from sccs_core.report.columns import (
    attrition_columns,
    estimate_columns,
    model_columns,
    status_reasons,
)
from sccs_core.results.release import released
from sccs_core.results.storage import combined, write_csv
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.schema import Study
from sccs_core.wording import numbers


def fit_study(path: Path, csv: bool) -> None:
    with warnings_told_once():
        plan = load_plan(path)
        study = plan[PRIMARY]
        warn_about_lock(path, plan)
        warn_about_study_file(study)
        fit = _fit_pairs if study.pairs else _fit_primary
        fit(path, study, csv)


def _fit_pairs(path: Path, study: Study, csv: bool) -> None:
    from sccs_core.cli.pairs import Screen, released_pairs
    from sccs_core.report.columns import pair_windows

    with working_on("Fitting the pairs"):
        rows = released_pairs(path, study, Screen(study))["estimates"]
    if csv:
        write_csv(rows, sys.stdout)
    else:
        names = pair_windows(rows)
        say(f"{study.title}\n\n{columns(names, estimate_columns(rows, study))}")
        _explain_statuses(rows)
    note = "`sccs run` gives each pair's attrition and checks, and calibrates by any controls."
    say(f"\nThese estimates are not calibrated. {note}", err=csv)


def _fit_primary(path: Path, study: Study, csv: bool) -> None:
    run = AnalysisRun(study)
    with working_on("Formatting the data"):
        data = run.data
    warn_about_data(data)
    with working_on("Fitting"):
        fitted = run_analysis(run, COUNTS, ALL_TYPES_MODELS, EACH_TYPE_MODELS)
        withholding = reason_to_withhold(path, run)
    results = released(combined([(PRIMARY, fitted)]), study, bool(withholding))
    if withholding:
        say(withholding, err=True)
    attrition = columns(*attrition_columns(results["attrition"]))
    if not csv:
        say(f"{study.title}\n\n{attrition}\n")
        _show(results, study)
        return
    # The first and the last step are always there. Any other left something out or changed it.
    if len(data.attrition) > 2:
        say(attrition, err=True)
    write_csv(results["estimates"], sys.stdout)


def _show(results: Results, study: Study) -> None:
    estimates, tests = results["estimates"], results["tests"]
    say(columns(*model_columns(estimates, study)))
    _explain_statuses(estimates)
    if study.typed:
        say(f"\nThe headline model is {study.headline_model}.")
    if len(tests):
        say()
    for test in tests.to_dict("records"):
        figures = f"Likelihood ratio {test['statistic']:.2f} on {test['df']} df"
        answer = test["reason"] or f"{figures}, {numbers.p_statement(test['p'])}."
        say(f"{test['question']} {answer}")


def _explain_statuses(estimates: pd.DataFrame) -> None:
    for status, reason in status_reasons(estimates):
        say(f"\n{status}. {reason}")
