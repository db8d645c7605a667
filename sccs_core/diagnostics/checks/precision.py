"""Whether the study has events enough, hangs on a few cases, or shows a systematic error."""

import math
from collections.abc import Iterator

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Influence, Output
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.wording.words import window_name

MAX_INFLUENTIAL = 10
# Below this change in the log, one step is as good as a refit.
_SMALL_CHANGE = 0.01
_ALWAYS_EXPOSED = "This leaves out the cases who spent all their observed time in the window."


def expected_events(model: EventTypeFit, context: Context) -> Output:
    minimum = model.study.diagnostics.expected_events
    for finding, value in _by_window("expected_events", model, context):
        yield finding.judge_value(value, minimum=minimum)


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
    for finding, value in _by_window("detectable", model, context):
        yield finding.judge_value(value, maximum=model.study.diagnostics.detectable)


DETECTABLE = Diagnostic(
    name="detectable",
    run=detectable,
    item="R12",
    title="Minimum detectable RI",
    scale="ratio",
    explanation=(
        "The minimum detectable relative incidence (RI) has 80% power. Both figures share out "
        "each case's events by the time observed and any background rates, and leave out any "
        "fitted effect of age, season or calendar time. So the expected count is not the one "
        "behind the excess events."
    ),
    figures=[Plot("values", "Minimum detectable RI")],
    blinding="numbers",
    small_count_values="of_totals",
    small_count_figure="hidden",
    gate="must_pass",
    uses_all_cases=True,
)


def _by_window(key: str, model: EventTypeFit, context: Context) -> Iterator[tuple[Finding, float]]:
    """A finding for each risk window, with its value in this column of the table of power."""
    for row in context.power.to_dict("records"):
        if row["event_type"] == model.label:
            subject = window_name(row, with_exposure=False)
            reason = _ALWAYS_EXPOSED if row["always_exposed"] else ""
            yield Finding(row["exposure"], subject, reason=reason), row[key]


def influence(model: EventTypeFit, _: Context) -> Output:
    limit = model.study.diagnostics.influence
    for name, window in model.risk_windows:
        contrast = model.design.row(model.window_alone(name, window))
        estimate = model.fit.estimate(contrast) if contrast.any() else None
        if estimate is None or estimate.status != OK:
            yield Finding(name, window, reason="The window has no estimate.")
            continue
        changes = _largest_changes(model, contrast, estimate.value)
        yield Finding(name, window).judge_value(abs(changes[0][0]), maximum=limit)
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
            fit = ConditionalFit(cells.weights[others], cells.events[others], model.design.compact)
            step = fit.estimate(contrast).value - value
        # A case without whom there is no estimate moves it without bound.
        changes.append((math.inf if math.isnan(step) else math.expm1(step), person))
    return sorted(changes, key=lambda change: -round(abs(change[0]), 9))


# No single model can give this check. The calibration makes its rows, from all pairs together.
SYSTEMATIC_ERROR = Diagnostic(
    name="systematic_error",
    run=None,
    item="R7",
    title="Systematic error",
    scale="ratio",
    explanation="A negative control has no effect, so its estimate shows what bias is left.",
    blinding="numbers",
    small_count_values="of_controls",
    small_count_figure="hidden",
    gate="must_pass",
)
