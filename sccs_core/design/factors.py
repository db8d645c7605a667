"""The factors that a study asks for, under the keys by which cells and terms know them."""

from collections.abc import Mapping

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.data.series import CaseSeries
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.indiv2 import TYPE_COVARIATE
from sccs_core.design.time_factors import FixedCovariate, Seasons, TimeGroups
from sccs_core.design.timeline import Factor
from sccs_core.study.exposure_section import Exposure
from sccs_core.study.schema import Study
from sccs_core.study.time_sections import Age, month_and_day

EVENT_TYPE = "event_type"


def window_key(exposure: str) -> str:
    return f"window:{exposure}"


def dose_key(exposure: str) -> str:
    return f"dose:{exposure}"


def covariate_key(column: str) -> str:
    return f"covariate:{column}"


def factors_of(study: Study, concatenated: CaseSeries) -> dict[str, Factor]:
    clock = concatenated.clock
    factors: dict[str, Factor] = {EVENT_TYPE: FixedCovariate(TYPE_COVARIATE)}
    for name, exposure in study.exposures.items():
        factors[window_key(name)] = _exposure_factor(name, exposure, concatenated.types)
    if study.age and study.age.cuts:
        clock.require_ages("age")
        factors["age"] = TimeGroups(study.age.cut_days)
    if study.season:
        clock.require_dates("season")
        factors["season"] = Seasons(tuple(map(month_and_day, study.season.cuts)))
    if study.calendar and study.calendar.cuts:
        cuts = tuple(clock.calendar_day(cut, "calendar.cuts") for cut in study.calendar.cuts)
        factors["calendar"] = TimeGroups(cuts, on_calendar=True)
    return factors | {covariate_key(name): FixedCovariate(name) for name in study.covariates}


def with_doses_apart(levels: Mapping[str, Ints], study: Study) -> dict[str, Ints]:
    """Split each level of a dose's window into the window and the dose, both 0 at baseline."""
    result = dict(levels)
    for name, exposure in study.exposures.items():
        if exposure.doses == "separate":
            level = levels[window_key(name)]
            dose, window = np.divmod(level - 1, len(exposure.window_names))
            result[window_key(name)] = np.where(level > 0, window + 1, 0)
            result[dose_key(name)] = dose + 1
    return result


def with_age_cuts(study: Study, series: CaseSeries) -> Study:
    """The study with its quantiles of event age turned into cuts. Tied quantiles make one cut."""
    age = study.age
    if not age or not age.quantiles:
        return study
    days, cuts = series.events.day, []
    if len(days):
        shares = np.arange(1, age.quantiles) / age.quantiles
        cuts = np.unique(np.ceil(np.quantile(days, shares))).tolist()
    reference = age.reference and min(age.reference, len(cuts) + 1)
    resolved = Age(cuts=tuple(cuts), reference=reference, by=age.by)
    return study.model_copy(update={"age": resolved})


def _exposure_factor(name: str, exposure: Exposure, types: tuple[str, ...]) -> ExposureFactor:
    names = exposure.window_names
    windows_of_type = (
        [(code, exposure.windows_of(label)) for code, label in enumerate(types)]
        if exposure.windows_by_type
        else [(None, exposure.windows)]
    )
    levels = tuple(
        Level(names.index(label) + 1, window, code)
        for code, windows in windows_of_type
        for label, window in windows.items()
    )
    per_dose = len(names) if exposure.doses == "separate" else 0
    return ExposureFactor(name, levels, exposure.overlap, exposure.clip_at_end, per_dose)
