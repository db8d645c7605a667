"""The tables that the sensitivity jobs make of an analysis."""

import pandas as pd

from sccs_core.analysis.sensitivity.changes import HeadlineFit, changes
from sccs_core.analysis.sensitivity.choice import Analysis
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import describe, fit_all_types, tables_of
from sccs_core.estimation.standard_form import on_same_cases
from sccs_core.frames import Results
from sccs_core.prepare.cases import LoadedData

# Changes to these keys leave the cases and their days as they are.
_OF_THE_MODEL = {"exposures", "interactions", "age", "season", "calendar", "inference", "model"}


def fit_analysis(
    analysis: Analysis, primary: HeadlineFit, frames: LoadedData | None = None
) -> Results:
    """Its changes from the primary estimates, and its own tables unless other jobs make them."""
    fitted = HeadlineFit(formatted(analysis, primary.data, frames))
    results = {"changes": pd.DataFrame(changes(primary, fitted))} if analysis.is_judged else {}
    if not analysis.is_added:
        return results
    results |= describe(fitted.data) | tables_of([fitted.model])
    if analysis.remedy == "separate_doses":
        tests = fit_all_types(fitted.data)["tests"]
        results["tests"] = tests[tests["reduced"].str.endswith(":dose")] if len(tests) else tests
    return results


def formatted(analysis: Analysis, primary: AnalysisData, frames: LoadedData | None) -> AnalysisData:
    study = analysis.study
    assert study is not None
    by_windows = study.population.exposed_to or study.population.risk_interval
    # The author's own analysis can read other columns under the same keys.
    if analysis.is_added and analysis.override.keys() <= _OF_THE_MODEL and not by_windows:
        return on_same_cases(primary, study)
    return format_data(study, frames)
