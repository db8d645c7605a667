"""Whether events change exposure, and whether the windows fit the risk."""

import math
from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, rank_in_run
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import window_key, window_level
from sccs_core.diagnostics.answers import LEVEL, MET, NOT_APPLICABLE, WORST_FIRST, Rule
from sccs_core.diagnostics.findings import Bins, Finding, Output, even_edges, ratio_rule
from sccs_core.diagnostics.type_fit import PROBE, EventTypeFit, Probed
from sccs_core.study.window_changes import length, of_kind, parts_of
from sccs_core.study.windows import Window

MAX_EPISODES_DRAWN = 20
_WEEKS_DRAWN, _DAYS_AROUND_START, _MAX_SHAPE = 26, 14, 365


def pre_exposure(own: EventTypeFit) -> Output:
    rule = ratio_rule(own.study.diagnostics.pre_exposure)
    for name, exposure in own.study.exposures.items():
        for window in of_kind(exposure.windows_of(own.label), "pre_exposure"):
            pattern = own.in_window(name, window)
            if not own.cells.where(pattern).any():
                yield Finding(name, window, reason="No case was observed just before exposure.")
                continue
            estimate = own.fit.estimate(own.design.row(pattern), LEVEL)
            events = float(own.cells.totals[0][own.cells.where(pattern)].sum())
            yield Finding(name, window, observed=events).of_ratio(rule, estimate)
        weeks = 7 * np.arange(-_WEEKS_DRAWN, _WEEKS_DRAWN + 1)
        if own.without_exposure.fit.converged:
            yield _around_starts(own.without_exposure, name, weeks)


def later_exposure(own: EventTypeFit) -> Output:
    limits, periods = own.study.diagnostics.later_exposure, own.series.periods
    rule = Rule(1, (limits.tolerated, math.inf), (limits.wider, math.inf))
    for name, episodes in own.series.exposures.items():
        if name not in own.study.exposures:
            continue
        episodes = episodes[episodes.start <= own.last_day[episodes.period]]
        latest = periods.start.copy()
        np.maximum.at(latest, episodes.period, episodes.start)
        to_come = latest > periods.start
        if not to_come.any():
            yield Finding(name, reason="No case was observed before an exposure.")
            continue
        probed = own.probe(np.arange(len(periods)), periods.start, latest - 1)
        unknown = (
            "The time before exposure is the whole baseline, so there is nothing to compare it "
            "with. It needs observed time after the last window."
        )
        finding = Finding(name).of_ratio(rule, probed.estimate(), unknown)
        yield replace(finding, **probed.counts())  # type: ignore[arg-type]
        daily = own.daily(latest, to_come)
        yield daily.binned(name, even_edges(daily.first, int(daily.days[-1]), 30))


def day_0(own: EventTypeFit) -> Output:
    rule = ratio_rule(own.study.diagnostics.day_0)
    for name, exposure in own.study.exposures.items():
        episodes = own.series.exposures[name]
        probed = own.probe(episodes.period, episodes.start, episodes.start)
        if any(window.is_day_0 for window in exposure.windows_of(own.label).values()):
            finding = Finding(name, answer=MET, reason="Day 0 has a window of its own.")
        else:
            unknown = "No case was observed both on day 0 and on other days of its window."
            finding = Finding(name).of_ratio(rule, probed.estimate(), unknown)
        yield replace(finding, **probed.counts())  # type: ignore[arg-type]
        yield _around_starts(own, name, np.arange(-_DAYS_AROUND_START, _DAYS_AROUND_START + 2))


def window_shape(own: EventTypeFit) -> Output:
    for name, exposure in own.study.exposures.items():
        windows = exposure.windows_of(own.label)
        risk = {key: windows[key] for key in of_kind(windows, "risk")}
        for key, window in risk.items():
            yield _worst_part(own, name, key, window)
        if days := [one for one in risk.values() if one.first.anchor == "start"]:
            first = days[0].first.offset
            last = days[-1].first.offset + (length(days[-1]) or _MAX_SHAPE) - 1
            # The days after the last window show a risk that outlasts it.
            last += (last - first + 1) // 2 * bool(length(days[-1]))
            yield _around_starts(own, name, even_edges(first, last, 32, through=first))


def _worst_part(own: EventTypeFit, name: str, key: str, window: Window) -> Finding:
    exposure, parts = own.study.exposures[name], parts_of(window, 3)
    if len(parts) == 1:
        return Finding(name, key, NOT_APPLICABLE, "The window is one day long.")
    levels = tuple(Level(number, part) for number, part in enumerate(parts, start=1))
    factor = replace(_factor(own, name), levels=levels)
    probed = Probed(own, factor)
    carrier, number = window_level(name, exposure, key)
    in_window = {window_key(carrier): number}
    rule, findings = ratio_rule(own.study.diagnostics.window_shape), []
    # The worst part is shown, so the intervals have to hold together. Two parts are one comparison.
    confidence = 1 - (1 - LEVEL) / len(parts) if len(parts) > 2 else LEVEL
    for level in levels:
        pattern = in_window | {PROBE: level.number}
        if probed.cells.where(pattern).any():
            unknown = "No case was observed in more than one part of the window."
            estimate = probed.estimate(pattern, confidence)
            findings.append(Finding(name, key).of_ratio(rule, estimate, unknown))

    def severity(finding: Finding) -> tuple[int, float]:
        distance = abs(math.log(finding.value)) if finding.value > 0 else math.inf
        return WORST_FIRST.index(finding.answer), -distance

    nothing = Finding(name, key, reason="No case was observed in the window.")
    return min(findings, key=severity, default=nothing)


def _factor(own: EventTypeFit, name: str) -> ExposureFactor:
    factor = own.data.factors[window_key(name)]
    assert isinstance(factor, ExposureFactor)
    return factor


def _around_starts(own: EventTypeFit, name: str, edges: Ints) -> Bins:
    """An event counts once for each episode that it is near."""
    episodes, count = own.series.exposures[name], len(own.series.periods)
    rank, totals = rank_in_run(episodes.period), np.zeros((2, len(edges) - 1))
    for place in range(min(rank.max(initial=-1) + 1, MAX_EPISODES_DRAWN)):
        chosen, anchor = episodes[rank == place], np.zeros(count, dtype=np.int64)
        anchor[chosen.period] = chosen.start
        bins = own.daily(anchor, np.isin(np.arange(count), chosen.period)).binned(name, edges)
        totals += bins.observed, bins.expected
    return Bins(name, edges, *totals)
