"""The stages of an analysis, each from formatted data to its part of the result tables."""

from collections.abc import Iterable

import pandas as pd

from sccs_core.analysis.comparisons import compare_models, planned_comparisons
from sccs_core.analysis.counts import case_counts, window_counts
from sccs_core.analysis.effects import TIME_KINDS
from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import Formatted
from sccs_core.analysis.model_terms import NESTED_MODELS, exposure_by_type, models_of
from sccs_core.analysis.results import Results
from sccs_core.analysis.status import without_numbers
from sccs_core.study.data_section import ALL_TYPES
from sccs_core.study.schema import ModelName, Study


def describe(data: Formatted) -> Results:
    return {"attrition": data.attrition, "cases": case_counts(data), "counts": window_counts(data)}


def fit_all_types(data: Formatted) -> Results:
    """The models of the concatenated types, and the tests between them."""
    models = [FittedModel(data, name) for name in _together(data.study)]
    tests = compare_models(data, {model.name: model.fits[0] for model in models})
    return _tables(models) | {"tests": pd.DataFrame(tests)}


def fit_each_type(data: Formatted) -> Results:
    return _tables([FittedModel(data, "separate")] if data.study.typed else [])


def not_fitted(study: Study, each_type: bool, status: str, reason: str) -> Results:
    """The rows of a stage that could not run, as far as the study file alone tells them."""
    models = [name for name in models_of(study) if (name == "separate") == each_type]
    rows = [
        {"model": model, "event_type": label, "exposure": name, "window": key, "kind": window.kind}
        | without_numbers(status, reason)
        for model in models
        for label in (exposure_by_type(model) and study.data.type_labels) or (ALL_TYPES,)
        for name, exposure in study.exposures.items()
        for key, window in exposure.windows_of(label).items()
    ]
    planned = [] if each_type else planned_comparisons(study)
    tests = [comparison.without_numbers(status, reason) for comparison in planned]
    return {"estimates": pd.DataFrame(rows), "tests": pd.DataFrame(tests)}


def _together(study: Study) -> tuple[ModelName, ...]:
    return NESTED_MODELS if study.typed else ("common",)


def _tables(models: Iterable[FittedModel]) -> Results:
    tables = [table for model in models if len(table := model.table())]
    if not tables:
        return {}
    table = pd.concat(tables, ignore_index=True)
    is_time = table["kind"].isin(TIME_KINDS)
    time_effects = table[is_time].rename(columns={"exposure": "factor", "window": "group"})
    return {"estimates": table[~is_time], "time_effects": time_effects}
