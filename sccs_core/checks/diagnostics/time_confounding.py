"""How far an estimate moves when each month gets a rate of its own.

Monthly counts can follow the model closely overall, and still stray in just the months in which
exposure is common. This check weighs each month by what it does to the estimate.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from sccs_core.analysis.model_design import ModelDesign
from sccs_core.analysis.status import REASONS
from sccs_core.checks.answers import LEVEL
from sccs_core.checks.diagnostics.dates import MOST_RUNS, monthly_counts
from sccs_core.checks.diagnostics.findings import Finding, Output, ratio_rule
from sccs_core.checks.diagnostics.type_fit import PROBE, TypeFit
from sccs_core.design.cells import tabulate
from sccs_core.design.time_factors import Seasons, TimeGroups
from sccs_core.design.timeline import Factor
from sccs_core.models.conditional import ConditionalFit
from sccs_core.study.window_changes import of_kind

_QUANTILE = NormalDist().inv_cdf((1 + LEVEL) / 2)
_INSEPARABLE = (
    "The window cannot be told from the months in which it falls. It needs exposure at more varied "
    "times, or unexposed cases."
)


def time_confounding(own: TypeFit) -> Output:
    windows = [
        (name, window)
        for name, exposure in own.study.exposures.items()
        for window in of_kind(exposure.windows_of(own.label), "risk")
    ]
    if not windows:
        return
    months, data = _months(own), own.data
    if len(months) > 1:
        # The months stand in for curves, whose fine cells would multiply across the time scales.
        steps = {name: one for name, one in data.factors.items() if name not in data.fine}
        data = replace(data, factors=steps, fine={})
    cells = tabulate(own.series, {**data.factors, **months})
    design = ModelDesign(data, cells, "common")
    terms = [cells.levels[key][:, None] == np.unique(cells.levels[key])[1:] for key in months]
    finer = ConditionalFit(cells.days, cells.events, np.hstack([design.matrix, *terms]))
    rule = ratio_rule(own.study.diagnostics.time_confounding)
    for name, window in windows:
        pattern = own.in_window(name, window)
        if not own.cells.where(pattern).any():
            yield Finding(name, window, reason="No case was observed in the window.")
            continue
        row = own.design.row(pattern)
        finer_row = np.pad(design.row(pattern), (0, sum(one.shape[1] for one in terms)))
        before, after = own.fit.estimate(row), finer.estimate(finer_row)
        if before.status != "ok":
            yield Finding(name, window, reason=REASONS[before.status])
        elif after.status != "ok":
            reason = _INSEPARABLE if finer.converged else REASONS[after.status]
            yield Finding(name, window, reason=reason)
        else:
            # The fits share their cases, so most of each case's pull on them cancels.
            pull = finer.influence(finer_row) - own.fit.influence(row)
            change, reach = after.value - before.value, _QUANTILE * math.sqrt(pull @ pull)
            yield Finding(name, window).judged(rule, *np.exp(change + reach * np.array([0, -1, 1])))


def _months(own: TypeFit) -> dict[str, Factor]:
    factors: dict[str, Factor] = {}
    for bins in monthly_counts(own):
        if bins.series == "season":
            factor: Factor = Seasons(tuple((month, 1) for month in range(1, 13)))
        else:
            run = math.ceil(len(bins.observed) / MOST_RUNS)
            dated = bins.series == "calendar" and own.series.clock.dated
            factor = TimeGroups(tuple(bins.edges[run:-1:run].tolist()), on_calendar=dated)
        factors[f"{PROBE} {bins.series}"] = factor
    return factors
