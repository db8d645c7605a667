"""The model variants that a study file can ask for by name, each as the keys that it changes."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from sccs_core.study.sections.method import METHODS, load_method
from sccs_core.study.windows import Window

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

Override = dict[str, Any]


def overrides_of(study: "Study") -> dict[str, Override]:
    """The override of every analysis but the primary one. Secondary analyses come first."""
    variants = {name: variant_override(name, study) for name in study.variants}
    return study.secondary | variants | study.analyses


def variant_override(name: str, study: "Study") -> Override:
    if name in METHODS:
        return without_empty({"method": name} | load_method(name).variant(study))
    return without_empty(_CURVES[name].override(study))


def variant_label(name: str) -> str:
    if name in METHODS:
        title = load_method(name).title
        return title[:1].lower() + title[1:]
    return _CURVES[name].label


def without_empty(override: Override) -> Override:
    inner = {
        key: without_empty(value) if isinstance(value, dict) else value
        for key, value in override.items()
    }
    return {key: value for key, value in inner.items() if value != {}}


def removing(**settings: object) -> Override:
    """An override that removes those of these keys that are set."""
    return {key: None for key, value in settings.items() if value}


def with_wald_intervals(study: "Study") -> Override:
    inference = study.inference
    return {"inference": removing(firth=inference.firth, interval=inference.interval == "profile")}


def _curve(scale: str, kind: str, study: "Study") -> Override:
    section = getattr(study, scale)
    # A curve that has the kind already keeps its settings.
    is_same = section and section.curve and section.curve.kind == kind
    return {scale: {} if is_same else {"curve": kind}}


def _free_age(study: "Study", kind: str) -> Override:
    age = _curve("age", kind, study)["age"] | removing(by=study.age and study.age.by)
    return {"age": age} | with_wald_intervals(study)


def _semiparametric(study: "Study") -> Override:
    steps = {name: removing(curve=exposure.curve) for name, exposure in study.exposures.items()}
    return _free_age(study, "semiparametric") | {"exposures": steps}


def _smooth_exposure(study: "Study") -> Override:
    """The first exposure of interest gets the curve."""
    if study.curved_exposure or not study.exposures_of_interest:
        return {}
    name, exposure = next(iter(study.exposures_of_interest.items()))
    changes = {"curve": curve_within(exposure.risk_windows)}
    changes |= removing(doses=exposure.doses == "separate", by=exposure.by, level=exposure.level)
    override = {"exposures": {name: changes}} | with_wald_intervals(study)
    pairs = [list(pair) for pair in study.interactions if name not in pair]
    override |= {"interactions": pairs} if len(pairs) < len(study.interactions) else {}
    return override | removing(model=study.model == "type_exposure")


def curve_within(windows: list[Window]) -> object:
    """A smooth curve with no more knots than these windows have days."""
    if not windows or any(window.last.anchor != "start" for window in windows):
        return "smooth"
    first_day = min(window.first.offset for window in windows)
    days = max(window.last.offset for window in windows) - first_day + 1
    return "smooth" if days >= 12 else {"kind": "smooth", "knots": max(days, 5)}


class _Curves(NamedTuple):
    label: str
    """What the report calls it, as within a sentence."""
    override: Callable[["Study"], Override]


_CURVES = {
    "semiparametric": _Curves("semiparametric age effect", _semiparametric),
    "smooth_age": _Curves("smooth age effect", lambda study: _free_age(study, "smooth")),
    "smooth_exposure": _Curves("smooth exposure effect", _smooth_exposure),
    "smooth_both": _Curves(
        "smooth age and exposure effects",
        lambda study: _free_age(study, "smooth") | _smooth_exposure(study),
    ),
    "spline_age": _Curves("age as a spline", partial(_curve, "age", "spline")),
    "polynomial_age": _Curves("age as a polynomial", partial(_curve, "age", "polynomial")),
    "fractional_age": _Curves(
        "age as a fractional polynomial", partial(_curve, "age", "fractional")
    ),
    "spline_season": _Curves("season as a spline", partial(_curve, "season", "spline")),
    "spline_calendar": _Curves("calendar time as a spline", partial(_curve, "calendar", "spline")),
}
if TYPE_CHECKING:
    Variant = str
else:
    # The first method is the default, and so is no variant.
    Variant = Literal[*_CURVES, *METHODS[1:]]
