"""The factors of time and of covariates, and all the factors that a study asks for, by key."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sccs_core.arrays import Ints
from sccs_core.design.cells import Cells, Factor, Intervals, Steps, Timeline
from sccs_core.design.exposure_factor import DrugMix, ExposureFactor, Level, Quantity, WindowAlone
from sccs_core.design.exposure_levels import SupplyLevel
from sccs_core.design.indiv2 import TYPE_COVARIATE
from sccs_core.sources.series import CaseSeries, Clock
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.time import Age, Season, month_and_day


@dataclass(frozen=True)
class TimeGroups:
    """Groups that start at the given days of the series' own scale, or of the calendar.

    Their levels count from 0, as do those of seasons and covariates.
    """

    cuts: ArrayLike
    on_calendar: bool = False

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        periods, cuts = series.periods, np.asarray(self.cuts, dtype=np.int64)
        shift = periods.origin if self.on_calendar else np.zeros_like(periods.origin)
        first, last = (
            np.searchsorted(cuts, day + shift, "right") for day in (periods.start, periods.end)
        )
        # These are the most numerous steps, so they are repeated by period and not looked up.
        counts = last - first + 1
        opens = np.cumsum(counts) - counts
        group = np.repeat(first - opens, counts)
        group += np.arange(len(group))
        positions = np.repeat(timeline.period_starts - periods.start - shift, counts)
        positions += np.append(0, cuts)[group]
        positions[opens] = timeline.period_starts
        return Steps(positions, group)


@dataclass(frozen=True)
class Seasons:
    """Groups that start every year on the given (month, day), listed through the year."""

    cuts: tuple[tuple[int, int], ...]

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        periods = series.periods
        span = [(periods.origin + periods.start).min(), (periods.origin + periods.end).max()]
        first_year, last_year = np.array(span, dtype="datetime64[D]").astype("datetime64[Y]")
        januaries = np.arange(first_year, last_year + 1).astype("datetime64[M]")
        month, day = np.array(self.cuts).T
        cuts = (januaries[:, None] + month - 1).astype("datetime64[D]").astype(np.int64) + day - 1
        groups = TimeGroups(cuts.ravel(), on_calendar=True).steps(series, timeline)
        # The days before the year's first cut belong to the last season.
        return Steps(groups.positions, (groups.levels - 1) % len(self.cuts))


@dataclass(frozen=True)
class FixedCovariate:
    name: str

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        return Steps(timeline.period_starts, series.covariates[self.name].codes)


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


def level_key(exposure: str) -> str:
    return f"level:{exposure}"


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
        if exposure.level:
            factors |= dict(_level_factors(name, exposure, factors))
    for name in study.quantities:
        factors |= quantity_factors(study, name, concatenated)
    if study.other_drugs:
        factors[OTHER_DRUGS] = DrugMix(concatenated, list(study.other_drugs.windows.values()))
    if "age" in study.time_scales:
        clock.require_ages("age")
    if "season" in study.time_scales:
        clock.require_dates("season")
    for scale, groups in study.time_groups.items():
        if isinstance(groups, Season):
            factors[scale] = Seasons(tuple(map(month_and_day, groups.cuts)))
        else:
            cuts, _ = group_starts(study, scale, clock)
            factors[scale] = TimeGroups(cuts, on_calendar=scale == "calendar")
    return factors | {covariate_key(name): FixedCovariate(name) for name in study.model_covariates}


def group_starts(study: Study, scale: str, clock: Clock) -> tuple[Ints, Ints]:
    """The days of the cuts, and the level before, between and after them."""
    groups = study.time_groups[scale]
    levels = np.arange(len(groups.cuts) + 1)
    if isinstance(groups, Season):
        days = [date(2001, *month_and_day(cut)).timetuple().tm_yday - 1 for cut in groups.cuts]
        return np.array(days), (levels - 1) % len(days)
    if isinstance(groups, Age):
        return np.array(groups.cut_steps(study.unit)), levels
    return np.array([clock.calendar_day(cut, "calendar.cuts") for cut in groups.cuts]), levels


def quantity_factors(study: Study, name: str, series: CaseSeries) -> dict[str, Quantity]:
    """A factor for each lag of the quantity."""
    quantity, measured = study.quantities[name], series.measurements[name]
    unit = quantity.steps(study.unit)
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


def _level_factors(
    name: str, exposure: Exposure, factors: dict[str, Factor]
) -> Iterator[tuple[str, SupplyLevel]]:
    names, at_risk = exposure.window_names, exposure.risk_window_names
    for place, carrier in enumerate(carriers(name, exposure)):
        held = names[place : place + 1] if exposure.windows_add else names
        risk = tuple(index for index, window in enumerate(held) if window in at_risk)
        yield level_key(carrier), SupplyLevel(name, factors[window_key(carrier)], risk, len(held))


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
