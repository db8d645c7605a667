"""One event type under the standard model: what it expects, and what a further term finds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, rank_in_run
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells, Factor, cut, tabulate, tabulate_intervals
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import window_key, window_level
from sccs_core.design.indiv2 import of_one_type
from sccs_core.design.model_design import ModelDesign
from sccs_core.diagnostics.answers import LEVEL
from sccs_core.diagnostics.findings import Bins, Finding
from sccs_core.diagnostics.strata import Strata, without_exposures
from sccs_core.estimation.effects import scopes
from sccs_core.matrices import with_columns
from sccs_core.models.conditional.fit import Estimate
from sccs_core.sources.series import CaseSeries, Episodes
from sccs_core.study.schema import Study
from sccs_core.study.window_changes import of_kind
from sccs_core.study.windows import Bound, Window

# No exposure's name starts with a space.
PROBE = " probe"
# The checks hold every interval in memory, and this many cases make their kept intervals narrow.
MAX_CASES = 100_000
MAX_EPISODES_DRAWN = 20


@dataclass(frozen=True)
class Daily:
    """Totals over all cases for each day of some scale, from `first` on."""

    first: int
    observed: Floats
    expected: Floats
    at_risk: Floats

    @property
    def days(self) -> Ints:
        return self.first + np.arange(len(self.observed))

    def totals(self, chosen: Bools) -> tuple[float, float]:
        """The observed and the expected events on the chosen days."""
        return self.observed[chosen].sum(), self.expected[chosen].sum()

    def binned(self, series: str, edges: Ints, places: Ints | None = None) -> Bins:
        """`places` gives each day another value by which it is binned, such as its month."""
        places = self.days if places is None else places
        observed, expected = (
            np.histogram(places, edges - 0.5, weights=counts)[0]
            for counts in (self.observed, self.expected)
        )
        return Bins(series, edges, observed, expected)


class EventTypeFit:
    """The standard model of one event type, which every check is given.

    Attributes:
        study: The study as the checks fit it, with the thresholds in `study.diagnostics`.
        label: The event type.
        series: The cases that were fitted, which in a very large study are a sample.
        all_cases: All cases of this type.
        fit: The fitted model, whose `design` has a row for each of the `cells`.
    """

    def __init__(
        self, data: AnalysisData, series: CaseSeries, label: str, within_windows: bool = False
    ) -> None:
        """`series` holds this type's cases.

        With `within_windows`, the effects of the windows after exposure are conditioned out.
        """
        self.data, self.study, self.all_cases, self.label = data, data.study, series, label
        self.within_windows = within_windows
        self.series = series = series.sample(MAX_CASES, self.study.seed)
        self.is_sample = len(series.periods) < len(self.all_cases.periods)
        self.intervals = cut(series, data.factors)
        self.cells = tabulate_intervals(series, self.intervals)
        self.design = ModelDesign(data, self.cells, "common")
        self.strata = self.strata_of(self.cells)
        self.fit = self.strata.fit(self.design.compact)

    def strata_of(self, cells: Cells) -> Strata:
        """The time before exposure stays with the baseline, since one check compares the two."""
        if not self.within_windows:
            return Strata(cells)
        in_windows = [np.zeros(cells.count, dtype=np.int64)]
        for name, exposure in self.study.exposures.items():
            for label, window in exposure.windows_of(self.label).items():
                if window.kind != "pre_exposure":
                    pattern = window_pattern(self.study, name, label)
                    in_windows.append(cells.where(pattern).astype(np.int64))
        return Strata(cells, distinct_rows(in_windows)[0])

    @cached_property
    def without_exposure(self) -> Self:
        return type(self)(without_exposures(self.data), self.series, self.label)

    @cached_property
    def stratum(self) -> Ints:
        """The stratum of each period, numbered from 0."""
        return distinct_rows([self.series.periods.stratum])[0]

    @cached_property
    def last_day(self) -> Ints:
        """For each period, the last observed day of its stratum."""
        end = self.series.periods.end
        last = np.full(self.stratum.max() + 1, end.min())
        np.maximum.at(last, self.stratum, end)
        return last[self.stratum]

    @cached_property
    def _place(self) -> tuple[Ints, Ints]:
        """The stratum and the cell of each interval."""
        cell, _ = distinct_rows(list(self.intervals.levels.values()))
        return self.stratum[self.intervals.period], cell

    @cached_property
    def rate(self) -> Floats:
        """The expected events on each day of each interval."""
        expected, weights = self.strata.fitted(self.fit), self.cells.weights[self._place]
        per_weight = np.asarray(expected[self._place] / np.where(weights, weights, 1), dtype=float)
        background = self.intervals.background
        return per_weight if background is None else per_weight * background

    @property
    def risk_windows(self) -> list[tuple[str, str]]:
        """The name of each risk window, after that of its exposure."""
        return [
            (name, window)
            for name, exposure in self.study.exposures_of_interest.items()
            for window in of_kind(exposure.windows_of(self.label), "risk")
        ]

    def window_alone(self, exposure: str, window: str) -> dict[str, int]:
        """The window's pattern, with other exposures of interest at baseline."""
        others = (window_key(name) for name in self.study.exposures_of_interest if name != exposure)
        return dict.fromkeys(others, 0) | window_pattern(self.study, exposure, window)

    def daily(self, anchor: Ints, chosen: Bools | None = None) -> Daily:
        """The observed and expected events by days since `anchor`, which has a day for each period.

        `chosen` says which periods count. By default, all do.
        """
        intervals, events = self.intervals, self.series.events
        chosen = np.ones(len(anchor), dtype=bool) if chosen is None else chosen
        kept, counted = chosen[intervals.period], chosen[events.period]
        first = (intervals.first - anchor[intervals.period])[kept]
        stop = first + intervals.days[kept]
        low, high = (int(first.min()), int(stop.max())) if kept.any() else (0, 0)

        def spread(values: Floats) -> Floats:
            opens, closes = (
                np.bincount(day - low, values, high - low + 1) for day in (first, stop)
            )
            return np.cumsum(opens - closes)[:-1]

        days = (events.day - anchor[events.period])[counted]
        observed = np.bincount(days - low, minlength=high - low).astype(float)
        # The running sum leaves rounding errors on days on which nothing is expected.
        expected = spread(self.rate[kept])
        return Daily(low, observed, expected * (expected > 1e-10), spread(np.ones(len(first))))

    def around_starts(self, exposure: str, edges: Ints) -> Bins:
        """The events by days since an episode's start. Each counts for every episode near it."""
        episodes, count = self.series.exposures[exposure], len(self.series.periods)
        rank, totals = rank_in_run(episodes.period), np.zeros((2, len(edges) - 1))
        for place in range(min(rank.max(initial=-1) + 1, MAX_EPISODES_DRAWN)):
            chosen, anchor = episodes[rank == place], np.zeros(count, dtype=np.int64)
            anchor[chosen.period] = chosen.start
            daily = self.daily(anchor, np.isin(np.arange(count), chosen.period))
            bins = daily.binned(exposure, edges)
            totals += bins.observed, bins.expected
        return Bins(exposure, edges, *totals)

    def draw_days(self, events: Ints, generator: np.random.Generator) -> Ints:
        """Another day for each of these events, at the fitted rates of its stratum."""
        intervals, (stratum, cell) = self.intervals, self._place
        owner = self.strata.number(stratum, cell)
        order = np.argsort(owner, kind="stable")
        reach = np.append(0, np.cumsum((self.rate * intervals.days)[order]))
        edges = np.append(0, np.cumsum(intervals.days[order]))
        wanted = owner[intervals.of_event[events]]
        low, high = (
            reach[np.searchsorted(owner[order], wanted, side)] for side in ("left", "right")
        )
        chance = generator.uniform(1e-6, 1 - 1e-6, len(events))
        position = np.interp(low + chance * (high - low), reach, edges).astype(np.int64)
        place = np.searchsorted(edges, position, "right") - 1
        return intervals.first[order[place]] + position - edges[place]

    def probe(self, period: Ints, first: Ints, last: Ints) -> "Probed":
        """The model with one more term, for the days from `first` to `last` of these periods."""
        spans = Episodes(period, first, last, np.ones_like(period))[first <= last]
        series = replace(self.series, exposures={**self.series.exposures, PROBE: spans})
        level = Level(1, Window(Bound("start"), Bound("end")))
        return Probed(self, ExposureFactor(PROBE, (level,)), series)


class Probed:
    """A model whose cells are cut further by one more factor, the probe."""

    def __init__(self, model: EventTypeFit, factor: Factor, series: CaseSeries) -> None:
        """`series` is the model's own, with any further episodes that the factor reads."""
        self.cells = tabulate(series, {**model.data.factors, PROBE: factor})
        self._design = ModelDesign(model.data, self.cells, "common").compact
        self._strata = model.strata_of(self.cells)

    def estimate(self, pattern: Mapping[str, int] | None = None, level: float = LEVEL) -> Estimate:
        """The log ratio in the cells of this pattern, which by default are those of the probe."""
        design = with_columns(self._design, self.cells.where(pattern or {PROBE: 1}))
        return self._strata.fit(design).estimate(np.eye(design.shape[1])[-1], level)

    def finding(self, exposure: str = "") -> Finding:
        """A finding to judge, with the probe's events and those expected without its term."""
        inside = self.cells.where({PROBE: 1})
        fit = self._strata.fit(self._design)
        expected = fit.fitted().sum(axis=0)[inside].sum() if fit.converged else np.nan
        observed = self.cells.totals[0][inside].sum()
        return Finding(exposure, observed=float(observed), expected=float(expected))


def window_pattern(study: Study, exposure: str, window: str) -> dict[str, int]:
    """The level that marks the window's cells."""
    carrier, level = window_level(exposure, study.exposures[exposure], window)
    return {window_key(carrier): level}


def cases_by_type(data: AnalysisData) -> Iterator[tuple[str, CaseSeries]]:
    """The label and the cases of each event type. A study without types has all as one."""
    for scope in scopes(data, by_type=data.study.typed):
        code = scope.event_type
        yield scope.label, data.series if code is None else of_one_type(data.series, code)
