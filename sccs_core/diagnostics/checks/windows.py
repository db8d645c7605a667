"""Whether the windows fit the risk: on day 0, and through each risk window."""

import math
from dataclasses import replace

import numpy as np

from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.design.factors import window_key, window_level
from sccs_core.diagnostics.answers import LEVEL, MET, NOT_APPLICABLE, WORST_FIRST
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import BY_MODEL, Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Output, even_edges, ratio_rule
from sccs_core.diagnostics.type_fit import PROBE, EventTypeFit, Probed
from sccs_core.study.window_changes import EARLY_DAYS, MIDDLE_DAYS, length, of_kind, parts_of
from sccs_core.study.windows import Window

_DAYS_AROUND_START, _DAYS_DRAWN_OF_OPEN_WINDOW = 14, 365


def day_0(model: EventTypeFit, _: Context) -> Output:
    rule = ratio_rule(model.study.diagnostics.day_0)
    for name, exposure in model.study.exposures.items():
        episodes = model.series.exposures[name]
        probed = model.probe(episodes.period, episodes.start, episodes.start)
        if any(window.is_day_0 for window in exposure.windows_of(model.label).values()):
            yield replace(probed.finding(name), answer=MET, reason="Day 0 has a window of its own.")
        else:
            unknown = "No case was observed both on day 0 and on other days of its window."
            yield probed.finding(name).judge_ratio(rule, probed.estimate(), unknown)
        yield model.around_starts(name, np.arange(-_DAYS_AROUND_START, _DAYS_AROUND_START + 2))


DAY_0 = Diagnostic(
    name="day_0",
    run=day_0,
    item="R5",
    title="Rate on day 0 against the model's",
    scale="ratio",
    explanation=(
        "Old events are often recorded at the visit on which exposure starts, and those who are "
        "ill that day may be turned away."
    ),
    figures=[
        Plot(
            "counts",
            f"Daily events around each start of exposure, {BY_MODEL}",
            "Days since the start of exposure",
        )
    ],
    blinding="nothing",
    small_count_values="hidden",
    small_count_figure="hidden",
)


def window_shape(model: EventTypeFit, _: Context) -> Output:
    for name, exposure in model.study.exposures.items():
        windows = exposure.windows_of(model.label)
        risk = {key: windows[key] for key in of_kind(windows, "risk")}
        for key, window in risk.items():
            yield _worst_part(model, name, key, window)
        if drawn := [window for window in risk.values() if window.first.anchor == "start"]:
            first, last_length = drawn[0].first.offset, length(drawn[-1])
            last = drawn[-1].first.offset + (last_length or _DAYS_DRAWN_OF_OPEN_WINDOW) - 1
            if last_length:
                # The days after the last window show a risk that outlasts it.
                last += (last - first + 1) // 2
            yield model.around_starts(name, even_edges(first, last, 32, through=first))


WINDOW_SHAPE = Diagnostic(
    name="window_shape",
    run=window_shape,
    item="A8",
    title="Rate in the most unlike part of the window",
    scale="ratio",
    explanation=(
        "A window's estimate is a mean over its days. Each third of the window is set against the "
        "rest, and the one that departs most is shown. A window of no fixed length is divided "
        f"after {EARLY_DAYS} and {MIDDLE_DAYS} days. The interval allows for the choice among "
        "three parts."
    ),
    figures=[
        Plot(
            "counts",
            f"Events in and after the risk windows, {BY_MODEL}",
            "Days since the start of exposure",
        )
    ],
    blinding="nothing",
    small_count_values="hidden",
    small_count_figure="hidden",
)


def _worst_part(model: EventTypeFit, name: str, key: str, window: Window) -> Finding:
    exposure, parts = model.study.exposures[name], parts_of(window, 3)
    if len(parts) == 1:
        return Finding(name, key, NOT_APPLICABLE, "The window is one day long.")
    levels = tuple(Level(number, part) for number, part in enumerate(parts, start=1))
    factor = model.data.factors[window_key(name)]
    assert isinstance(factor, ExposureFactor)
    probed = Probed(model, replace(factor, levels=levels))
    carrier, number = window_level(name, exposure, key)
    in_window = {window_key(carrier): number}
    rule, findings = ratio_rule(model.study.diagnostics.window_shape), []
    # The worst part is shown, so the intervals have to hold together. Two parts are one comparison.
    confidence = 1 - (1 - LEVEL) / len(parts) if len(parts) > 2 else LEVEL
    for level in levels:
        pattern = in_window | {PROBE: level.number}
        if probed.cells.where(pattern).any():
            unknown = "No case was observed in more than one part of the window."
            estimate = probed.estimate(pattern, confidence)
            findings.append(Finding(name, key).judge_ratio(rule, estimate, unknown))

    def severity(finding: Finding) -> tuple[int, float]:
        distance = abs(math.log(finding.value)) if finding.value > 0 else math.inf
        return WORST_FIRST.index(finding.answer), -distance

    nothing = Finding(name, key, reason="No case was observed in the window.")
    return min(findings, key=severity, default=nothing)
