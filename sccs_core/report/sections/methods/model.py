"""The methods of the models beyond the standard one, with their sources."""

from collections.abc import Iterator

from sccs_core.study.schema import Study
from sccs_core.study.sections.time import Curve
from sccs_core.text import listed
from sccs_core.wording.words import CURVE_WORDS, TIME_WORDS, quantity_rise

_SOURCES = {
    "semiparametric": (
        "Farrington CP, Whitaker HJ (2006). Semiparametric analysis of case series data. *Applied "
        "Statistics* 55, 553\u2013594."
    ),
    "smooth": (
        "Farrington P, Whitaker H, Ghebremichael-Weldeselassie Y (2018). *Self-controlled case "
        "series studies: a modelling guide with R*. Chapman & Hall/CRC."
    ),
}


def sources(study: Study) -> list[str]:
    used = {curve.kind for curve in study.time_curves.values()}
    used |= {"smooth"} if study.curved_exposure else set()
    cited = [source for name, source in _SOURCES.items() if name in used]
    return list(filter(None, [*cited, study.method.contract.reference]))


def extensions(study: Study) -> Iterator[str]:
    """Sentences on what the model has beyond steps and the standard likelihood."""
    yield study.method.contract.sentence(study)
    for name, curve in study.time_curves.items():
        by = study.time_scales[name].by
        groups = f", by {listed(list(by))}" if by else ""
        yield f"The effect of {TIME_WORDS[name]} was {_curve(curve, name)}{groups}."
    for name, exposure in study.exposures.items():
        if exposure.curve:
            yield (
                f"Through the risk windows of {name}, the relative incidence was "
                f"{_curve(exposure.curve, 'exposure')}. A window's estimate is the curve's mean "
                "over it, with an interval by the delta method."
            )
    for name, quantity in study.quantities.items():
        lags = listed(list(map(str, quantity.lags)))
        yield (
            f"The log of the rate was linear in {name}, with a lag of {lags} {quantity.every}s, "
            f"and its effect is given for {quantity_rise(name, quantity)}."
        )
        if quantity.when_missing == "skip":
            yield f"Days without a value of {name} were left out."


def _curve(curve: Curve, scale: str) -> str:
    if curve.kind == "semiparametric":
        return "left free at every age at which an event fell (Farrington and Whitaker, 2006)"
    if curve.kind == "smooth":
        smoothing = curve.smoothing
        chosen = "chosen by cross-validation" if smoothing is None else f"of {smoothing:g}"
        return (
            f"a penalised cubic M-spline with {curve.size} knots and a smoothing parameter "
            f"{chosen} (Farrington et al., 2018)"
        )
    if curve.kind == "monthly":
        return (
            f"a quadratic spline on the log scale with up to {curve.size} knots, constant within "
            "each calendar month"
        )
    if curve.kind == "spline":
        where = (
            "equally spaced over the year" if scale == "season" else "at quantiles of the events"
        )
        return f"a cubic {CURVE_WORDS['spline']} on the log scale, with {curve.size} knots {where}"
    chosen = ", with the powers of the highest likelihood" if curve.kind == "fractional" else ""
    return f"a {CURVE_WORDS[curve.kind]} of degree {curve.size} on the log scale{chosen}"
