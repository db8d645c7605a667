"""What each curve and method asks of the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.study.sections.exposure import Exposure
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def unmet_conditions(study: "Study") -> Iterator[str]:
    """Each with its cure."""
    yield from _of_curves(study)
    if study.method.needs_planned_end:
        yield from _of_dependent_exposure(study)
    if study.method.kind == "event_dependent_observation":
        yield from _of_dependent_observation(study)
    if study.method.kind in ("event_dependent_exposure", "event_dependent_observation"):
        if study.fitted_as_curve:
            yield (
                f"method {study.method.kind} takes no smooth or semiparametric curve. Use steps, "
                "or curve: spline for age"
            )
        if study.population.periods == "pooled" or study.population.risk_interval:
            yield (
                f"method {study.method.kind} needs each stratum to be one unbroken period. Remove "
                "population.periods and population.risk_interval"
            )
        if any(one.when_missing == "skip" for one in study.quantities.values()):
            yield f"method {study.method.kind} allows no gaps in observation. Remove when_missing"
    if not study.has_standard_likelihood and (study.inference.firth or study.inference.profile):
        yield (
            "Firth's penalty and profile intervals need the standard likelihood, which smooth, "
            "semiparametric and event-dependent exposure models lack. Remove inference.firth and "
            "inference.interval"
        )


def _of_curves(study: "Study") -> Iterator[str]:
    curved = [name for name, exposure in study.exposures.items() if exposure.curve]
    age = study.age.curve if study.age else None
    if len(curved) > 1:
        yield f"{listed(curved)} each have a curve, and a model has room for one. Keep one"
    for name in curved:
        yield from _of_exposure_curve(name, study.exposures[name])
        if any(name in pair for pair in study.interactions):
            yield f"the curve of {name} cannot be in an interaction. Remove it from interactions"
        if study.model == "type_exposure":
            yield "type_exposure cannot give each type a curve. Use type_exposure_age or common"
        if age and age.kind == "semiparametric":
            yield f"the curve of {name} cannot go with semiparametric age. Use curve: smooth"
    if age and age.kind == "fractional" and (curved or study.method.kind != "standard"):
        yield "a fractional polynomial is chosen by the standard likelihood. Use curve: spline"
    if study.age and age and not age.is_regression:
        if study.age.by:
            yield f"a {age.kind} age effect cannot differ by {study.age.by[0]}. Use curve: spline"
        if "calendar" in study.time_curves:
            yield (
                f"{age.kind} age and a calendar curve share their trend. Give calendar cuts, or "
                "use curve: spline for age"
            )


def _of_exposure_curve(name: str, exposure: Exposure) -> Iterator[str]:
    if exposure.doses == "separate" or exposure.by:
        yield f"{name} has one curve for all doses and people. Remove its doses and by"
    if not exposure.risk_windows:
        yield f"the curve of {name} covers its risk windows, and it has none. Add one"
    if any(window.first.anchor == "end" for window in exposure.risk_windows):
        yield f"the curve of {name} runs from its start. Count each risk window from the start"


def _of_dependent_exposure(study: "Study") -> Iterator[str]:
    method = f"method {study.method.kind}"
    if study.population.follow_up == "actual":
        yield (
            f"{method} observes every case to the planned end, which the study has to declare. If "
            "data.columns.end is the end that was planned whatever the event did, set "
            "population.follow_up: planned. To stop at deaths and censoring that no event caused, "
            "set it to independent"
        )
    if len(study.exposures) != 1:
        yield f"{method} takes one exposure, with all of its doses. Give exactly one"
    if study.method.kind == "event_dependent_exposure" and (
        study.population.exposed_to or study.population.from_first
    ):
        yield (
            f"{method} needs the unexposed cases and time. Remove population.exposed_to and "
            "population.from_first"
        )
    for name, exposure in study.exposures.items():
        windows = exposure.all_windows
        if exposure.clip_at_end or any(window.uses_end for window in windows):
            yield (
                f"{method} needs windows of a fixed length, since the event can change when {name} "
                "ends. Count every window in days from the start, without clip_at_end"
            )
        if any(window.first.anchor == "start" and window.first.offset < 0 for window in windows):
            yield f"{method} allows no window before day 0 of {name}. Remove that window"
        if exposure.dispensings:
            yield f"{method} needs doses, and the event can change how supplies of {name} join"
        if study.method.kind == "from_exposure" and len(exposure.start) > 1:
            yield f"{method} takes one dose, and {name} has several. Use event_dependent_exposure"


def _of_dependent_observation(study: "Study") -> Iterator[str]:
    method, columns = "method event_dependent_observation", study.data.columns
    if not (columns.death or columns.censor or columns.ended_early):
        yield (
            f"{method} has to know whose observation ended early. Name data.columns.death, censor "
            "or ended_early"
        )
    if study.population.follow_up == "planned":
        yield f"{method} observes each case to the actual end. Remove population.follow_up"
    if study.events != "first":
        yield f"{method} takes one event for each case. Set events: first"
