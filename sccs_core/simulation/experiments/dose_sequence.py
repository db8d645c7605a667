"""Event-dependent exposure with two brands, and with an infection beside them."""

from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Measure
from sccs_core.simulation.experiments.cases import case_table, coverage, exposure, fit, study
from sccs_core.study.schema import Study

CASES, DAYS, RISK_DAYS = 3000, np.arange(1, 366), 28
AGE_CUTS, AGE_RATES = (92, 183, 274), np.array([1.0, 0.9, 0.8, 0.7])
BRANDS = np.array(["A", "B"])
RIS = np.array([[2.0, 3.0], [1.0, 4.0]])
"""By brand and dose."""
INFECTION_RI = 3.0
_NEVER = 10**6
_VACCINE_RIS = {
    f"{brand}, dose {dose}": ri
    for brand, ris in zip(BRANDS, RIS, strict=True)
    for dose, ri in enumerate(ris, start=1)
}


def _study(*columns: str, **infection: Any) -> Study:
    exposures = {
        brand: exposure(
            ["dose_1", "dose_2"],
            RISK_DAYS,
            code=["brand_1", "brand_2"],
            codes=[brand],
            doses="separate",
        )
        for brand in BRANDS.tolist()
    }
    if infection:
        exposures["infection"] = exposure("infection", RISK_DAYS, **infection)
    return study(
        *columns,
        exposures=exposures,
        age={"cuts": AGE_CUTS},
        method="event_dependent_exposure",
        population={"follow_up": "planned"},
    )


def _candidates(rng: np.random.Generator, count: int, infection_ri: float) -> pd.DataFrame:
    """People with their planned doses, each kept in proportion to the rate on a random day.

    That gives the cases of a rare event, whose first event comes before anything is cancelled.
    """
    event = rng.choice(DAYS, count)

    def at_risk(start: Ints) -> Bools:
        return (start <= event) & (event < start + RISK_DAYS)

    infection = np.where(rng.random(count) < 0.5, rng.choice(DAYS, count), _NEVER)
    first = rng.integers(1, 200, count)
    first = np.where(
        (infection <= first) & (first < infection + RISK_DAYS), first + RISK_DAYS, first
    )
    first = np.where(rng.random(count) < 0.9, first, _NEVER)
    second = np.where(rng.random(count) < 0.9, first + rng.integers(21, 85, count), _NEVER)
    first_brand = rng.integers(2, size=count)
    second_brand = np.where(rng.random(count) < 0.2, 1 - first_brand, first_brand)

    # A brand's later window takes over from its earlier one, and those of two brands multiply.
    taken_over = at_risk(second) & (first_brand == second_brand)
    rate = AGE_RATES[np.searchsorted(AGE_CUTS, event, "right")]
    rate = rate * np.where(at_risk(first) & ~taken_over, RIS[first_brand, 0], 1)
    rate *= np.where(at_risk(second), RIS[second_brand, 1], 1)
    rate *= np.where(at_risk(infection), infection_ri, 1)
    highest = max(RIS.max(), RIS[0, 0] * RIS[1, 1], RIS[1, 0] * RIS[0, 1]) * infection_ri
    kept = rng.random(count) * highest < rate
    columns = {"event": event, "dose_1": first, "dose_2": second, "infection": infection}
    columns |= {"brand_1": first_brand, "brand_2": second_brand}
    return pd.DataFrame({name: values[kept] for name, values in columns.items()})


def _cases(rng: np.random.Generator, design: Study) -> pd.DataFrame:
    """The records of the cases, without any exposure that their event prevented."""
    infection = design.exposures.get("infection")
    parts: list[pd.DataFrame] = []
    while sum(map(len, parts)) < CASES:
        parts.append(_candidates(rng, 7 * CASES, INFECTION_RI if infection else 1))
    drawn = pd.concat(parts, ignore_index=True)[:CASES]
    event = drawn["event"].to_numpy()
    last = event if infection and infection.affected_by_events else DAYS[-1]
    columns = {"death": event, "infection": drawn["infection"].where(drawn["infection"] <= last)}
    for dose, brand in (("dose_1", "brand_1"), ("dose_2", "brand_2")):
        given = drawn[dose] <= event
        columns[dose] = drawn[dose].where(given)
        columns[brand] = pd.Series(BRANDS[drawn[brand]]).where(given)
    return case_table(DAYS, event, **columns)


def _true_ris(design: Study) -> dict[str, float]:
    return _VACCINE_RIS | ({"infection": INFECTION_RI} if "infection" in design.exposures else {})


def _replicate(rng: np.random.Generator, design: Study) -> Figures:
    rows, figures = fit(design, _cases(rng, design)).table(), {}
    effects = rows["exposure"] + (", dose " + rows["dose"]).where(rows["dose"] != "", "")
    for effect, ri in _true_ris(design).items():
        row = rows[effects == effect]
        figures[f"Log bias, {effect}"] = float(row["log_ri"].item() - np.log(ri))
        figures[f"Coverage, {effect}"] = coverage(row, ri)
    return figures


DOSE_SEQUENCE = Experiment(
    title="Event-dependent exposure with two brands",
    description=(
        "Each study has 3,000 cases of a rare event, observed for a year in four age groups. Of "
        "all people, 90% are due a first dose, and 90% of those a second 21 to 84 days later, for "
        "which 20% change brand. For 28 days, the relative incidences of the two doses are 2 and 3 "
        "for brand A, and 1 and 4 for brand B. An event cancels every later dose. Where there is "
        "an infection, half of all people have it, and it triples the rate for 28 days and puts "
        "off a first dose that is due in them. Death prevents the infection too, so it is then "
        "part of the sequence."
    ),
)
for _name, _design in {
    "Events cancel doses": _study(),
    "Events cancel doses, beside an unaffected infection": _study(affected_by_events=False),
    "The event is death, with an infection": _study("death", affected_by_events=True),
}.items():
    _measures: list[Measure] = []
    for _effect in _true_ris(_design):
        _measures += [
            Mean(f"Log bias, {_effect}", -0.03, 0.03),
            Coverage(f"Coverage, {_effect}", 0.93, 0.97),
        ]
    DOSE_SEQUENCE.add(_name, _replicate, _measures, design=_design)
