"""`sccs fit`."""

import sys
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from sccs_core.analysis.misclassification.tables import misclassification_tables
from sccs_core.analysis.runner import (
    ALL_TYPES_MODELS,
    COUNTS,
    EACH_TYPE_MODELS,
    AnalysisRun,
    run_analysis,
)
from sccs_core.analysis.scan import scan_tables
from sccs_core.api.interactive import reason_to_withhold
from sccs_core.audit.plan.timing import warn_about_lock
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.cli.misclassification import show_misclassification
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError
from sccs_core.frames import Results
from sccs_core.report.columns import (
    attrition_columns,
    estimate_columns,
    model_columns,
    status_reasons,
)
from sccs_core.results.release import released
from sccs_core.results.storage import combined, write_csv
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.study.schema import Study
from sccs_core.study.validation import suggestion
from sccs_core.wording import numbers
from sccs_core.wording.scan import scan_finding


def fit_study(path: Path, csv: bool, name: str = PRIMARY) -> None:
    with warnings_told_once():
        plan = load_plan(path)
        warn_about_lock(path, plan)
        warn_about_study_file(plan.get(name, plan[PRIMARY]))
        fit = _fit_pairs if plan[PRIMARY].pairs else _fit_analysis
        fit(path, plan, name, csv)


def _fit_pairs(path: Path, plan: Plan, name: str, csv: bool) -> None:
    from sccs_core.cli.pairs import Screen, released_pairs
    from sccs_core.report.columns import pair_windows

    if name not in plan:
        raise _unknown(path, name, plan)
    study = plan[PRIMARY]
    needed = [PRIMARY, name] if study.blind else [name]
    if study.small_cells and name != PRIMARY:
        # What an analysis may show depends on the counts of the others.
        needed = list(plan)
    with working_on("Fitting the pairs"):
        screens = {key: Screen(plan[key]) for key in dict.fromkeys(needed)}
        rows = _rows_of(name, released_pairs(path, plan, screens)["estimates"])
    if csv:
        write_csv(rows, sys.stdout)
    else:
        shown = columns(pair_windows(rows), estimate_columns(rows, plan[name]))
        say(f"{_title(plan, name)}\n\n{shown}")
        _explain_statuses(rows)
    note = "`sccs run` gives each pair's attrition and checks, and calibrates by any controls."
    say(f"\nThese estimates are not calibrated. {note}", err=csv)


def _fit_analysis(path: Path, plan: Plan, name: str, csv: bool) -> None:
    study, primary = plan[PRIMARY], AnalysisRun(plan[PRIMARY])
    with working_on("Formatting the data"):
        run = primary if name == PRIMARY else _further_run(path, plan, name, primary)
        data = run.data
    # A further analysis does not know whether the study withholds its counts.
    if name == PRIMARY or not (study.blind or study.small_cells):
        warn_about_data(data)
    with working_on("Fitting"):
        scan = scan_tables(study) if run.study.scan else {}
        parts = {name: run_analysis(run, COUNTS, ALL_TYPES_MODELS, EACH_TYPE_MODELS) | scan}
        withholding = reason_to_withhold(path, primary)
        if run.study.misclassification and not (csv or withholding):
            parts[name] |= misclassification_tables(run)
        if study.small_cells and name != PRIMARY:
            parts = _counts_of_others(plan, name, primary) | parts
    shown = released(combined(parts.items()), plan, bool(withholding))
    results = {key: _rows_of(name, shown[key]) for key in ("attrition", "estimates", "tests")}
    if withholding:
        say(withholding, err=True)
    attrition = columns(*attrition_columns(results["attrition"]))
    if not csv:
        say(f"{_title(plan, name)}\n\n{attrition}\n")
        _show(results, run.study)
        for row in shown["scan"].to_dict("records"):
            of_type = f" of {row['event_type']}" if study.typed else ""
            say(f"\nTemporal scan{of_type}. {scan_finding(row, study)}")
        show_misclassification(shown["misclassification"], study)
        return
    # The first and the last step are always there. Any other left something out or changed it.
    if len(data.attrition) > 2:
        say(attrition, err=True)
    write_csv(results["estimates"], sys.stdout)


def _further_run(path: Path, plan: Plan, name: str, primary: AnalysisRun) -> AnalysisRun:
    """The grid and the defaults follow from the primary analysis's cases, as in the workflow."""
    if name in plan:
        return AnalysisRun(plan[name])
    from sccs_core.analysis.sensitivity.changes import sensitivity_run
    from sccs_core.analysis.sensitivity.choice import choose_analyses

    analyses = {analysis.name: analysis for analysis in choose_analyses(plan, primary.data.series)}
    if name not in analyses:
        raise _unknown(path, name, [key for key in analyses if analyses[key].study])
    if analyses[name].study is None:
        raise SccsError(f"The default analysis {name} is not run here. {analyses[name].reason}")
    return sensitivity_run(analyses[name], primary)


def _counts_of_others(plan: Plan, name: str, primary: AnalysisRun) -> dict[str, Results]:
    """Under `small_cells`, what an analysis may show depends on the counts of all the others."""
    from sccs_core.analysis.sensitivity.changes import sensitivity_run
    from sccs_core.analysis.sensitivity.choice import analyses_table, choose_analyses

    analyses = choose_analyses(plan, primary.data.series)
    parts = {PRIMARY: run_analysis(primary, COUNTS) | {"analyses": analyses_table(analyses)}}
    for other in analyses[1:]:
        if other.study and other.name != name:
            run = sensitivity_run(other, primary)
            parts[other.name] = run_analysis(run, COUNTS, keep_going=True)
    return parts


def _unknown(path: Path, name: str, known: Collection[str]) -> SccsError:
    hint = suggestion(name, known)
    return SccsError(f"{path} has no analysis {name!r}. {hint} It has: {', '.join(known)}.")


def _rows_of(name: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["analysis"] == name]


def _title(plan: Plan, name: str) -> str:
    return plan[PRIMARY].title + ("" if name == PRIMARY else f": analysis {name}")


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
