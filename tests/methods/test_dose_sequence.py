"""Event-dependent exposure with several exposures, against its equations worked day by day."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import COLUMNS, fitted, refusal, write_study
from support.steps import report_text, stored

from sccs_core.study.sections.sensitivity import Remedy

METHOD = {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}}
DOSES, BRANDS, RISK_DAYS, CUT = ["d1", "d2"], ["b1", "b2"], 25, 90
VACCINE = {"start": DOSES, "windows": {"risk": [0, RISK_DAYS - 1]}}
BY_BRAND = {
    brand: VACCINE | {"code": BRANDS, "codes": [brand], "doses": "separate"} for brand in "AB"
}
FLU = {"start": "flu", "windows": {"risk": [0, RISK_DAYS - 1]}}
LASTING_FLU = {
    "start": "flu",
    "end": "flu_end",
    "windows": {"pre": [-10, -1], "risk": [0, "end"]},
    "affected_by_events": False,
}


def vaccinated(seed, count=160, gaps=(0, 50)):
    """Doses that can overlap, share a day, precede observation, be missed or change brand."""
    rng = np.random.default_rng(seed)
    first, flu = rng.integers(1, 80, count), rng.integers(1, 170, count)
    start, end = rng.integers(1, 30, count), rng.integers(170, 200, count)
    brands = rng.choice(["A", "B"], (2, count))
    gap = rng.integers(*gaps, count)
    second = first + np.where(brands[0] == brands[1], np.maximum(gap, 1), gap)
    table = pd.DataFrame({"d1": first, "d2": second, "flu": flu})
    table = table.mask(rng.random(table.shape) < 0.15)
    return table.assign(
        b1=pd.Series(brands[0]).where(table["d1"].notna()),
        b2=pd.Series(brands[1]).where(table["d2"].notna()),
        flu_end=table["flu"] + rng.integers(5, 40, count),
        case=range(count),
        start=start,
        end=end,
        event=rng.integers(start, end + 1),
    )


def study_of(folder, table, exposures, **settings):
    return write_study(folder, table, exposures=exposures, age={"cuts": [CUT]}, **settings)


def estimates(folder, table, exposures, **settings):
    rows = fitted(study_of(folder, table, exposures, **METHOD, **settings))
    rows = rows[rows["exposure"].isin(list(exposures))]
    assert set(rows["status"]) == {"ok"}
    return rows[["log_ri", "se"]].to_numpy().T


def terms(case, day, known_on, flu_is_affected):
    """A day's terms, had nothing that an event can prevent started after the day `known_on`."""
    row = []
    for brand in "AB":
        doses = [(case.d1, case.b1), (case.d2, case.b2)]
        first, second = (
            code == brand and given <= known_on and 0 <= day - given < RISK_DAYS
            for given, code in doses
        )
        row += [first and not second, second]
    if flu_is_affected:
        row += [case.flu <= known_on and 0 <= day - case.flu < RISK_DAYS]
    else:
        row += [-10 <= day - case.flu < 0, case.flu <= day <= case.flu_end]
    return [*row, day >= CUT]


def slow_fit(table, flu_is_affected):
    """The root of the equations, and sandwich errors from their numerical derivative."""
    strata = []
    for case in table.itertuples():
        starts = [case.d1, case.d2, *([case.flu] if flu_is_affected else [])]
        actual = np.array(terms(case, case.event, case.event, flu_is_affected), dtype=float)
        for first in {case.start, *(int(day) for day in starts if case.start < day <= case.event)}:
            days = [terms(case, day, first, flu_is_affected) for day in range(first, case.end + 1)]
            days = np.array(days, dtype=float)
            strata.append((case.case, days, days[case.event - first], actual))

    def by_case(theta):
        scores = np.zeros((len(table), len(theta)))
        for case, days, without, actual in strata:
            rate, count = np.exp(days @ theta), np.exp((without - actual) @ theta)
            scores[case] += count * (without - rate @ days / rate.sum())
        return scores

    def total(theta):
        return by_case(theta).sum(axis=0)

    root = optimize.root(total, np.zeros(len(actual)), tol=1e-12).x
    assert np.abs(total(root)).max() < 1e-8
    rises = [total(root + step) - total(root - step) for step in np.eye(len(root)) * 1e-5]
    influence = np.linalg.solve(np.array(rises).T / 2e-5, by_case(root).T)
    return root[:-1], np.sqrt((influence**2).sum(axis=1))[:-1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("flu", [FLU, FLU | {"role": "adjuster"}, LASTING_FLU])
def test_solves_the_estimating_equations(tmp_path, flu, seed):
    table = vaccinated(seed)
    np.testing.assert_allclose(
        estimates(tmp_path, table, BY_BRAND | {"flu": flu}),
        slow_fit(table, flu_is_affected=flu is not LASTING_FLU),
        atol=1e-7,
    )


def test_two_exposures_that_are_one_give_its_answer(tmp_path):
    # The windows of two exposures multiply where one exposure's take over, so none may overlap.
    table = vaccinated(2, gaps=(RISK_DAYS, 60))
    each_dose = {dose: VACCINE | {"start": dose} for dose in DOSES}
    together = estimates(tmp_path, table, {"vax": VACCINE | {"doses": "separate"}})
    np.testing.assert_allclose(estimates(tmp_path, table, each_dose), together, atol=1e-9)
    each_brand = {name: brand | {"doses": "shared"} for name, brand in BY_BRAND.items()}
    as_levels = estimates(tmp_path, table, {"vax": VACCINE | {"level": BRANDS}})
    np.testing.assert_allclose(estimates(tmp_path, table, each_brand), as_levels, atol=1e-9)


def test_an_unaffected_exposure_keeps_its_levels_after_the_event(tmp_path):
    table = vaccinated(3, 300)
    table["strain"] = pd.Series(np.where(table["case"] % 2, "x", "y")).where(table["flu"].notna())
    flu = FLU | {"affected_by_events": False}
    strains = {strain: flu | {"code": "strain", "codes": [strain]} for strain in "xy"}
    np.testing.assert_allclose(
        estimates(tmp_path, table, BY_BRAND | {"flu": flu | {"level": "strain"}}),
        estimates(tmp_path, table, BY_BRAND | strains),
        atol=1e-9,
    )


def until(table, last_day, *columns):
    return table.assign(**{name: table[name].where(table[name] <= last_day) for name in columns})


def test_records_after_the_event_change_nothing(tmp_path):
    table, exposures = vaccinated(4), BY_BRAND | {"flu": FLU}
    cancelled = until(table, table["event"], *DOSES, "flu")
    cancelled[BRANDS] = cancelled[BRANDS].where(cancelled[DOSES].notna().to_numpy())
    np.testing.assert_array_equal(
        estimates(tmp_path, cancelled, exposures), estimates(tmp_path, table, exposures)
    )


@pytest.mark.parametrize("cause", ["event", "death"])
def test_an_exposure_whose_records_stop_is_not_unaffected(tmp_path, cause):
    table = vaccinated(5).assign(death=lambda table: table["event"] + 20)
    exposures = BY_BRAND | {"flu": FLU | {"affected_by_events": False}}
    data = {"columns": COLUMNS | {"death": "death"}}
    study = study_of(tmp_path, until(table, table[cause], "flu"), exposures, data=data, **METHOD)
    assert f"none of its records starts after a case's {cause}" in refusal(study)


@pytest.mark.parametrize(
    ("exposures", "settings", "message"),
    [
        ({"flu": LASTING_FLU}, {}, "events affect, and the study has none"),
        (
            BY_BRAND | {"flu": LASTING_FLU | {"affected_by_events": True}},
            {},
            "If no event can affect flu, set its affected_by_events: false",
        ),
        (BY_BRAND, {"method": "from_exposure"}, "takes one exposure"),
    ],
)
def test_refusals(tmp_path, exposures, settings, message):
    assert message in refusal(study_of(tmp_path, vaccinated(6), exposures, **METHOD | settings))


def test_the_default_remedy_runs_and_says_what_it_assumed(tmp_path):
    table, remedy = vaccinated(7), METHOD["method"]
    windows = {"windows": {"pre": [-7, -1]} | VACCINE["windows"]}
    exposures = {name: brand | windows for name, brand in BY_BRAND.items()} | {"flu": LASTING_FLU}
    skipped = [name for name in get_args(Remedy) if name != remedy]
    study = stored(study_of(tmp_path, table, exposures, sensitivity={"skip": skipped}))
    rows = study.table("estimates", remedy).query("exposure in ['A', 'B', 'flu']")
    np.testing.assert_allclose(rows[["log_ri", "se"]].T, slow_fit(table, False), atol=1e-7)
    assert study.results["sensitivity"]["change_lower"].notna().sum() == 5
    text = report_text(study)
    assert "could prevent or delay A and B, whose records up to the event formed one" in text
    assert "no event was taken to affect flu" in text
