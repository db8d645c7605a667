"""The tables of a default or grid analysis."""

from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import Formatted, format_data
from sccs_core.analysis.results import Results
from sccs_core.analysis.stages import describe, fit_all_types, tables_of
from sccs_core.checks.sensitivity.choice import Analysis
from sccs_core.checks.standard_form import on_same_cases
from sccs_core.data.loading import InMemory

# Changes to these keys leave the cases and their days as they are.
_OF_THE_MODEL = {"exposures", "interactions", "age", "season", "calendar", "inference", "model"}


def fit_added(analysis: Analysis, primary: Formatted, frames: InMemory | None = None) -> Results:
    study = analysis.study
    assert study is not None
    by_windows = study.population.exposed_to or study.population.risk_interval
    if analysis.override.keys() <= _OF_THE_MODEL and not by_windows:
        data = on_same_cases(primary, study)
    else:
        data = format_data(study, frames)
    results = describe(data) | tables_of([FittedModel(data, study.headline_model)])
    if analysis.remedy == "separate_doses":
        tests = fit_all_types(data)["tests"]
        results["tests"] = tests[tests["reduced"].str.endswith(":dose")] if len(tests) else tests
    return results
