"""The methods of the model and of its inference, with their sources."""

from collections.abc import Iterator

from sccs_core.estimation.status import BLINDED
from sccs_core.report.markdown import blocks, bullets
from sccs_core.report.sections.methods.codes import MAX_NAMES, concepts_in_words
from sccs_core.report.sections.methods.known_rates import (
    EXACT_DETAILS,
    EXACT_SOURCES,
    background_rates,
    events_left_out,
)
from sccs_core.report.sections.methods.monitoring import MONITORING_SOURCE
from sccs_core.report.sections.methods.screen import calibration_details, has_controls, pair_models
from sccs_core.report.stored import StoredStudy
from sccs_core.study.cdm import DRUG_ERA
from sccs_core.study.concept_sets import ConceptSet
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import CROSS_VALIDATED
from sccs_core.study.sections.time import Age, Calendar, Curve, Groups
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import day_words, named
from sccs_core.wording.words import (
    TIME_WORDS,
    model_meaning,
    quantity_rise,
    window_days,
)

_SOURCES = {
    "sccs": (
        "Petersen I, Douglas I, Whitaker H (2016). Self controlled case series methods: an "
        "alternative to standard epidemiological study designs. *BMJ* 354, i4515."
    ),
    "event types": (
        "Ghebremichael-Weldeselassie Y, Whitaker HJ, Douglas IJ, Smeeth L, Farrington CP (2017). "
        "Self-controlled case series with multiple event types. *Computational Statistics & Data "
        "Analysis* 113, 64\u201372."
    ),
    "calibration": (
        "Schuemie MJ, Ryan PB, DuMouchel W, Suchard MA, Madigan D (2014). Interpreting "
        "observational studies: why empirical calibration is needed to correct p-values. "
        "*Statistics in Medicine* 33, 209\u2013218."
    ),
    "semiparametric": (
        "Farrington CP, Whitaker HJ (2006). Semiparametric analysis of case series data. *Applied "
        "Statistics* 55, 553\u2013594."
    ),
    "smooth": (
        "Farrington P, Whitaker H, Ghebremichael-Weldeselassie Y (2018). *Self-controlled case "
        "series studies: a modelling guide with R*. Chapman & Hall/CRC."
    ),
}
# With this many controls, intervals that take the systematic error as known cover as they should.
_ENOUGH_CONTROLS = 50


def references(stored: StoredStudy) -> str:
    return references_of(stored.plan)


def references_of(plan: Plan) -> str:
    studies, primary = plan.values(), plan[PRIMARY]
    used = {"sccs", *(curve.kind for study in studies for curve in study.time_curves.values())}
    if any(study.curved_exposure for study in studies):
        used.add("smooth")
    if primary.typed and not primary.pairs:
        used.add("event types")
    if has_controls(primary):
        used.add("calibration")
    cited = {*map(_SOURCES.get, used), *(study.method.contract.reference for study in studies)}
    cited.add(MONITORING_SOURCE if primary.monitoring else None)
    return blocks("## References {#references}", bullets(sorted(filter(None, cited))))


def model(study: Study, stored: StoredStudy | None) -> Iterator[str]:
    estimator = study.method.contract.estimator
    yield f"Relative incidences were estimated by {estimator[0].lower()}{estimator[1:]}."
    if study.pairs:
        yield from pair_models(study)
    elif len(study.exposures) > 1:
        yield "All exposures were in one model, and their effects multiplied where they overlapped."
    for pair in study.interactions:
        names = listed(named(study, "exposure", name) for name in pair)
        yield f"An interaction between {names} relaxed this."
    if groups := [_groups(name, study, stored) for name in study.time_groups]:
        yield f"The model allowed for {listed(groups)}."
    elif not study.time_scales and not study.backgrounds:
        yield "The model allowed for neither age nor calendar time."
    yield from background_rates(study)
    yield from extensions(study)
    if study.other_drugs:
        yield (
            "Every other drug in the database was also allowed for, under a prior that shrinks its "
            "effect. So confounding by a drug is only partly removed, and the intervals do not "
            "allow for what remains."
        )
    if study.typed and not study.pairs:
        yield (
            "The event types were analysed together, with one stratum for each pair of case and "
            "type (Ghebremichael-Weldeselassie et al., 2017). The main model had "
            f"{model_meaning(study, study.headline_model)}."
        )


def model_details(study: Study, stored: StoredStudy | None) -> Iterator[str]:
    """What only a reader who would repeat the analysis needs."""
    if study.inference.profile and study.time_groups:
        yield "The intervals of the time groups came from the Wald statistic."
    if study.inference.is_exact:
        yield EXACT_DETAILS
        yield from events_left_out(stored) if stored else ()
    elif study.has_standard_likelihood and not study.inference.firth and _may_be_unbounded(stored):
        yield "The one limit of a zero or infinite estimate came from the profile likelihood."
    yield from _other_drugs(study, stored)
    if has_controls(study):
        yield from calibration_details(study, stored)


def _may_be_unbounded(stored: StoredStudy | None) -> bool:
    """Whether any estimate is zero or infinite, or could turn out to be."""
    if not stored:
        return True
    tables = (stored.results[name] for name in ("estimates", "time_effects"))
    shown = (rows[rows["analysis"].isin(stored.planned)] for rows in tables)
    return any(rows["status"].isin(["no_events", "separation", BLINDED]).any() for rows in shown)


def _groups(name: str, study: Study, stored: StoredStudy | None) -> str:
    groups = study.time_groups[name]
    # A blinded study shows no groups, and a screen's pairs each have their own.
    observed = stored.observed_groups(name) if stored and not study.pairs else 0
    is_known = observed or not groups.follows_data
    count = counted(observed or groups.count, "group") if is_known else "groups"
    return f"{TIME_WORDS[name]} in {count}{_rule_of_cuts(groups, study)}{_by(groups, study)}"


def _by(groups: Groups, study: Study) -> str:
    names = listed(named(study, "covariate", name) for name in groups.by)
    return f", by {names}" if names else ""


def _rule_of_cuts(groups: Groups, study: Study) -> str:
    if isinstance(groups, Age) and groups.quantiles:
        return " (cut at quantiles of the age at event)"
    if not isinstance(groups, Age | Calendar):
        return ""
    if not groups.every:
        return _cuts(groups, study) if 0 < len(groups.cuts) <= MAX_NAMES else ""
    step = groups.every
    if not isinstance(step, str):
        unit = groups.unit if isinstance(groups, Age) else study.unit.value
        step = f"{step:g} {unit[:-1] if step == 1 else unit}"
    ends = (
        f" {word} {end:g}" if isinstance(end, float) else f" {word} {day_words(end, study.unit)}"
        for word, end in (("from", groups.first), ("to", groups.last))
        if end is not None
    )
    return f" (cut every {step.removeprefix('1 ')}{''.join(ends)})"


def _cuts(groups: Age | Calendar, study: Study) -> str:
    if isinstance(groups, Age):
        return f" (cut at {listed(f'{cut:g}' for cut in groups.cuts)} {groups.unit})"
    return f" (cut at {listed(day_words(cut, study.unit) for cut in groups.cuts)})"


def inference(study: Study) -> Iterator[str]:
    kind = "the profile likelihood" if study.inference.profile else "the Wald statistic"
    kind = EXACT_SOURCES.get(study.inference.interval or "", kind)
    level = numbers.percent(study.inference.level)
    opening = "Before calibration, the" if has_controls(study) else "The"
    yield f"{opening} {level} confidence intervals and p-values came from {kind}."
    if study.inference.firth:
        yield "The likelihood had Firth's penalty, except in the likelihood ratio tests."


def extensions(study: Study) -> Iterator[str]:
    """Sentences on what the model has beyond steps and the standard likelihood."""
    yield study.method.contract.sentence(study)
    for name, curve in study.time_curves.items():
        groups = _by(study.time_scales[name], study)
        yield f"The effect of {TIME_WORDS[name]} was {_curve(curve, name)}{groups}."
    for name, exposure in study.exposures.items():
        if exposure.curve:
            yield (
                f"Through the risk windows of {named(study, 'exposure', name)}, the relative "
                "incidence was "
                f"{_curve(exposure.curve, 'exposure')}. A window's estimate is the curve's mean "
                "over it, with an interval by the delta method, widened for the smoothing."
            )
    for key, quantity in study.quantities.items():
        name = named(study, "exposure", key)
        lags = listed(map(str, quantity.lags))
        yield (
            f"The log of the rate was linear in {name}, with a lag of {lags} {quantity.every}s, "
            f"and its effect is given for {quantity_rise(name, quantity)}."
        )
        if quantity.when_missing == "skip":
            yield f"{study.unit.capitalize()} without a value of {name} were left out."


def _curve(curve: Curve, scale: str) -> str:
    size, smoothing = curve.size, curve.smoothing
    chosen = "chosen by cross-validation" if smoothing is None else f"of {smoothing:g}"
    where = "equally spaced over the year" if scale == "season" else "at quantiles of the events"
    polynomial = f"polynomial of degree {size} on the log scale"
    return {
        "semiparametric": "left free at every age at which an event fell (Farrington and "
        "Whitaker, 2006)",
        "smooth": f"a penalised cubic M-spline with {size} knots and a smoothing parameter "
        f"{chosen} (Farrington et al., 2018)",
        "monthly": f"a quadratic spline on the log scale with up to {size} knots, constant within "
        "each calendar month",
        "spline": f"a cubic regression spline on the log scale, with {size} knots {where}",
        "polynomial": f"a {polynomial}",
        "fractional": f"a fractional {polynomial}, with the powers of the highest likelihood",
    }[curve.kind]


def _other_drugs(study: Study, stored: StoredStudy | None) -> Iterator[str]:
    if not (settings := study.other_drugs):
        return
    windows = listed(window_days(window, study.unit) for window in settings.windows.values())
    common = (
        f" with at least {settings.min_eras} eras among the cases" if settings.min_eras > 1 else ""
    )
    excluded = concepts_in_words(ConceptSet(DRUG_ERA, settings.exclude, settings.descendants))
    but = f", apart from the concept {excluded}," if settings.exclude else ""
    yield f"Every other drug{common}{but} had its own effect on {windows}."
    variance = f"the variance {settings.variance}"
    if settings.variance == CROSS_VALIDATED:
        values = stored.headline("other_drugs")["variance"].unique() if stored else ()
        chosen = [f"{value:g}" for value in values]
        variance = "a variance chosen by tenfold cross-validation over people"
        variance += f" ({listed(chosen)})" if chosen else ""
    yield (
        f"These effects had a Laplace prior with {variance}, and no other term did. The "
        "diagnostics and the cross-check left the other drugs out."
    )


def short_intervals(stored: StoredStudy) -> str:
    """A caution where calibrated intervals take an error as known that few controls have shown."""
    fits = stored.table("calibration")
    fits = fits[fits["negative_usable"] + fits["positive_usable"] < _ENOUGH_CONTROLS]
    if (fits["interval_from"] == "error_model").any():
        return (
            "Calibrated intervals that use positive controls are too short with fewer than "
            f"{_ENOUGH_CONTROLS} controls, as here. In simulations, 95% intervals held the truth "
            "85% of the time with 10 controls, and 89% with 20."
        )
    if (fits["interval_from"] == "null").any() and stored.study.calibration.method != "bayesian":
        return (
            f"This method's calibrated intervals are too short with fewer than {_ENOUGH_CONTROLS} "
            "controls, as here. In simulations, 95% intervals held the truth as seldom as 82% of "
            "the time with 5 controls, and 92% with 20. The default method allows for that."
        )
    return ""
