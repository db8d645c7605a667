"""Whether the model follows the rate of events from month to month."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells, Factor, Timeline, tabulate
from sccs_core.design.factors import Seasons, TimeGroups
from sccs_core.design.model_design import ModelDesign, Pattern
from sccs_core.diagnostics.answers import LEVEL
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import BY_MODEL, Diagnostic, Plot
from sccs_core.diagnostics.findings import Bins, Finding, Output, excess_rule, ratio_rule
from sccs_core.diagnostics.strata import TimeModel
from sccs_core.diagnostics.type_fit import PROBE, EventTypeFit
from sccs_core.estimation.status import OK, REASONS
from sccs_core.matrices import with_columns
from sccs_core.models.conditional.fit import ConditionalFit, normal_quantile
from sccs_core.models.stability import stability as stability_of
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.units import DAYS_IN
from sccs_core.wording.words import TIME_WORDS

MAX_RUNS = 48
"""A longer time scale is divided into this many runs of whole months, or fewer."""
_DAYS_IN_MONTH = 31
_INSEPARABLE = (
    "The window cannot be told from the months in which it falls. It needs exposure at more varied "
    "times, or unexposed cases."
)

_Change = tuple[float, Floats] | str
"""The change in a log estimate with each case's influence on it, or else why it is not known."""
_Comparison = Callable[[Pattern], _Change]


def has_ages(study: Study, series: CaseSeries) -> bool:
    """Plain day numbers count as ages, unless the study takes them for calendar time."""
    scale = series.clock.scale
    adjusts_for_age = "age" in study.time_scales or "age" in study.backgrounds
    return scale == "age" or (scale == "days" and (adjusts_for_age or not study.calendar))


def stability(model: EventTypeFit, _: Context) -> Output:
    limits = model.study.diagnostics.stability
    for bins in monthly_counts(model):
        yield bins
        if np.count_nonzero(bins.expected) < 2:
            yield Finding(subject=bins.series, reason="All observed time lies in one month.")
            continue
        departure = stability_of(bins.observed, bins.expected, limits.tolerated, LEVEL)
        ratios = departure.ratio, departure.lower, departure.upper
        yield Finding(subject=bins.series).judge_interval(excess_rule(limits, null=1), *ratios)


STABILITY = Diagnostic(
    name="stability",
    run=stability,
    item="A7",
    title="Monthly departure from the model",
    scale="ratio",
    explanation=(
        "A change in the rate that the model misses can pass for an effect of exposure. The "
        "statistic is the ratio by which a typical month's count strays from the model's."
    ),
    figures=[
        Plot("counts", f"Events by age, {BY_MODEL}", "Age", "age", "age"),
        Plot("counts", f"Events by month of the year, {BY_MODEL}", "Month", "months", "season"),
        Plot(
            "counts",
            f"Events by calendar month, {BY_MODEL}",
            "Date",
            axis="dates",
            series="calendar",
            # Only data with dates have seasons.
            applies=lambda series: "season" in series,
        ),
        Plot(
            "counts",
            f"Events over calendar time, {BY_MODEL}",
            "Calendar day",
            series="calendar",
            applies=lambda series: "season" not in series,
        ),
    ],
    blinding="answer",
    small_count_values="of_model",
    small_count_figure="merged_unless_groups_hidden",
    gate="must_pass",
    excludes_control=True,
    subject_words=TIME_WORDS,
)


def monthly_counts(model: EventTypeFit) -> list[Bins]:
    """The observed and the expected events by month, on each time scale that the data have."""
    periods, scales = model.series.periods, []
    aged = has_ages(model.study, model.series)
    if aged or not model.series.clock.dated:
        daily = model.daily(np.zeros_like(periods.origin))
        months = max(round(len(daily.days) * model.study.unit.days / DAYS_IN["months"]), 1)
        runs = math.ceil(months / math.ceil(months / MAX_RUNS))
        edges = daily.first + np.linspace(0, len(daily.days), runs + 1).round().astype(np.int64)
        scales.append(daily.binned("age" if aged else "calendar", edges))
    if model.series.clock.dated:
        daily = model.daily(-periods.origin)
        month = daily.days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        firsts = np.arange(month[0], month[-1] + 2).astype("datetime64[M]").astype("datetime64[D]")
        scales.append(daily.binned("season", np.arange(1, 14), month % 12 + 1))
        by_month = daily.binned("calendar", firsts.astype(np.int64))
        if model.study.data.database:
            by_month = replace(by_month, expected=_expected_by_whole_month(model, by_month.edges))
        scales.append(by_month)
    return scales


def _expected_by_whole_month(model: EventTypeFit, firsts: Ints) -> Floats:
    """The expected events by calendar month, with time counted in months as OHDSI does.

    `firsts` are the dates on which the months start, and the one after the last month.
    """
    events = np.bincount(model.stratum[model.series.events.period])
    total = np.zeros(len(events))
    # Two passes, since cases by months can be too large to hold.
    for stratum, mass in _masses(model, firsts):
        np.add.at(total, stratum, mass)
    return np.array([mass @ (events / total)[stratum] for stratum, mass in _masses(model, firsts)])


def _masses(model: EventTypeFit, firsts: Ints) -> Iterator[tuple[Ints, Floats]]:
    """For each month: who is observed, and their share of the month times their mean rate in it."""
    periods, intervals = model.series.periods, model.intervals
    timeline = Timeline(periods)
    edges = timeline.position(intervals.period, intervals.first)
    rate = model.rate
    reach = np.append(0, np.cumsum(rate * intervals.days))

    def before(period: Ints, date: Ints) -> Floats:
        position = timeline.position(period, date - periods.origin[period])
        place = np.searchsorted(edges, position, "right") - 1
        return reach[place] + rate[place] * (position - edges[place])

    start, stop = periods.origin + periods.start, periods.origin + periods.end + 1
    for first, following in pairwise(firsts.tolist()):
        period = np.flatnonzero((start < following) & (stop > first))
        low, high = np.maximum(start[period], first), np.minimum(stop[period], following)
        days = np.select(
            [start[period] >= first, stop[period] <= following],
            [_DAYS_IN_MONTH - (low - first), high - first],
            _DAYS_IN_MONTH,
        )
        mean = np.maximum(before(period, high) - before(period, low), 0) / (high - low)
        yield model.stratum[period], mean * days / _DAYS_IN_MONTH


def time_confounding(model: EventTypeFit, _: Context) -> Output:
    """How far an estimate moves when each month gets a rate of its own.

    Monthly counts can follow the model closely overall, and still stray in just the months in
    which exposure is common. This check weighs each month by what it does to the estimate.
    """
    if not model.risk_windows:
        return
    data, dated = model.data, model.series.clock.dated
    months = {PROBE + bins.series: _month_factor(bins, dated) for bins in monthly_counts(model)}
    if len(months) > 1:
        # The months stand in for curves, whose fine cells would multiply across the time scales.
        steps = {name: factor for name, factor in data.factors.items() if name not in data.fine}
        data = replace(data, factors=steps, fine={})
    cells = tabulate(model.series, {**data.factors, **months})
    terms = [cells.levels[key][:, None] == np.unique(cells.levels[key])[1:] for key in months]
    compare = _by_null_odds if model.within_windows else _by_estimates
    change_in = compare(model, data, cells, terms)
    rule = ratio_rule(model.study.diagnostics.time_confounding)
    for name, window in model.risk_windows:
        pattern = model.window_alone(name, window)
        if not model.cells.where(pattern).any():
            yield Finding(name, window, reason="No case was observed in the window.")
        elif isinstance(result := change_in(pattern), str):
            yield Finding(name, window, reason=result)
        else:
            # The fits share their cases, so most of each case's influence on them cancels.
            change, influence = result
            margin = normal_quantile(LEVEL) * math.sqrt(influence @ influence)
            ratios = np.exp([change, change - margin, change + margin])
            yield Finding(name, window).judge_interval(rule, *ratios)


TIME_CONFOUNDING = Diagnostic(
    name="time_confounding",
    run=time_confounding,
    item="A7",
    title="Change in the RI with a term for each month",
    scale="ratio",
    explanation=(
        "A second check is the ratio by which an estimate changes when each month has its own rate."
    ),
    blinding="answer",
    small_count_values="of_model",
    small_count_figure="hidden",
    gate="no_concern",
)


def _by_estimates(
    model: EventTypeFit, data: AnalysisData, cells: Cells, terms: list[Bools]
) -> _Comparison:
    design = ModelDesign(data, cells, "common")
    finer = ConditionalFit(cells.weights, cells.events, with_columns(design.compact, *terms))

    def change_in(pattern: Pattern) -> _Change:
        row = model.design.row(pattern)
        finer_row = np.pad(design.row(pattern), (0, sum(term.shape[1] for term in terms)))
        before, after = model.fit.estimate(row), finer.estimate(finer_row)
        if before.status != OK:
            return REASONS[before.status]
        if after.status != OK:
            return _INSEPARABLE if finer.converged else REASONS[after.status]
        return after.value - before.value, finer.influence(finer_row) - model.fit.influence(row)

    return change_in


def _by_null_odds(
    model: EventTypeFit, data: AnalysisData, cells: Cells, terms: list[Bools]
) -> _Comparison:
    """For a blinded study: the change that the estimate would undergo if there were no effect."""
    coarse, finer = TimeModel(model.data, model.cells), TimeModel(data, cells, *terms)

    def change_in(pattern: Pattern) -> _Change:
        before, after = coarse.odds(model.cells.where(pattern)), finer.odds(cells.where(pattern))
        if not before or not after:
            return _INSEPARABLE
        change, influence = before.log - after.log, before.influence - after.influence
        return change / before.slope, influence / before.slope

    return change_in


def _month_factor(bins: Bins, is_dated: bool) -> Factor:
    if bins.series == "season":
        return Seasons(tuple((month, 1) for month in range(1, 13)))
    run = math.ceil(len(bins.observed) / MAX_RUNS)
    cuts = tuple(bins.edges[run:-1:run].tolist())
    return TimeGroups(cuts, on_calendar=is_dated and bins.series == "calendar")
