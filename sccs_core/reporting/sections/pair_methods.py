"""The methods of a study of many pairs."""

from collections.abc import Iterator

from sccs_core.checks.calibration import FEWEST_CONTROLS
from sccs_core.reporting.stored import StoredStudy
from sccs_core.text import listed

EMPIRICAL_CALIBRATION = (
    "Schuemie MJ, Ryan PB, DuMouchel W, Suchard MA, Madigan D (2014). Interpreting observational "
    "studies: why empirical calibration is needed to correct p-values. *Statistics in Medicine* "
    "33, 209\u2013218."
)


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
    fit = "a Bayesian fit" if study.calibration.method == "bayesian" else "maximum likelihood"
    yield (
        f"Estimates were calibrated by the negative controls of the same {shared} and window "
        f"(Schuemie et al., 2014), whose systematic error was taken as normal and estimated by "
        f"{fit}. A control was left out if it had no estimate, or a concern about events before "
        "exposure, the end of observation, rarity or stability over time."
    )
    if (stored.results["calibration"]["interval_from"] == "error_model").any():
        yield (
            f"Where there were {FEWEST_CONTROLS} usable positive controls, the intervals let the "
            "error's mean and spread change with the true effect."
        )
