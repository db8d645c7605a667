"""Likelihood ratio tests between an analysis's nested models."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

from sccs_core.analysis.fitted_model import fit_cells
from sccs_core.analysis.formatted import Formatted
from sccs_core.analysis.model_terms import simplifications
from sccs_core.analysis.status import OK, REASONS
from sccs_core.models.conditional import ConditionalFit
from sccs_core.models.likelihood_ratio import likelihood_ratio_test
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
    if study.typed:
        question = "Does the effect of exposure differ between event types?"
        yield Comparison("common", "type_exposure", question, study, "common")
        time = listed(list(study.time_groups), "or") or "age"
        question = f"Does the effect of {time} differ between event types?"
        yield Comparison("type_exposure", "type_exposure_age", question, study, "type_exposure")
    model = "type_exposure_age" if study.headline_model == "separate" else study.headline_model
    for term, question, simpler in simplifications(study):
        yield Comparison(f"{model} without {term}", model, question, simpler, model)


def compare_models(
    data: Formatted, fits: Mapping[ModelName, ConditionalFit]
) -> list[dict[str, object]]:
    study = data.study
    # Firth's penalty differs between models, so their penalised likelihoods cannot be compared.
    if study.inference.firth:
        fits = {model: fit_cells(data.cells, study, model, firth=False)[1] for model in fits}
    own_windows = any(exposure.windows_by_type for exposure in study.exposures.values())
    rows = []
    for planned in planned_comparisons(study):
        model, simpler = planned.reduced_model, planned.reduced_study
        if simpler is not study:
            reduced = fit_cells(data.cells, simpler, model, firth=False)[1]
            rows.append(_test(planned, reduced, fits[planned.full]))
        elif own_windows:
            reason = "The event types have different windows."
            rows.append(planned.without_numbers("not_applicable", reason))
        else:
            rows.append(_test(planned, fits[model], fits[planned.full]))
    return rows


def _test(planned: Comparison, reduced: ConditionalFit, full: ConditionalFit) -> dict[str, object]:
    if not (reduced.converged and full.converged):
        return planned.without_numbers("not_converged", REASONS["not_converged"])
    df = reduced.rank_gained_by(full)
    if not df:
        return planned.without_numbers("not_applicable", "On these data the two models are one.")
    test = likelihood_ratio_test(reduced.log_likelihood, full.log_likelihood, df)
    return planned.without_numbers(OK, "") | asdict(test)
