"""`sccs samplesize`."""

import math
from pathlib import Path

import numpy as np

from sccs_core.cli.console import columns, say
from sccs_core.errors import SccsError
from sccs_core.models.power import events_needed, minimum_detectable_ratio, power, risk_time

_DEFAULT_POWER = 0.8
_TABLE_MULTIPLES, _FIGURE_MULTIPLES = np.arange(1, 9) / 4, np.arange(1, 201) / 100


def answer(
    ri: float | None,
    events: int | None,
    target: float | None,
    risk_days: int,
    observation: tuple[int, int],
    exposed: list[float],
    age_cuts: list[float],
    age_effects: list[float],
    alpha: float,
    csv: bool,
    figure: Path | None,
) -> None:
    """Work out whichever of the effect, the events and the target power is not given."""
    if ri is None and events is None:
        raise SccsError("Give --ri for the events needed, --events for the effect, or both.")
    if None not in (ri, events, target):
        raise SccsError("--ri and --events together decide the power. Leave out one of the three.")
    if ri is not None and not 0 < ri < math.inf:
        raise SccsError("--ri is a relative incidence, not its logarithm. Give one above 0.")
    if figure and figure.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise SccsError(f"{figure}: name a figure that ends in .svg, .png or .pdf.")

    study = risk_time(risk_days, *observation, exposed, age_cuts, age_effects)
    target = _DEFAULT_POWER if target is None else target
    ratio = ri or minimum_detectable_ratio(events or 0, study, alpha, target)
    if math.isinf(ratio):
        raise SccsError("No relative incidence has this power with so few events. Give more.")
    count = events or events_needed(math.log(ratio), study, alpha, target)

    def curve(multiples: list[float]) -> list[tuple[int, float, float]]:
        """The power at multiples of the events, or of the log ratio if that was asked for."""
        points = dict.fromkeys(
            (math.ceil(count * factor), ratio) if ri else (count, ratio**factor)
            for factor in multiples
        )
        return [(n, effect, power(math.log(effect), n, study, alpha)) for n, effect in points]

    (answered,), table = curve([1]), curve(_TABLE_MULTIPLES.tolist())
    if figure:
        from sccs_core.report.figures.power_curve import power_curve
        from sccs_core.report.figures.style import save_figure

        drawn = power_curve(curve(_FIGURE_MULTIPLES.tolist()), answered, by_events=bool(ri))
        save_figure(drawn, figure)
    if csv:
        say("\n".join(["events,ri,power", *(",".join(map(str, row)) for row in table)]))
        return

    if events is None:
        say(f"Events needed: {count:,}")
    elif ri is None:
        say(f"Minimum detectable relative incidence: {ratio:.2f}")
    else:
        say(f"Power: {answered[2]:.1%}")
    ages = f"{len(age_cuts) + 1} age groups" if age_cuts else "no age effect"
    say(
        f"\nThe likelihood ratio test is two-sided at {100 * alpha:g}%, with {ages}.\n"
        "The events include those in unexposed people.\n"
    )
    figures = {
        "Events": [f"{row[0]:,}" for row in table],
        "Relative incidence": [f"{row[1]:.2f}" for row in table],
        "Power": [f"{row[2]:.1%}" for row in table],
    }
    say(columns({}, figures))
