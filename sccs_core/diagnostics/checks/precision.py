"""Whether the study has events enough, and whether it hangs on a few cases."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Influence, Output
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.study.window_changes import of_kind

MAX_INFLUENTIAL = 10
# Below this change in the log, one step is as good as a refit.
_SMALL_CHANGE = 0.01
_ALWAYS_EXPOSED = "This leaves out the cases who spent all their observed time in the window."


def expected_events(model: EventTypeFit, context: Context) -> Output:
    for finding, row in _power_by_window(model, context):
        yield finding.judge_value(
            row["expected_events"], minimum=model.study.diagnostics.expected_events
        )


EXPECTED_EVENTS = Diagnostic(
    name="expected_events",
    run=expected_events,
    item="R12",
    title="Events expected under no effect",
    scale="count",
    explanation="With few expected events the estimates are biased.",
    figures=[Plot("values", "Events expected under no effect")],
    blinding="numbers",
    small_count_values="of_totals",
    small_count_figure="hidden",
    uses_all_cases=True,
)


def detectable(model: EventTypeFit, context: Context) -> Output:
    for finding, row in _power_by_window(model, context):
        yield finding.judge_value(row["detectable"], maximum=model.study.diagnostics.detectable)


DETECTABLE = Diagnostic(
    name="detectable",
    run=detectable,
    item="R12",
    title="Minimum detectable RI",
    scale="ratio",
    explanation=(
        "The minimum detectable relative incidence (RI) has 80% power. Both figures leave out the "
        "effect of age."
    ),
    figures=[Plot("values", "Minimum detectable RI")],
    blinding="numbers",
    small_count_values="of_totals",
    small_count_figure="hidden",
    gate="must_pass",
    uses_all_cases=True,
)


def _power_by_window(
    model: EventTypeFit, context: Context
) -> Iterator[tuple[Finding, dict[Any, Any]]]:
    for row in context.power.to_dict("records"):
        if row["event_type"] == model.label:
            parts = row["window"], row["dose"] and f"dose {row['dose']}", row["subgroup"]
            reason = _ALWAYS_EXPOSED if row["always_exposed"] else ""
            yield Finding(row["exposure"], ", ".join(filter(None, parts)), reason=reason), row


def influence(model: EventTypeFit, _: Context) -> Output:
    for name, exposure in model.study.exposures.items():
        for window in of_kind(exposure.windows_of(model.label), "risk"):
            contrast, finding = (
                model.design.row(model.in_window(name, window)),
                Finding(name, window),
            )
            estimate = model.fit.estimate(contrast) if contrast.any() else None
            if estimate is None or estimate.status != OK:
                yield replace(finding, reason="The window has no estimate.")
                continue
            changes = _largest_changes(model, contrast, estimate.value)
            yield finding.judge_value(abs(changes[0][0]), maximum=model.study.diagnostics.influence)
            for rank, (change, person) in enumerate(changes, start=1):
                yield Influence(name, window, rank, change, model.series.identifiers[person])


INFLUENCE = Diagnostic(
    name="influence",
    run=influence,
    item="R12",
    title="Largest change from one case",
    scale="share",
    explanation="A third check shows how far an estimate moves if one case is left out.",
    figures=[
        Plot(
            "influence",
            "Change in the estimate without each of the most influential cases",
            "Change in the estimate",
        )
    ],
    blinding="nothing",
    small_count_values="hidden",
    small_count_figure="hidden",
    decides=False,
)


def _largest_changes(
    model: EventTypeFit, contrast: Floats, value: float
) -> list[tuple[float, int]]:
    """The share by which the ratio moves without each of the people who matter most."""
    cells = model.cells
    steps = -np.bincount(cells.person, model.fit.influence(contrast))
    people = np.unique(cells.person)
    # The steps are rounded, so that cases who are alike keep their order on every processor.
    ranked = people[np.argsort(-np.abs(steps[people]).round(12), kind="stable")]
    changes = []
    for person in ranked[:MAX_INFLUENTIAL].tolist():
        step = float(steps[person])
        if abs(step) > _SMALL_CHANGE:
            others = np.flatnonzero(cells.person != person)
            fit = ConditionalFit(cells.days[others], cells.events[others], model.design.matrix)
            step = fit.estimate(contrast).value - value
        # A case without whom there is no estimate moves it without bound.
        changes.append((math.inf if math.isnan(step) else math.expm1(step), person))
    return sorted(changes, key=lambda change: -round(abs(change[0]), 9))
