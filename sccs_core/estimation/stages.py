"""The stages of an analysis, each from formatted data to its part of the result tables."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.terms.model_terms import exposure_by_type
from sccs_core.estimation.comparisons import compare_models, planned_comparisons
from sccs_core.estimation.counts import case_counts, window_counts
from sccs_core.estimation.curve_tables import curve_tables
from sccs_core.estimation.effects import TIME_KINDS
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.status import without_numbers
from sccs_core.frames import Results, stacked
from sccs_core.methods.solvers.other_drugs import drug_rows
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.study.schema import ModelName, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import QUANTITY


def describe(data: AnalysisData) -> Results:
    counts = {"cases": case_counts(data), "counts": window_counts(data)}
    of_method = data.study.method.contract.tables(data) if len(data.series.events) else {}
    return {"attrition": data.attrition} | counts | of_method


def fit_all_types(data: AnalysisData) -> Results:
    """The models of the concatenated types, and the tests between them."""
    models = [FittedModel(data, name) for name in data.study.models if name != "separate"]
    tests = compare_models(data, {model.name: model.solutions[0] for model in models})
    return tables_of(models) | {"tests": pd.DataFrame(tests)}


def fit_each_type(data: AnalysisData) -> Results:
    return tables_of([FittedModel(data, "separate")] if "separate" in data.study.models else [])


def not_fitted(study: Study, models: Sequence[ModelName], status: str, reason: str) -> Results:
    """The rows of a stage that could not run, as far as the study file alone tells them."""
    rows = [
        {"model": model, "event_type": label, "exposure": name, "window": window, "kind": kind}
        | without_numbers(status, reason)
        for model in models
        for label in (exposure_by_type(model) and study.data.type_labels) or (ALL_TYPES,)
        for name, window, kind in _planned_effects(study, label)
    ]
    planned = planned_comparisons(study) if "common" in models else []
    tests = [comparison.without_numbers(status, reason) for comparison in planned]
    return {"estimates": pd.DataFrame(rows), "tests": pd.DataFrame(tests)}


def _planned_effects(study: Study, event_type: str) -> Iterator[tuple[str, str, str]]:
    for name, exposure in study.exposures.items():
        yield from (
            (name, key, window.kind) for key, window in exposure.windows_of(event_type).items()
        )
    for name, quantity in study.quantities.items():
        yield from ((name, window, QUANTITY) for window in quantity.effects)


def tables_of(models: Iterable[FittedModel], with_curves: bool = True) -> Results:
    parts = []
    for model in models:
        if len(table := model.table()):
            is_time = table["kind"].isin(TIME_KINDS)
            time = table[is_time].rename(columns={"exposure": "factor", "window": "group"})
            parts.append({"estimates": table[~is_time], "time_effects": time})
            parts += [curve_tables(model, table)] if with_curves else []
            parts += _drug_tables(model)
    return stacked(parts)


def _drug_tables(model: FittedModel) -> Iterator[Results]:
    for part in model.parts:
        scope, fit = part.of_time[0], part.solution.fit
        if isinstance(fit, LaplaceFit) and fit.converged:
            rows = pd.DataFrame(drug_rows(scope.data, fit))
            yield {"other_drugs": rows.assign(model=model.name, event_type=scope.label)}
