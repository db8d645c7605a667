"""The coverage of exact and mid-p limits, summed over every outcome and not simulated."""

from functools import reduce

import numpy as np
import scipy

from sccs_core.analysis.beyond_ratio import exact_excess
from sccs_core.arrays import Floats
from sccs_core.models.exact import Comparison
from sccs_core.simulation.experiments import Experiment, Figures, Rate

LEVEL, MAX_RI = 0.95, 20
_KINDS = {"exact": False, "mid-p": True}
# The range of the events' control weights, beside a risk weight of 1.
_DESIGNS = {"equal windows": (1, 1), "uneven weights": (2, 18)}


def _log_limits(control: Floats, mid_p: bool) -> Floats:
    """The lower and the upper limit for each number of risk events."""
    events, limits = len(control), []
    for seen in range(events + 1):
        in_risk = (np.arange(events) < seen).astype(float)
        estimate = Comparison(np.ones(events), control, in_risk, 1 - in_risk).estimate(LEVEL, mid_p)
        limits.append((estimate.lower, estimate.upper))
    return np.array(limits).T


def _covered(log_ri: float, control: Floats, limits: Floats) -> float:
    """The chances of the outcomes are convolved here, apart from the code under test."""
    chances = np.exp(log_ri) / (np.exp(log_ri) + control)
    distribution = reduce(np.convolve, ([1 - chance, chance] for chance in chances), np.ones(1))
    return float(distribution @ ((limits[0] <= log_ri) & (log_ri <= limits[1])))


def _coverage(events: int, weights: tuple[float, float]) -> Figures:
    control, reach = np.geomspace(*weights, events), np.log(MAX_RI)
    figures: Figures = {}
    for kind, mid_p in _KINDS.items():
        limits = _log_limits(control, mid_p)
        # Coverage is lowest just outside a limit, where an outcome has dropped out.
        edges = np.append(limits + np.array([[-1e-9], [1e-9]]), [-reach, reach])
        at_edges = [_covered(edge, control, limits) for edge in edges[np.abs(edges) <= reach]]
        on_grid = [_covered(point, control, limits) for point in np.linspace(-reach, reach, 201)]
        figures |= {f"Lowest, {kind}": min(at_edges), f"Mean, {kind}": float(np.mean(on_grid))}
    return figures


def _attributable(events: int, ri: float) -> Figures:
    """The control window is three times as long, and both counts are Poisson."""
    expected = events / (ri + 3)
    counts = np.arange(1, 2 * events + 15)
    figures: Figures = {}
    for kind, mid_p in _KINDS.items():
        shown = covered = 0.0
        for in_risk, chance in zip(
            counts, scipy.stats.poisson.pmf(counts, ri * expected), strict=True
        ):
            both = chance * scipy.stats.poisson.pmf(counts, 3 * expected)
            for in_control, joint in zip(counts[both > 1e-7], both[both > 1e-7], strict=True):
                estimate = Comparison(*np.array([[1.0], [3], [in_risk], [in_control]])).estimate(
                    LEVEL, mid_p
                )
                ratio, low, high = np.exp([estimate.value, estimate.lower, estimate.upper])
                seen, se = float(in_risk), float(in_control) ** -0.5
                _, lower, upper = exact_excess(seen, seen / ratio, se, (low, high), LEVEL)
                shown += joint
                covered += joint * (lower <= (ri - 1) * expected <= upper)
        figures[f"Attributable events, {kind}"] = covered / shown
    return figures


EXACT_LIMITS = Experiment(
    title="Exact and mid-p limits",
    description=(
        "The coverage of 95% limits is summed over every number of events that can fall in the "
        "risk window. The lowest and the mean coverage are over all relative incidences from "
        f"1/{MAX_RI} to {MAX_RI}, on the log scale. With uneven weights, each event's control "
        "window weighs from 2 to 18 times its risk window, as under background rates. For "
        "attributable events, the control window is three times as long, both counts are Poisson, "
        "and the outcomes with an event on each side count, since no other has an estimate."
    ),
)
_MEASURES = [
    Rate("Lowest, exact", minimum=LEVEL),
    Rate("Mean, exact"),
    Rate("Lowest, mid-p"),
    Rate("Mean, mid-p", minimum=LEVEL),
]
for _events in (5, 15, 50):
    for _design, _weights in _DESIGNS.items():
        _name = f"{_events} events, {_design}"
        EXACT_LIMITS.add(_name, _coverage, _MEASURES, exact=True, events=_events, weights=_weights)
for _events in (5, 15, 50):
    for _ri in (0.3, 1, 5):
        EXACT_LIMITS.add(
            f"{_events} events expected, RI {_ri}",
            _attributable,
            [Rate("Attributable events, exact", minimum=LEVEL), Rate("Attributable events, mid-p")],
            exact=True,
            events=_events,
            ri=_ri,
        )
