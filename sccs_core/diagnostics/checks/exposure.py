"""Whether events change the exposure that follows them."""

import math

import numpy as np

from sccs_core.diagnostics.answers import LEVEL, Rule
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Output, even_edges, ratio_rule
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.study.window_changes import of_kind

_WEEKS_DRAWN = 26


def pre_exposure(model: EventTypeFit, _: Context) -> Output:
    rule = ratio_rule(model.study.diagnostics.pre_exposure)
    for name, exposure in model.study.exposures.items():
        for window in of_kind(exposure.windows_of(model.label), "pre_exposure"):
            pattern = model.in_window(name, window)
            if not model.cells.where(pattern).any():
                yield Finding(name, window, reason="No case was observed just before exposure.")
                continue
            estimate = model.fit.estimate(model.design.row(pattern), LEVEL)
            events = float(model.cells.totals[0][model.cells.where(pattern)].sum())
            yield Finding(name, window, observed=events).judge_ratio(rule, estimate)
        weeks = 7 * np.arange(-_WEEKS_DRAWN, _WEEKS_DRAWN + 1)
        if model.without_exposure.fit.converged:
            yield model.without_exposure.around_starts(name, weeks)


PRE_EXPOSURE = Diagnostic(
    name="pre_exposure",
    run=pre_exposure,
    item="A1",
    title="Rate before exposure",
    scale="ratio",
    explanation=(
        "If an event delays exposure, few events fall just before it, and if it prompts exposure, "
        "many do. Where the study has no pre-exposure window, one of {limits.pre_exposure.days} "
        "days is checked."
    ),
    figures=[
        Plot(
            "counts",
            "Weekly events around each start of exposure, as observed and as expected if exposure "
            "had no effect",
            "Days since the start of exposure",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    gate="must_pass",
    excludes_control=True,
)


def later_exposure(model: EventTypeFit, _: Context) -> Output:
    limits, periods = model.study.diagnostics.later_exposure, model.series.periods
    rule = Rule(1, (limits.tolerated, math.inf), (limits.wider, math.inf))
    for name, episodes in model.series.exposures.items():
        if name not in model.study.exposures:
            continue
        episodes = episodes[episodes.start <= model.last_day[episodes.period]]
        latest = periods.start.copy()
        np.maximum.at(latest, episodes.period, episodes.start)
        to_come = latest > periods.start
        if not to_come.any():
            yield Finding(name, reason="No case was observed before an exposure.")
            continue
        probed = model.probe(np.arange(len(periods)), periods.start, latest - 1)
        unknown = (
            "The time before exposure is the whole baseline, so there is nothing to compare it "
            "with. It needs observed time after the last window."
        )
        yield probed.finding(name).judge_ratio(rule, probed.estimate(), unknown)
        daily = model.daily(latest, to_come)
        yield daily.binned(name, even_edges(daily.first, int(daily.days[-1]), 30))


LATER_EXPOSURE = Diagnostic(
    name="later_exposure",
    run=later_exposure,
    item="A2",
    title="Rate while an exposure is to come",
    scale="ratio",
    explanation=(
        "If an event rules out exposure, too few events are followed by one, and the estimate is "
        "biased upwards. A risk that outlasts the windows looks the same."
    ),
    figures=[
        Plot(
            "counts",
            "Events around each case's last start of exposure, as observed and as the model "
            "expects. Those to the left of the line were followed by an exposure",
            "Days since the last start of exposure",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
)
