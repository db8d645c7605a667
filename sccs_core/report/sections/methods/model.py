"""The methods of the model, of its inference and of a screen's calibration, with their sources."""

from collections.abc import Iterator

from sccs_core.analysis.calibration import MIN_CONTROLS, MIN_EXPECTED_EVENTS
from sccs_core.report.markdown import blocks, bullets
from sccs_core.report.sections.methods.database import in_words
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import min_expected_events
from sccs_core.study.cdm import DRUG_ERA
from sccs_core.study.concept_sets import ConceptSet
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import CROSS_VALIDATED
from sccs_core.study.sections.time import Age, Calendar, Curve, Groups
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import (
    MULTIPLICITY_WORDS,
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
    studies = stored.plan.values()
    used = {"sccs", *(curve.kind for study in studies for curve in study.time_curves.values())}
    if any(study.curved_exposure for study in studies):
        used.add("smooth")
    if stored.study.typed and not stored.study.pairs:
        used.add("event types")
    if len(stored.results["calibration"]):
        used.add("calibration")
    cited = {*map(_SOURCES.get, used), *(study.method.contract.reference for study in studies)}
    return blocks("## References {#references}", bullets(sorted(filter(None, cited))))


def model(stored: StoredStudy) -> Iterator[str]:
    study = stored.study
    estimator = study.method.contract.estimator
    yield f"Relative incidences were estimated by {estimator[0].lower()}{estimator[1:]}."
    yield from extensions(study)
    yield from _other_drugs(stored)
    if study.pairs:
        yield from _pair_models(stored)
    elif len(study.exposures) > 1:
        yield "All exposures were in one model, and their effects multiplied where they overlapped."
    for first, second in study.interactions:
        yield f"An interaction between {first} and {second} relaxed this."
    for name, groups in study.time_groups.items():
        # A blinded study shows no groups, and a screen's pairs each have their own.
        observed = 0 if study.pairs else stored.observed_groups(name)
        is_known = observed or not groups.follows_data
        count = counted(observed or groups.count, "group") if is_known else "groups"
        by = f", by {listed(groups.by)}" if groups.by else ""
        rule = _rule_of_cuts(groups, study)
        yield f"The model allowed for {TIME_WORDS[name]} in {count}{rule}{by}."
    if study.typed and not study.pairs:
        yield (
            "The event types were concatenated, with one stratum for each pair of case and type "
            "(Ghebremichael-Weldeselassie et al., 2017). The headline model had "
            f"{model_meaning(study, study.headline_model)}."
        )


def _rule_of_cuts(groups: Groups, study: Study) -> str:
    if isinstance(groups, Age) and groups.quantiles:
        return ", cut at quantiles of the age at event"
    if not (isinstance(groups, Age | Calendar) and groups.every):
        return ""
    step = groups.every
    if not isinstance(step, str):
        unit = groups.unit if isinstance(groups, Age) else study.unit.value
        step = f"{step:g} {unit[:-1] if step == 1 else unit}"
    ends = (
        f" {word} {end:g}" if isinstance(end, float) else f" {word} {end}"
        for word, end in (("from", groups.first), ("to", groups.last))
        if end is not None
    )
    return f", cut every {step.removeprefix('1 ')}{''.join(ends)}"


def inference(study: Study) -> Iterator[str]:
    kind = "the profile likelihood" if study.inference.profile else "the Wald statistic"
    level = numbers.percent(study.inference.level)
    yield f"The {level} confidence intervals and p-values came from {kind}."
    if study.inference.profile and study.time_groups:
        yield "Those of the time groups came from the Wald statistic."
    if study.inference.firth:
        yield "The likelihood had Firth's penalty, except in the likelihood ratio tests."
    elif study.has_standard_likelihood:
        yield "The one limit of a zero or infinite estimate came from the profile likelihood."
    yield f"P-values are also given adjusted by {MULTIPLICITY_WORDS[study.multiplicity]}."


def extensions(study: Study) -> Iterator[str]:
    """Sentences on what the model has beyond steps and the standard likelihood."""
    yield study.method.contract.sentence(study)
    for name, curve in study.time_curves.items():
        by = study.time_scales[name].by
        groups = f", by {listed(by)}" if by else ""
        yield f"The effect of {TIME_WORDS[name]} was {_curve(curve, name)}{groups}."
    for name, exposure in study.exposures.items():
        if exposure.curve:
            yield (
                f"Through the risk windows of {name}, the relative incidence was "
                f"{_curve(exposure.curve, 'exposure')}. A window's estimate is the curve's mean "
                "over it, with an interval by the delta method."
            )
    for name, quantity in study.quantities.items():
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


def _other_drugs(stored: StoredStudy) -> Iterator[str]:
    if not (settings := stored.study.other_drugs):
        return
    windows = listed(window_days(window, stored.study.unit) for window in settings.windows.values())
    common = (
        f" with at least {settings.min_eras} eras among the cases" if settings.min_eras > 1 else ""
    )
    excluded = in_words(ConceptSet(DRUG_ERA, settings.exclude, settings.descendants))
    but = f", apart from the concept {excluded}," if settings.exclude else ""
    yield f"Every other drug{common}{but} had its own effect on {windows}."
    variance = f"the variance {settings.variance}"
    if settings.variance == CROSS_VALIDATED:
        chosen = [f"{value:g}" for value in stored.headline("other_drugs")["variance"].unique()]
        variance = "a variance chosen by tenfold cross-validation over people"
        variance += f" ({listed(chosen)})" if chosen else ""
    yield (
        f"These effects had a Laplace prior with {variance}, and no other term did. The "
        "diagnostics and the cross-check left the other drugs out."
    )
    yield (
        "The prior shrinks each drug's effect, so confounding by a drug is only partly removed, "
        "and the intervals do not allow for what remains."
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


def _pair_models(stored: StoredStudy) -> Iterator[str]:
    study, pairs = stored.study, stored.table("pairs")
    paired, population = set(pairs["exposure"]), study.population
    but = ", except as other drugs" if study.other_drugs else ""
    yield (
        "Each pair of an exposure and an outcome had its own cases and its own model, in which the "
        f"other pairs' exposures and outcomes had no part{but}."
    )
    if adjusted := [name for name in (*study.exposures, *study.quantities) if name not in paired]:
        yield f"Every model also held {listed(adjusted)}."
    interval = population.risk_interval
    named = {population.from_first, population.while_in_use, interval and interval.exposure}
    if len(paired) > 1 and paired & {*named, *population.exposed_to}:
        yield "Where a rule above names a paired exposure, each pair's own exposure took its place."
    if not (pairs["control"] != "").any():
        return
    shared = "exposure" if study.calibration.controls == "outcomes" else "outcome"
    method = study.calibration.method
    fit = "maximum likelihood" if method == "maximum_likelihood" else "a Bayesian fit"
    doubt = "The intervals took that distribution as known."
    if method == "bayesian":
        doubt = "The intervals allowed for the doubt about that distribution."
    entry = (
        "A control entered by its profile likelihood, even with no exposed event. Where it was "
        "very precise, or the model has no profile, it was taken as normal, and had to expect "
        f"{MIN_EXPECTED_EVENTS} exposed events."
    )
    if study.small_cells:
        entry = (
            "To protect small counts, a control entered by its estimate as it is shown, and had to "
            f"expect {min_expected_events(study.small_cells)} exposed events."
        )
    yield (
        f"Estimates were calibrated by the negative controls of the same {shared} and window "
        f"(Schuemie et al., 2014), whose systematic error was taken as normal and estimated by "
        f"{fit}. {doubt} {entry} A control was left out if it had a "
        "concern about events before exposure, the end of observation, rarity or stability over "
        "time."
    )
    if (stored.results["calibration"]["interval_from"] == "error_model").any():
        yield (
            f"Where there were {MIN_CONTROLS} usable positive controls, the intervals let the "
            "error's mean and spread change with the true effect, and took both as known."
        )
