"""The terms of each named model, and of the simpler models that it is tested against."""

from collections.abc import Iterator
from itertools import product

from sccs_core.design.factors import EVENT_TYPE, carriers, covariate_key, dose_key, window_key
from sccs_core.design.terms.indicators import Term
from sccs_core.study.schema import ModelName, Study


def exposure_by_type(model: ModelName) -> bool:
    return model != "common"


def time_by_type(model: ModelName) -> bool:
    return model in ("type_exposure_age", "separate")


def time_factors_by(study: Study, scale: str, model: ModelName) -> tuple[str, ...]:
    """The factors by which the effect of a time scale differs."""
    covariates = tuple(map(covariate_key, study.time_scales[scale].by))
    return (*covariates, EVENT_TYPE) if time_by_type(model) else covariates


def terms_of(study: Study, model: ModelName) -> list[Term]:
    def exposure_terms(*names: str) -> Iterator[Term]:
        exposures = [study.exposures[name] for name in names]
        for chosen in product(*map(carriers, names, exposures)):
            others = [EVENT_TYPE] if exposure_by_type(model) else []
            for carrier, exposure in zip(chosen, exposures, strict=True):
                others += [dose_key(carrier)] if exposure.doses == "separate" else []
                others += map(covariate_key, exposure.by)
            yield Term(tuple(map(window_key, chosen)), tuple(dict.fromkeys(others)))

    return [
        *(term for name in study.exposures for term in exposure_terms(name)),
        *(term for pair in study.interactions for term in exposure_terms(*pair)),
        *(Term((), (name, *time_factors_by(study, name, model))) for name in study.time_groups),
    ]


def simplifications(study: Study) -> Iterator[tuple[str, str, Study]]:
    """For each refinement in the study: its name, its question, and the study without it."""

    def with_exposure(name: str, **changes: object) -> Study:
        changed = study.exposures[name].model_copy(update=changes)
        return study.model_copy(update={"exposures": study.exposures | {name: changed}})

    for name, exposure in study.exposures.items():
        if exposure.doses == "separate":
            question = f"Does the effect of {name} differ between doses?"
            yield f"{name}:dose", question, with_exposure(name, doses="shared")
        for column in exposure.by:
            rest = tuple(other for other in exposure.by if other != column)
            question = f"Does the effect of {name} differ by {column}?"
            yield f"{name}:{column}", question, with_exposure(name, by=rest)
    for pair in study.interactions:
        others = tuple(other for other in study.interactions if other != pair)
        question = f"Do the effects of {pair[0]} and {pair[1]} do other than multiply?"
        yield ":".join(pair), question, study.model_copy(update={"interactions": others})
    for name, groups in study.time_scales.items():
        for column in groups.by:
            rest = tuple(other for other in groups.by if other != column)
            simpler = study.model_copy(update={name: groups.model_copy(update={"by": rest})})
            yield f"{name}:{column}", f"Does the effect of {name} differ by {column}?", simpler
