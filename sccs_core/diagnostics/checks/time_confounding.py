"""How far an estimate moves when each month gets a rate of its own.

Monthly counts can follow the model closely overall, and still stray in just the months in which
exposure is common. This check weighs each month by what it does to the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells, Factor, tabulate
from sccs_core.design.factors import Seasons, TimeGroups
from sccs_core.design.model_design import ModelDesign, Pattern
from sccs_core.diagnostics.answers import LEVEL
from sccs_core.diagnostics.checks.stability import MAX_RUNS, monthly_counts
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.diagnostics.findings import Finding, Output, ratio_rule
from sccs_core.diagnostics.null_odds import TimeModel
from sccs_core.diagnostics.type_fit import PROBE, EventTypeFit
from sccs_core.estimation.status import REASONS
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.study.window_changes import of_kind

_QUANTILE = NormalDist().inv_cdf((1 + LEVEL) / 2)
_INSEPARABLE = (
    "The window cannot be told from the months in which it falls. It needs exposure at more varied "
    "times, or unexposed cases."
)

_Change = tuple[float, Floats] | str
"""The change in a log estimate with each case's influence on it, or else why it is not known."""
_Comparison = Callable[[Pattern], _Change]


def time_confounding(model: EventTypeFit, _: Context) -> Output:
    windows = [
        (name, window)
        for name, exposure in model.study.exposures.items()
        for window in of_kind(exposure.windows_of(model.label), "risk")
    ]
    if not windows:
        return
    months, data = _month_factors(model), model.data
    if len(months) > 1:
        # The months stand in for curves, whose fine cells would multiply across the time scales.
        steps = {name: factor for name, factor in data.factors.items() if name not in data.fine}
        data = replace(data, factors=steps, fine={})
    cells = tabulate(model.series, {**data.factors, **months})
    terms = [cells.levels[key][:, None] == np.unique(cells.levels[key])[1:] for key in months]
    compare = _by_null_odds if model.within_windows else _by_estimates
    change_in = compare(model, data, cells, terms)
    rule = ratio_rule(model.study.diagnostics.time_confounding)
    for name, window in windows:
        pattern = model.in_window(name, window)
        if not model.cells.where(pattern).any():
            yield Finding(name, window, reason="No case was observed in the window.")
        elif isinstance(result := change_in(pattern), str):
            yield Finding(name, window, reason=result)
        else:
            # The fits share their cases, so most of each case's influence on them cancels.
            change, influence = result
            margin = _QUANTILE * math.sqrt(influence @ influence)
            yield Finding(name, window).judge_interval(
                rule, *np.exp(change + margin * np.array([0, -1, 1]))
            )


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
    finer = ConditionalFit(cells.days, cells.events, np.hstack([design.matrix, *terms]))

    def change_in(pattern: Pattern) -> _Change:
        row = model.design.row(pattern)
        finer_row = np.pad(design.row(pattern), (0, sum(term.shape[1] for term in terms)))
        before, after = model.fit.estimate(row), finer.estimate(finer_row)
        if before.status != "ok":
            return REASONS[before.status]
        if after.status != "ok":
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


def _month_factors(model: EventTypeFit) -> dict[str, Factor]:
    factors: dict[str, Factor] = {}
    for bins in monthly_counts(model):
        if bins.series == "season":
            factor: Factor = Seasons(tuple((month, 1) for month in range(1, 13)))
        else:
            run = math.ceil(len(bins.observed) / MAX_RUNS)
            dated = bins.series == "calendar" and model.series.clock.dated
            factor = TimeGroups(tuple(bins.edges[run:-1:run].tolist()), on_calendar=dated)
        factors[f"{PROBE} {bins.series}"] = factor
    return factors
