"""The tables that the sensitivity jobs make of an analysis."""

import pandas as pd

from sccs_core.analysis.formatted import Formatted, format_data
from sccs_core.analysis.results import Results
from sccs_core.analysis.stages import describe, fit_all_types, tables_of
from sccs_core.checks.sensitivity.changes import Headline, changes
from sccs_core.checks.sensitivity.choice import Analysis
from sccs_core.checks.standard_form import on_same_cases
from sccs_core.data.loading import InMemory

# Changes to these keys leave the cases and their days as they are.
_OF_THE_MODEL = {"exposures", "interactions", "age", "season", "calendar", "inference", "model"}


def fit_analysis(analysis: Analysis, primary: Headline, frames: InMemory | None = None) -> Results:
    """Its changes from the primary estimates, and its own tables unless other jobs make them."""
    fitted = Headline(formatted(analysis, primary.data, frames))
    results = {"changes": pd.DataFrame(changes(primary, fitted))} if analysis.is_judged else {}
    if not analysis.is_added:
        return results
    results |= describe(fitted.data) | tables_of([fitted.model])
    if analysis.remedy == "separate_doses":
        tests = fit_all_types(fitted.data)["tests"]
        results["tests"] = tests[tests["reduced"].str.endswith(":dose")] if len(tests) else tests
    return results


def formatted(analysis: Analysis, primary: Formatted, frames: InMemory | None) -> Formatted:
    study = analysis.study
    assert study is not None
    by_windows = study.population.exposed_to or study.population.risk_interval
    # The author's own analysis can read other columns under the same keys.
    if analysis.is_added and analysis.override.keys() <= _OF_THE_MODEL and not by_windows:
        return on_same_cases(primary, study)
    return format_data(study, frames)
