"""How often monthly looks signal, with the events that `sccs look` itself would take in."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.analysis.monitoring.events import SeenEvent, events_as_of
from sccs_core.analysis.monitoring.intake import by_weight, intake
from sccs_core.analysis.monitoring.planning import limits_of
from sccs_core.arrays import Floats, Ints
from sccs_core.errors import SccsWarning
from sccs_core.models.sequential import Spending
from sccs_core.prepare.cases import read_records
from sccs_core.simulation.experiments import Experiment, Figures, Rate
from sccs_core.simulation.experiments.cases import CASES_FILE, study
from sccs_core.sources.records import Attrition

ALPHA, LAG, MAX_EVENTS, EVENTS_IN_YEAR = 0.05, 21, 60, 500
LOOK_DAYS = range(30, 361, 30)
_DAYS, _RATES_FILE = LOOK_DAYS[-1], Path("rates.csv")
_MONTHS = np.arange(0, _DAYS + 1, 30)


def _rate(day: Ints) -> Floats:
    """It falls by a sixth each month, so an earlier window has more events a day."""
    return np.power(5 / 6, day // 30).astype(float)


def _cases(rng: np.random.Generator, doses: int, falling: bool) -> pd.DataFrame:
    """No dose has an effect. A person has one event, or two, whatever their follow-up."""
    people = rng.poisson(EVENTS_IN_YEAR / doses)
    person = np.repeat(np.arange(people), 1 + (rng.random(people) < 0.1))
    days = np.arange(1, _DAYS + 1)
    rates = _rate(days) if falling else np.ones(_DAYS)
    first = rng.integers(1, 270, people)
    second = np.where(rng.random(people) < 0.8, first + rng.integers(21, 120, people), np.nan)
    columns = {
        "start": np.where(rng.random(people) < 0.2, first + rng.integers(0, 21, people), 1),
        "end": np.where(rng.random(people) < 0.4, first + rng.integers(21, 63, people), _DAYS),
        "dose1": first,
        "dose2": second,
    }
    table = pd.DataFrame(columns).iloc[person].assign(case=person)
    table["event"] = rng.choice(days, len(table), p=rates / rates.sum())
    return table[table["event"].between(table["start"], table["end"])].reset_index(drop=True)


def _replicate(
    rng: np.random.Generator, doses: int = 1, control_of: str = "each", mean_delay: float = 0
) -> Figures:
    falling = doses > 1
    design = study(
        exposures={"vaccine": {"start": ["dose1", "dose2"][:doses], "windows": {"risk": [1, 21]}}},
        population={
            "risk_interval": {
                "exposure": "vaccine",
                "control": [[22, 63]],
                "control_of": control_of,
            }
        },
        calendar={"background": {"file": _RATES_FILE, "from": "day", "rate": "rate"}}
        if falling
        else None,
        monitoring={"max_events": MAX_EVENTS // doses, "alpha": ALPHA, "lag": LAG},
    )
    frames = {
        CASES_FILE: _cases(rng, doses, falling),
        _RATES_FILE: pd.DataFrame({"day": _MONTHS, "rate": _rate(_MONTHS)}),
    }
    records = read_records(design, frames, Attrition())
    events = records.events
    if mean_delay:
        arrives = events.day + rng.exponential(mean_delay, len(events))
    else:
        arrives = events.day + rng.integers(0, LAG + 1, len(events)).astype(float)
        # Some people's records are held back altogether, until a day of their own.
        people = len(records.periods)
        released = rng.integers(1, _DAYS, people) * (rng.random(people) < 0.2)
        arrives = np.maximum(arrives, released[events.period])

    assert design.monitoring is not None
    spending, counted, decision = Spending(limits_of(design.monitoring)), list[SeenEvent](), ""
    for look, day in enumerate(LOOK_DAYS, start=1):
        extract = replace(records, events=events[arrives <= day])
        # An early look can have all its days in one month of the background rates.
        with warnings.catch_warnings(action="ignore", category=SccsWarning):
            taken = intake(counted, events_as_of(extract, design, LOOK_DAYS[:look]))
        if taken.vanished or taken.moved:
            raise RuntimeError("A look lost an event, though no record was changed.")
        counted += taken.new
        spending.look(by_weight(taken.new))
        decision = spending.decision(sum(event.window == "risk" for event in counted))
        if decision != "continue":
            break
    return {"Signal": decision == "signal", "Ended": decision == "ended"}


MONITORING = Experiment(
    title="Sequential monitoring",
    description=(
        f"A vaccine has no effect, and {len(LOOK_DAYS)} monthly looks compare days 1 to 21 with "
        f"days 22 to 63, with an alpha of {ALPHA:.0%} and a lag of {LAG} days. A fifth of the "
        "people enter during the risk window, and two fifths leave during the control window. "
        "Each event is recorded up to the lag late, and a fifth of the people appear only on a "
        f"random day of the year. Monitoring ends at {MAX_EVENTS} events, or at half as many with "
        "two doses. The second dose comes after 21 to 119 days, or never, and the rate then falls "
        "by a sixth each month, which background rates allow for. In the last setting, each event "
        "is instead recorded after an exponential delay that the lag is too short for."
    ),
)
_HELD = [Rate("Signal", maximum=ALPHA), Rate("Ended")]
MONITORING.add("One dose", _replicate, _HELD)
MONITORING.add("Two doses", _replicate, _HELD, doses=2)
MONITORING.add("Two doses, control after the last", _replicate, _HELD, doses=2, control_of="last")
MONITORING.add(
    "One dose, mean delay of 60 days", _replicate, [Rate("Signal"), Rate("Ended")], mean_delay=60
)
