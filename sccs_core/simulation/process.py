"""One kind of event as a random process: how many each person has, and on which days."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from sccs_core.arrays import Floats, Ints
from sccs_core.design.cells import Factor
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import Seasons
from sccs_core.design.sampling import RelativeRates
from sccs_core.errors import SccsError
from sccs_core.simulation.scenario import Scenario
from sccs_core.sources.series import CaseSeries
from sccs_core.study.sections.simulation import AgeEffect, ExposureEffect, Risk
from sccs_core.study.sections.time import Age, month_and_day
from sccs_core.study.units import DAYS_IN
from sccs_core.study.windows import Bound, Window

# Events a person-year, where no rate is given: the limit in which no event recurs.
_VERY_RARE = 1e-30
_DAYS_OF_THE_YEAR = tuple((day.month, day.day) for day in pd.date_range("2001-01-01", periods=365))


class Process:
    def __init__(self, scenario: Scenario, risk: Risk, event_type: str) -> None:
        self._scenario, self._risk, study = scenario, risk, scenario.study
        effects = {
            f"exposure:{name}": _exposure_effect(scenario, name, effect, event_type)
            for name, effect in risk.effects.items()
        }
        if risk.season and risk.season.curve:
            effects["season"] = Seasons(_DAYS_OF_THE_YEAR), _by_day_of_the_year(risk.season.curve)
        elif risk.season and study.season:
            seasons = Seasons(tuple(map(month_and_day, study.season.cuts)))
            effects["season"] = seasons, np.array(risk.season.groups)
        ages = partial(by_age, risk.age, study.age or Age()) if risk.age else None
        self.rates = RelativeRates(effects, ages)

    def expected(self, series: CaseSeries) -> Floats:
        """Each period's mean number of events."""
        daily = (self._risk.rate or _VERY_RARE) / DAYS_IN["years"]
        return daily * self._relative_risks(series) * self.rates.totals(series)

    def counts(self, series: CaseSeries, generator: np.random.Generator) -> Ints:
        if not self._risk.share:
            return poisson(self.expected(series), generator)
        chance = self._risk.share * self._relative_risks(series)
        # Systematic sampling in a random order keeps each person's chance, and fixes the total.
        order = generator.permutation(len(chance))
        passed = np.floor(generator.random() + np.cumsum(chance[order])).astype(np.int64)
        counts = np.empty_like(passed)
        counts[order] = np.minimum(np.diff(passed, prepend=0), 1)
        return counts

    def _relative_risks(self, series: CaseSeries) -> Floats:
        """The covariates' relative risks. With a share, their population mean is 1."""
        risks, highest = np.ones(len(series.periods)), 1.0
        for name, effects in self._risk.covariates.items():
            shares = self._scenario.covariates[name]
            values = np.array([effects.get(label, 1.0) for label in shares])
            if self._risk.share:
                values /= values @ np.array(list(shares.values()))
            risks *= values[series.covariates[name].codes]
            highest *= values.max()
        if highest * (self._risk.share or 0) > 1 + 1e-9:
            raise SccsError(
                "simulation: an event's share and covariates give some people a chance above 1. "
                "Lower the share or the relative risks."
            )
        return risks


def poisson(expected: Floats, generator: np.random.Generator) -> Ints:
    if expected.sum() > 1e8:
        raise SccsError(
            "simulation: the rates and effects give more than 100 million events. Lower them. "
            "A rate is in events a person-year."
        )
    return generator.poisson(expected)


def at_least_one(expected: Floats, generator: np.random.Generator) -> Ints:
    """Poisson counts, given that they are not 0: the first event, and those in the time left."""
    used = -np.log1p(generator.random(len(expected)) * np.expm1(-expected))
    return 1 + poisson(np.maximum(expected - used, 0), generator)


def _exposure_effect(
    scenario: Scenario, name: str, effect: ExposureEffect, event_type: str
) -> tuple[Factor, Floats]:
    """The study's own rules settle overlaps, and a curve is one window for each of its days."""
    exposure, doses = scenario.study.exposures[name], scenario.doses(name)
    if effect.curve:
        days = np.arange(min(effect.curve), max(effect.curve) + 1)
        windows = [Window(Bound("start", day), Bound("start", day)) for day in days.tolist()]
        values = np.tile(interpolate(effect.curve, days), (doses, 1))
    else:
        named = exposure.windows_of(event_type)
        windows = list(named.values())
        values = np.array([np.broadcast_to(effect.windows.get(key, 1.0), doses) for key in named]).T
    levels = tuple(Level(number, window) for number, window in enumerate(windows, start=1))
    factor = ExposureFactor(name, levels, exposure.overlap, exposure.clip_at_end, len(levels))
    return factor, np.append(1, values)


def interpolate(points: Mapping[float, float] | Mapping[int, float], at: Floats | Ints) -> Floats:
    """A monotone cubic through the points, which never overshoots, and is constant beyond them."""
    x, y = np.array(sorted(points.items())).T
    return np.asarray(PchipInterpolator(x, y)(np.clip(at, x[0], x[-1])), dtype=float)


def by_age(effect: AgeEffect, age: Age, days: Ints) -> Floats:
    if effect.curve:
        return interpolate(effect.curve, days / DAYS_IN[age.unit])
    return np.array(effect.groups)[np.searchsorted(age.cut_days, days, "right")]


def _by_day_of_the_year(curve: Mapping[str, float]) -> Floats:
    """The points are repeated in three years, so that the middle one joins up smoothly."""
    points = {
        _DAYS_OF_THE_YEAR.index(month_and_day(day)) + shift: value
        for day, value in curve.items()
        for shift in (-365, 0, 365)
    }
    return interpolate(points, np.arange(365))
