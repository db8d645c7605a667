"""A sensitivity analysis is the study with an override, and takes the same runner."""

from functools import partial

import pandas as pd

from sccs_core.analysis.runner import (
    ALL_TYPES_MODELS,
    COUNTS,
    AnalysisRun,
    Stage,
    headline_model,
)
from sccs_core.analysis.sensitivity.changes import HeadlineFit, changes
from sccs_core.analysis.sensitivity.choice import Analysis
from sccs_core.estimation.formatting import on_same_cases
from sccs_core.frames import Results

# Changes to these keys leave the cases and their days as they are.
_MODEL_KEYS = {"exposures", "interactions", "age", "season", "calendar", "inference", "model"}


def sensitivity_run(analysis: Analysis, primary: AnalysisRun) -> AnalysisRun:
    """The run of an analysis, which reuses the primary one's cases where it can."""
    study = analysis.study
    assert study is not None
    selects_by_windows = study.population.exposed_to or study.population.risk_interval
    # The author's own analysis can read other columns under the same keys.
    if analysis.is_added and analysis.override.keys() <= _MODEL_KEYS and not selects_by_windows:
        return AnalysisRun(study, primary.source, partial(on_same_cases, primary.data, study))
    return AnalysisRun(study, primary.source)


def comparison_stages(analysis: Analysis, primary: HeadlineFit) -> list[Stage]:
    """The stage that measures the analysis's changes, if it is to get a verdict."""

    def changes_table(run: AnalysisRun) -> Results:
        return {"changes": pd.DataFrame(changes(primary, HeadlineFit(run.data, run.model())))}

    return [Stage(changes_table)] if analysis.is_judged else []


def fitting_stages(analysis: Analysis) -> list[Stage]:
    """The stages of an added analysis. Those of the author have jobs of their own."""
    if not analysis.is_added:
        return []
    term = analysis.default and analysis.default.tested_term
    return [COUNTS, headline_model(), *([Stage(partial(_tests_of, term))] if term else [])]


def _tests_of(term: str, run: AnalysisRun) -> Results:
    tests = ALL_TYPES_MODELS.tables(run)["tests"]
    return {"tests": tests[tests["reduced"].str.endswith(term)] if len(tests) else tests}
