"""The stages of an analysis, with the likelihood ratio tests between its nested models."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.model_terms import exposure_by_type, simplifications
from sccs_core.estimation.curve_tables import curve_tables
from sccs_core.estimation.effects import TIME_KINDS, case_counts, window_counts
from sccs_core.estimation.fitted_model import FittedModel, solve
from sccs_core.estimation.status import OK, REASONS, WINDOWS_DIFFER, without_numbers
from sccs_core.frames import Results, stacked
from sccs_core.methods.solvers.solution import Solution, drug_rows
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.conditional.likelihood_ratio import likelihood_ratio_test
from sccs_core.study.schema import ModelName, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import QUANTITY
from sccs_core.text import listed


def describe(data: AnalysisData) -> Results:
    counts = {"cases": case_counts(data), "counts": window_counts(data)}
    of_method = data.study.method.contract.tables(data) if len(data.series.events) else {}
    codes = pd.DataFrame(list(map(vars, data.series.code_counts)))
    return {"attrition": data.attrition, "codes": codes} | counts | of_method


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
        for label, window in exposure.windows_of(event_type).items():
            yield name, label, exposure.effect_kind(window)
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
            if len(comparisons := model.exact_comparisons()):
                parts.append({"exact_comparisons": comparisons})
    return stacked(parts)


def _drug_tables(model: FittedModel) -> Iterator[Results]:
    for part in model.parts:
        scope, fit = part.of_time[0], part.solution.fit
        if isinstance(fit, LaplaceFit) and fit.converged:
            rows = pd.DataFrame(drug_rows(scope.data, fit))
            yield {"other_drugs": rows.assign(model=model.name, event_type=scope.label)}


@dataclass(frozen=True)
class Comparison:
    """A test of the `full` model against the `reduced_model` of the `reduced_study`."""

    reduced: str
    full: ModelName
    question: str
    reduced_study: Study
    reduced_model: ModelName

    def without_numbers(self, status: str, reason: str) -> dict[str, object]:
        numbers = dict.fromkeys(("statistic", "df", "p"), math.nan)
        names = {"reduced": self.reduced, "full": self.full, "question": self.question}
        return {**names, **numbers, "status": status, "reason": reason}


def planned_comparisons(study: Study) -> Iterator[Comparison]:
    """The tests. There are none where the models have no likelihood, or are not nested."""
    if study.types_fitted_alone:
        return
    if study.typed:
        question = "Does the effect of exposure differ between event types?"
        yield Comparison("common", "type_exposure", question, study, "common")
        time = listed(list(study.time_scales), "or") or "age"
        question = f"Does the effect of {time} differ between event types?"
        yield Comparison("type_exposure", "type_exposure_age", question, study, "type_exposure")
    model = "type_exposure_age" if study.headline_model == "separate" else study.headline_model
    for term, question, simpler in simplifications(study):
        yield Comparison(f"{model} without {term}", model, question, simpler, model)


def compare_models(
    data: AnalysisData, solutions: Mapping[ModelName, Solution]
) -> list[dict[str, object]]:
    study, plain = data.study, data.study.inference.replace(firth=False)

    def unpenalised(variant: Study, model: ModelName) -> ConditionalFit:
        """Firth's penalty differs between models, so their penalised likelihoods do not compare."""
        if variant is study and not study.inference.firth:
            fit = solutions[model].fit
        else:
            fit = solve(replace(data, study=variant.replace(inference=plain)), model).fit
        assert isinstance(fit, ConditionalFit)
        return fit

    windows_differ = any(exposure.windows_by_type for exposure in study.exposures.values())
    failure = next((solution.failure for solution in solutions.values() if solution.failure), None)

    def row(planned: Comparison) -> dict[str, object]:
        if failure:
            return planned.without_numbers(*failure)
        if windows_differ and planned.reduced_study is study:
            return planned.without_numbers("not_applicable", WINDOWS_DIFFER)
        reduced = unpenalised(planned.reduced_study, planned.reduced_model)
        full = unpenalised(study, planned.full)
        if not (reduced.converged and full.converged):
            return planned.without_numbers("not_converged", REASONS["not_converged"])
        if not (df := reduced.rank_gained_by(full)):
            return planned.without_numbers(
                "not_applicable", "On these data the two models are one."
            )
        test = likelihood_ratio_test(reduced.log_likelihood, full.log_likelihood, df)
        fits = {
            "reduced_parameters": reduced.rank,
            "full_parameters": full.rank,
            "reduced_log_likelihood": reduced.log_likelihood,
            "full_log_likelihood": full.log_likelihood,
        }
        return planned.without_numbers(OK, "") | asdict(test) | fits

    return list(map(row, planned_comparisons(study)))
