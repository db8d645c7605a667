"""The methods of a study of many pairs."""

from collections.abc import Iterator

from sccs_core.analysis.calibration import MIN_CONTROLS, MIN_EXPECTED_EVENTS
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import min_expected_events
from sccs_core.text import listed

EMPIRICAL_CALIBRATION = (
    "Schuemie MJ, Ryan PB, DuMouchel W, Suchard MA, Madigan D (2014). Interpreting observational "
    "studies: why empirical calibration is needed to correct p-values. *Statistics in Medicine* "
    "33, 209\u2013218."
)


# With this many controls, intervals that take the systematic error as known cover as they should.
ENOUGH_CONTROLS = 50


def short_intervals(stored: StoredStudy) -> str:
    """A caution where calibrated intervals take an error as known that few controls have shown."""
    fits = stored.table("calibration")
    fits = fits[fits["negative_usable"] + fits["positive_usable"] < ENOUGH_CONTROLS]
    if (fits["interval_from"] == "error_model").any():
        return (
            "Calibrated intervals that use positive controls are too short with fewer than "
            f"{ENOUGH_CONTROLS} controls, as here. In simulations, 95% intervals held the truth "
            "85% of the time with 10 controls, and 89% with 20."
        )
    if (fits["interval_from"] == "null").any() and stored.study.calibration.method != "bayesian":
        return (
            f"This method's calibrated intervals are too short with fewer than {ENOUGH_CONTROLS} "
            "controls, as here. In simulations, 95% intervals held the truth as seldom as 82% of "
            "the time with 5 controls, and 92% with 20. The default method allows for that."
        )
    return ""


def pair_models(stored: StoredStudy) -> Iterator[str]:
    study, pairs = stored.study, stored.table("pairs")
    paired, population = set(pairs["exposure"]), study.population
    yield (
        "Each pair of an exposure and an outcome had its own cases and its own model, in which the "
        "other pairs' exposures and outcomes had no part"
        + ", except as other drugs" * bool(study.other_drugs)
        + "."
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
    fit = (
        "a Bayesian fit"
        if study.calibration.method != "maximum_likelihood"
        else "maximum likelihood"
    )
    doubt = (
        "The intervals allowed for the doubt about that distribution."
        if study.calibration.method == "bayesian"
        else "The intervals took that distribution as known."
    )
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
