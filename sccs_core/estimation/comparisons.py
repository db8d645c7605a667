"""Likelihood ratio tests between an analysis's nested models."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.terms.model_terms import simplifications
from sccs_core.estimation.fitted_model import solve
from sccs_core.estimation.status import OK, REASONS
from sccs_core.methods.solvers.solution import Solution
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.likelihood_ratio import likelihood_ratio_test
from sccs_core.study.schema import ModelName, Study
from sccs_core.text import listed


@dataclass(frozen=True)
class Comparison:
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
    study, plain = data.study, data.study.inference.model_copy(update={"firth": False})

    def unpenalised(study: Study, model: ModelName) -> Solution:
        """Firth's penalty differs between models, so their penalised likelihoods do not compare."""
        if study is data.study and not study.inference.firth:
            return solutions[model]
        return solve(replace(data, study=study.model_copy(update={"inference": plain})), model)

    windows_differ = any(exposure.windows_by_type for exposure in study.exposures.values())
    failure = next((solution.failure for solution in solutions.values() if solution.failure), None)
    rows = []
    for planned in planned_comparisons(study):
        if failure:
            rows.append(planned.without_numbers(*failure))
        elif windows_differ and planned.reduced_study is study:
            reason = "The event types have different windows."
            rows.append(planned.without_numbers("not_applicable", reason))
        else:
            reduced = unpenalised(planned.reduced_study, planned.reduced_model)
            rows.append(_test(planned, reduced.fit, unpenalised(study, planned.full).fit))
    return rows


def _test(planned: Comparison, reduced: object, full: object) -> dict[str, object]:
    assert isinstance(reduced, ConditionalFit)
    assert isinstance(full, ConditionalFit)
    if not (reduced.converged and full.converged):
        return planned.without_numbers("not_converged", REASONS["not_converged"])
    df = reduced.rank_gained_by(full)
    if not df:
        return planned.without_numbers("not_applicable", "On these data the two models are one.")
    test = likelihood_ratio_test(reduced.log_likelihood, full.log_likelihood, df)
    return planned.without_numbers(OK, "") | asdict(test)
