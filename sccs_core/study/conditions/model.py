"""What each curve and method asks of the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.study.sections.exposure import Exposure
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def unmet_conditions(study: "Study") -> Iterator[str]:
    """Each condition that the study fails, with its cure."""
    yield from _unmet_curve_conditions(study)
    method, name = study.method.contract, study.method.kind
    yield from method.unmet_conditions(study)
    if study.fitted_as_curve and not method.takes_curves:
        yield (
            f"method {name} takes no smooth or semiparametric curve. Use steps, or curve: spline "
            "for age"
        )
    if not method.has_covariance and (study.comparators or study.interactions or study.time_curves):
        yield (
            f"method {name} gives no covariance between its estimates, which comparators, "
            "interactions and curves need. Remove them"
        )
    if not method.allows_gaps:
        if study.population.periods == "pooled" or study.population.risk_interval:
            yield (
                f"method {name} needs each stratum to be one unbroken period. Remove "
                "population.periods and population.risk_interval"
            )
        if any(quantity.when_missing == "skip" for quantity in study.quantities.values()):
            yield f"method {name} allows no gaps in observation. Remove when_missing"
    if not study.has_standard_likelihood and (study.inference.firth or study.inference.profile):
        cause = "" if method.has_likelihood else f"Method {name} has none. "
        yield (
            "Firth's penalty and profile intervals need the standard likelihood, which smooth, "
            f"semiparametric and event-dependent exposure models lack. {cause}Remove "
            "inference.firth and inference.interval"
        )


def _unmet_curve_conditions(study: "Study") -> Iterator[str]:
    curved = [name for name, exposure in study.exposures.items() if exposure.curve]
    age = study.age.curve if study.age else None
    if len(curved) > 1:
        yield f"{listed(curved)} each have a curve, and a model has room for one. Keep one"
    for name in curved:
        yield from _unmet_exposure_curve_conditions(name, study.exposures[name])
        if any(name in pair for pair in study.interactions):
            yield f"the curve of {name} cannot be in an interaction. Remove it from interactions"
        if study.model == "type_exposure":
            yield "type_exposure cannot give each type a curve. Use type_exposure_age or common"
        if age and age.kind == "semiparametric":
            yield f"the curve of {name} cannot go with semiparametric age. Use curve: smooth"
    can_choose_powers = study.method.contract.takes_fractional_age and not curved
    if age and age.kind == "fractional" and not can_choose_powers:
        yield "a fractional polynomial is chosen by the standard likelihood. Use curve: spline"
    if study.age and age and not age.is_regression:
        if study.age.by:
            yield f"a {age.kind} age effect cannot differ by {study.age.by[0]}. Use curve: spline"
        if "calendar" in study.time_curves:
            yield (
                f"{age.kind} age and a calendar curve share their trend. Give calendar cuts, or "
                "use curve: spline for age"
            )


def _unmet_exposure_curve_conditions(name: str, exposure: Exposure) -> Iterator[str]:
    if exposure.doses == "separate" or exposure.by:
        yield f"{name} has one curve for all doses and people. Remove its doses and by"
    if not exposure.risk_windows:
        yield f"the curve of {name} covers its risk windows, and it has none. Add one"
    if any(window.first.anchor == "end" for window in exposure.risk_windows):
        yield f"the curve of {name} runs from its start. Count each risk window from the start"
