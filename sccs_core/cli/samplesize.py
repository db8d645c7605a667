"""`sccs samplesize`."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sccs_core.cli.console import columns, say
from sccs_core.errors import SccsError
from sccs_core.models.power import events_needed, minimum_detectable_ratio, power, risk_time

_DEFAULT_POWER = 0.8
_TABLE_MULTIPLES, _FIGURE_MULTIPLES = np.arange(1, 9) / 4, np.arange(1, 201) / 100


@dataclass(frozen=True)
class Request:
    ri: float | None
    events: int | None
    power: float | None
    risk_days: int
    observation: tuple[int, int]
    exposed: list[float]
    age_cuts: list[float]
    age_effects: list[float]
    alpha: float
    csv: bool
    figure: Path | None


def answer(request: Request) -> None:
    _check(request)
    ages, alpha = (request.age_cuts, request.age_effects), request.alpha
    study = risk_time(request.risk_days, *request.observation, request.exposed, *ages)
    target = _DEFAULT_POWER if request.power is None else request.power
    ratio = request.ri or minimum_detectable_ratio(request.events or 0, study, alpha, target)
    if math.isinf(ratio):
        raise SccsError("No relative incidence has this power with so few events. Give more.")
    events = request.events or events_needed(math.log(ratio), study, alpha, target)

    def curve(multiples: list[float]) -> list[tuple[int, float, float]]:
        """The power at multiples of the events, or of the log ratio if that was asked for."""
        points = [
            (math.ceil(events * factor), ratio) if request.ri else (events, ratio**factor)
            for factor in multiples
        ]
        return [(n, ri, power(math.log(ri), n, study, alpha)) for n, ri in dict.fromkeys(points)]

    (answered,), table = curve([1]), curve(_TABLE_MULTIPLES.tolist())
    if request.figure:
        from sccs_core.report.figures.power_curve import power_curve
        from sccs_core.report.figures.style import save_figure

        drawn = power_curve(curve(_FIGURE_MULTIPLES.tolist()), answered, by_events=bool(request.ri))
        save_figure(drawn, request.figure)
    if request.csv:
        say("\n".join(["events,ri,power", *(",".join(map(str, row)) for row in table)]))
    else:
        _show(request, answered, table)


def _check(request: Request) -> None:
    if request.ri is None and request.events is None:
        raise SccsError("Give --ri for the events needed, --events for the effect, or both.")
    if None not in (request.ri, request.events, request.power):
        raise SccsError("--ri and --events together decide the power. Leave out one of the three.")
    if request.ri is not None and not 0 < request.ri < math.inf:
        raise SccsError("--ri is a relative incidence, not its logarithm. Give one above 0.")
    if request.figure and request.figure.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise SccsError(f"{request.figure}: name a figure that ends in .svg, .png or .pdf.")


def _show(
    request: Request, answered: tuple[int, float, float], table: list[tuple[int, float, float]]
) -> None:
    events, ratio, chance = answered
    if request.events is None:
        say(f"Events needed: {events:,}")
    elif request.ri is None:
        say(f"Minimum detectable relative incidence: {ratio:.2f}")
    else:
        say(f"Power: {chance:.1%}")
    ages = f"{len(request.age_cuts) + 1} age groups" if request.age_cuts else "no age effect"
    say(
        f"\nThe likelihood ratio test is two-sided at {100 * request.alpha:g}%, with {ages}.\n"
        "The events include those in unexposed people.\n"
    )
    figures = {
        "Events": [f"{row[0]:,}" for row in table],
        "Relative incidence": [f"{row[1]:.2f}" for row in table],
        "Power": [f"{row[2]:.1%}" for row in table],
    }
    say(columns({}, figures))
