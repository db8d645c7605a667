"""`sccs fit`."""

import sys
from pathlib import Path

from sccs_core.api.interactive import reason_to_withhold
from sccs_core.audit.plan.notices import warn_about_lock
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import describe, fit_all_types, fit_each_type
from sccs_core.frames import Results
from sccs_core.report.columns import attrition_columns, model_columns, status_reasons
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
        if study.pairs:
            from sccs_core.cli.pairs import fit_pairs

            fit_pairs(path, study, csv)
        else:
            _fit_primary(path, study, csv)


def _fit_primary(path: Path, study: Study, csv: bool) -> None:
    with working_on("Formatting the data"):
        data = format_data(study)
    warn_about_data(data)
    with working_on("Fitting"):
        stages = (describe, fit_all_types, fit_each_type)
        results = combined((PRIMARY, stage(data)) for stage in stages)
        withholding = reason_to_withhold(path, study, data)
    results = released(results, study, bool(withholding))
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
    for status, reason in status_reasons(estimates):
        say(f"\n{status}. {reason}")
    if study.typed:
        say(f"\nThe headline model is {study.headline_model}.")
    if len(tests):
        say()
    for test in tests.to_dict("records"):
        figures = f"Likelihood ratio {test['statistic']:.2f} on {test['df']} df"
        answer = test["reason"] or f"{figures}, {numbers.p_statement(test['p'])}."
        say(f"{test['question']} {answer}")
