"""The factors that a study asks for, under the keys by which cells and terms know them."""

from dataclasses import replace
from datetime import date
from typing import TypeVar

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.design.cells import Cells
from sccs_core.design.drug_mix import DrugMix
from sccs_core.design.exposure_factor import ExposureFactor, Level, WindowAlone
from sccs_core.design.indiv2 import TYPE_COVARIATE
from sccs_core.design.intervals import Intervals
from sccs_core.design.quantities import Quantity
from sccs_core.design.time_factors import FixedCovariate, Seasons, TimeGroups
from sccs_core.design.timeline import Factor
from sccs_core.sources.clock import Clock
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.sections import quantity as quantity_section
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.time import Age, Season, month_and_day

EVENT_TYPE, OTHER_DRUGS = "event_type", "other_drugs"
_Table = TypeVar("_Table", bound=Cells | Intervals)


def window_key(exposure: str) -> str:
    return f"window:{exposure}"


def carriers(name: str, exposure: Exposure) -> list[str]:
    """The names whose window and dose keys carry an exposure's effects.

    That is its own, or where windows add, one for each window, with the level 1 inside it. The
    exposure's own key then still tells baseline, and which window ranks highest.
    """
    if not exposure.windows_add:
        return [name]
    # No exposure's name starts with a space.
    return [f" {number} {name}" for number, _ in enumerate(exposure.window_names, start=1)]


def window_level(name: str, exposure: Exposure, window: str) -> tuple[str, int]:
    """The carrier of this window's effect, and the window's level in it."""
    place = exposure.window_names.index(window)
    return (carriers(name, exposure)[place], 1) if exposure.windows_add else (name, place + 1)


def dose_key(exposure: str) -> str:
    return f"dose:{exposure}"


def covariate_key(column: str) -> str:
    return f"covariate:{column}"


def quantity_key(name: str, lag: int) -> str:
    return f"quantity:{lag}:{name}"


def factors_of(study: Study, concatenated: CaseSeries) -> dict[str, Factor]:
    """Every factor of the study, apart from those of time scales that have a curve."""
    clock = concatenated.clock
    factors: dict[str, Factor] = {EVENT_TYPE: FixedCovariate(TYPE_COVARIATE)}
    for name, exposure in study.exposures.items():
        factors[window_key(name)] = factor = _exposure_factor(name, exposure, concatenated.types)
        for number, carrier in enumerate(carriers(name, exposure), start=1):
            factors.setdefault(window_key(carrier), WindowAlone(factor, number))
    for name, quantity in study.quantities.items():
        factors |= quantity_factors(name, quantity, concatenated)
    if study.other_drugs:
        factors[OTHER_DRUGS] = DrugMix(concatenated, list(study.other_drugs.windows.values()))
    if "age" in study.time_scales:
        clock.require_ages("age")
    if study.season:
        clock.require_dates("season")
    for scale, groups in study.time_groups.items():
        if isinstance(groups, Season):
            factors[scale] = Seasons(tuple(map(month_and_day, groups.cuts)))
        else:
            cuts = tuple(group_starts(study, scale, clock)[0].tolist())
            factors[scale] = TimeGroups(cuts, on_calendar=scale == "calendar")
    return factors | {covariate_key(name): FixedCovariate(name) for name in study.covariates}


def group_starts(study: Study, scale: str, clock: Clock) -> tuple[Ints, Ints]:
    """The days of the cuts, and the level before, between and after them."""
    groups = study.time_groups[scale]
    levels = np.arange(len(groups.cuts) + 1)
    if isinstance(groups, Season):
        days = [date(2001, *month_and_day(cut)).timetuple().tm_yday - 1 for cut in groups.cuts]
        return np.array(days), (levels - 1) % len(days)
    if isinstance(groups, Age):
        return np.array(groups.cut_days), levels
    return np.array([clock.calendar_day(cut, "calendar.cuts") for cut in groups.cuts]), levels


def quantity_factors(
    name: str, quantity: quantity_section.Quantity, series: CaseSeries
) -> dict[str, Quantity]:
    """A factor for each lag of the quantity."""
    measured, unit = series.measurements[name], quantity.unit_days
    arrays = measured.day, measured.value, measured.person
    return {
        quantity_key(name, lag): Quantity(
            name, *arrays, unit_days=unit, lag=lag * unit, on_calendar=measured.person is None
        )
        for lag in quantity.lags
    }


def with_doses_apart(table: _Table, study: Study) -> _Table:
    """Split each level of a dose's window into the window and the dose, both 0 at baseline."""
    levels = dict(table.levels)
    for name, exposure in study.exposures.items():
        if exposure.doses == "separate":
            for carrier in dict.fromkeys([name, *carriers(name, exposure)]):
                level = table.levels[window_key(carrier)]
                windows = len(exposure.window_names) if carrier == name else 1
                dose, window = np.divmod(level - 1, windows)
                levels[window_key(carrier)] = np.where(level > 0, window + 1, 0)
                levels[dose_key(carrier)] = dose + 1
    return replace(table, levels=levels)


def with_age_cuts(study: Study, series: CaseSeries) -> Study:
    """The study with its quantiles of event age turned into cuts. Tied quantiles make one cut."""
    age = study.age
    if not age or not age.quantiles or age.curve:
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
