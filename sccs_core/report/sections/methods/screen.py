"""The methods of a screen of many pairs, and of its calibration."""

from collections.abc import Iterator

from sccs_core.analysis.calibration import MIN_CONTROLS, MIN_EXPECTED_EVENTS
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import min_expected_events
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.text import listed
from sccs_core.wording.names import named


def has_controls(study: Study) -> bool:
    return bool(study.pairs) and any(pair.control for pair in pairs_of(study))


def pair_models(study: Study) -> Iterator[str]:
    paired, population = {pair.exposure for pair in pairs_of(study)}, study.population
    but = ", except as other drugs" if study.other_drugs else ""
    yield (
        "Each pair of an exposure and an outcome had its own cases and its own model, in which the "
        f"other pairs' exposures and outcomes had no part{but}."
    )
    if adjusted := [name for name in (*study.exposures, *study.quantities) if name not in paired]:
        yield f"Every model also held {listed(named(study, 'exposure', key) for key in adjusted)}."
    interval = population.risk_interval
    in_rules = {population.from_first, population.while_in_use, interval and interval.exposure}
    if len(paired) > 1 and paired & {*in_rules, *population.exposed_to}:
        yield "Where a rule above names a paired exposure, each pair's own exposure took its place."
    if not has_controls(study):
        return
    shared = "exposure" if study.calibration.controls == "outcomes" else "outcome"
    method = study.calibration.method
    fit = "maximum likelihood" if method == "maximum_likelihood" else "a Bayesian fit"
    yield (
        f"Estimates were calibrated by the negative controls of the same {shared} and window "
        f"(Schuemie et al., 2014), whose systematic error was taken as normal and estimated by "
        f"{fit}."
    )
    if method == "bayesian":
        yield "The intervals allowed for the doubt about that distribution."
    else:
        yield "The intervals took that distribution as known."


def calibration_details(study: Study, stored: StoredStudy | None) -> Iterator[str]:
    if study.small_cells:
        yield (
            "To protect small counts, a control entered by its estimate as it is shown, and had to "
            f"expect {min_expected_events(study.small_cells)} exposed events."
        )
    else:
        yield (
            "A control entered by its profile likelihood, even with no exposed event. Where it was "
            "very precise, or the model has no profile, it was taken as normal, and had to expect "
            f"{MIN_EXPECTED_EVENTS} exposed events."
        )
    yield (
        "A control was left out if it had a concern about events before exposure, the end of "
        "observation, rarity or stability over time."
    )
    if stored and (stored.results["calibration"]["interval_from"] == "error_model").any():
        yield (
            f"Where there were {MIN_CONTROLS} usable positive controls, the intervals let the "
            "error's mean and spread change with the true effect, and took both as known."
        )
