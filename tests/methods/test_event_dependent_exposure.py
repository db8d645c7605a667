"""Event-dependent exposure against a slow, day-by-day form of its estimating equations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import COLUMNS, write_study

from sccs_core import SccsError, SccsWarning, compat
from sccs_core.design.dose_strata import dose_strata
from sccs_core.design.factors import EVENT_TYPE, factors_of, window_key
from sccs_core.design.model_design import Design
from sccs_core.design.model_terms import terms_of
from sccs_core.estimation.formatting import format_data
from sccs_core.models.event_dependent.exposure import EventDependentExposureFit
from sccs_core.study.plan import load_plan

DOSES = ["d1", "d2", "d3"]
FIRSTS, LAST, CUTS = [1, 11], 30, [60, 120]


def vaccinated(seed, count=150):
    """Doses as planned, of which some overlap, precede observation or are missed."""
    rng = np.random.default_rng(seed)
    doses = rng.integers(0, 90, count) + np.cumsum(rng.integers(8, 45, (3, count)), axis=0)
    table = pd.DataFrame(dict(zip(DOSES, doses, strict=True))).mask(rng.random((count, 3)) < 0.2)
    start, end = rng.integers(1, 30, count), rng.integers(150, 200, count)
    return table.assign(case=range(count), start=start, end=end, event=rng.integers(start, end + 1))


def fit(table, **changes):
    arguments = {
        "adrug": DOSES,
        "aedrug": [f"{dose} + {LAST}" for dose in DOSES],
        "expogrp": FIRSTS,
        "agegrp": CUTS,
        "dataformat": "multi",
    }
    return compat.eventdepenexp(*COLUMNS, data=table, **arguments | changes)


def window_on(day, doses, separate):
    level = 0
    for number, given in enumerate(doses):
        if FIRSTS[0] <= day - given <= LAST:
            level = 1 + (day - given >= FIRSTS[1]) + 2 * number * separate
    return level


def slow_strata(table, separate, time_terms):
    """For each stratum: its case, its days' terms, and its event's without and with later doses."""

    def terms(case, day, until):
        doses = [given if given <= until else np.nan for given in (case.d1, case.d2, case.d3)]
        windows = np.arange(1, 7 if separate else 3) == window_on(day, doses, separate)
        return np.concatenate([windows, time_terms(case, day)]).astype(float)

    for case in table.itertuples():
        later = {day for day in (case.d1, case.d2, case.d3) if case.start < day <= case.event}
        for first in [case.start, *map(int, later)]:
            days = np.array([terms(case, day, first) for day in range(first, case.end + 1)])
            yield case.case, days, days[case.event - first], terms(case, case.event, case.event)


def age_terms(case, day):
    return np.searchsorted(CUTS, day, "right") == np.arange(1, len(CUTS) + 1)


def slow_fit(table, separate=False, held=None, time_terms=age_terms):
    """Estimates and sandwich errors of the terms that are not held at a value."""
    strata, held = list(slow_strata(table, separate, time_terms)), held or {}
    free = [term for term in range(len(strata[0][2])) if term not in held]

    def by_case(values):
        theta = np.zeros(len(free) + len(held))
        theta[free], theta[list(held)] = values, list(held.values())
        scores = np.zeros((table["case"].max() + 1, len(theta)))
        for case, days, without, actual in strata:
            rate = np.exp(days @ theta)
            scores[case] += np.exp((without - actual) @ theta) * (
                without - rate @ days / rate.sum()
            )
        return scores[:, free]

    def total(values):
        return by_case(values).sum(axis=0)

    root = optimize.root(total, np.zeros(len(free)), tol=1e-12).x
    assert np.abs(total(root)).max() < 1e-8
    rises = [total(root + step) - total(root - step) for step in np.eye(len(free)) * 1e-5]
    influence = np.linalg.solve(np.array(rises).T / 2e-5, by_case(root).T)
    return root, np.sqrt((influence**2).sum(axis=1))


def assert_matches(result, expected):
    np.testing.assert_allclose([result.coef.dropna(), result.se.dropna()], expected, atol=1e-7)


def actual_window(table, separate):
    return np.array(
        [
            window_on(case.event, (case.d1, case.d2, case.d3), separate)
            for case in table.itertuples()
        ]
    )


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_solves_the_estimating_equations(seed, separate):
    table = vaccinated(seed)
    result = fit(table, sameexpopar=not separate)
    assert (result.status, result.nobs) == ("ok", len(table))
    assert_matches(result, slow_fit(table, separate))


def test_doses_after_the_event_change_nothing():
    table = vaccinated(2)
    cancelled = table.assign(**table[DOSES].mask(table[DOSES].gt(table["event"], axis=0)))
    pd.testing.assert_frame_equal(fit(table).tidy(), fit(cancelled).tidy())


def test_stacked_doses_are_numbered_by_age():
    table = vaccinated(3).dropna()
    stacked = table.melt(list(COLUMNS), value_name="dose").sample(frac=1, random_state=0)
    result = fit(stacked, adrug="dose", aedrug="dose + 30", dataformat="stack", sameexpopar=False)
    by_column = fit(table, sameexpopar=False)
    assert_matches(result, [by_column.coef, by_column.se])


def test_only_first_events_count():
    table = vaccinated(4)
    with pytest.warns(SccsWarning, match="20 later events"):
        result = fit(pd.concat([table[:20].assign(event=table["end"]), table], ignore_index=True))
    pd.testing.assert_frame_equal(result.tidy(), fit(table).tidy())


@pytest.mark.parametrize(("separate", "window"), [(False, 1), (False, 2), (True, 2), (True, 5)])
def test_an_empty_window_leaves_the_others_at_their_limits(separate, window):
    # The second window would have held some events, had a later dose not taken over.
    table = vaccinated(5, 200)
    table = table[actual_window(table, separate) != window]
    with pytest.warns(SccsWarning, match=rf"d1{window} \(no_events\)"):
        result = fit(table, sameexpopar=not separate)
    assert result.status == "no_events"
    assert_matches(result, slow_fit(table, separate, held={window - 1: -40}))


def test_an_infinite_effect_leaves_the_others_at_their_limits():
    table = vaccinated(6, 200).query("d3.isna() or event < d3 or 1 <= event - d3 <= 10")
    with pytest.warns(SccsWarning, match=r"d15 \(separation\)"):
        result = fit(table, sameexpopar=False)
    assert_matches(result, slow_fit(table, True, held={4: 40, 5: -40}))


def test_an_empty_age_group_leaves_the_others_at_their_limits():
    table = vaccinated(7).query("not 60 <= event < 120")
    with pytest.warns(SccsWarning, match=r"age2 \(no_events\)"):
        assert_matches(fit(table), slow_fit(table, held={2: -40}))


def test_a_window_that_never_closes_is_aliased():
    with pytest.warns(SccsWarning):
        result = fit(vaccinated(8), adrug="d1", aedrug="d1 + 500", expogrp=0)
    assert result.status == "aliased"
    assert result.coef.isna().all()


def test_the_cap_on_iterations_is_a_status():
    with pytest.warns(SccsWarning, match="not_converged"):
        result = fit(vaccinated(0), itermax=2)
    assert result.status == "not_converged"
    assert result.coef.isna().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"expogrp": [-7, 0]}, "no window before"),
        ({"dataformat": "stack", "expogrp": 0}, "one exposure"),
        ({"aedrug": ["d1 + case", "d2 + 30", "d3 + 30"]}, "differ in length"),
        ({"adrug": "start", "aedrug": "event"}, "differ in length"),
        ({"itermax": 0}, "itermax"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(SccsError, match=message):
        fit(vaccinated(0), **changes)


def formatted(folder, table, doses=DOSES, columns=None, **settings):
    windows = {"early": [1, 10], "late": [11, LAST]}
    exposures = {"vax": {"start": doses, "windows": windows}}
    data = {"columns": COLUMNS | (columns or {})}
    path = write_study(folder, table, data=data, exposures=exposures, **settings)
    data = format_data(load_plan(path)["primary"])
    return data, factors_of(data.study, data.series)


def window_estimates(strata, study, model, pattern):
    design = Design(terms_of(study, model), strata.observed)
    arrays = strata.days, strata.events, strata.actual_cell, strata.person
    solved = EventDependentExposureFit(*arrays, design.matrix)
    found = [solved.estimate(design.row(pattern | {window_key("vax"): level})) for level in (1, 2)]
    return [[estimate.value for estimate in found], [estimate.se for estimate in found]]


def test_each_type_has_its_own_first_event(tmp_path):
    first = vaccinated(9).assign(type=1)
    second = first.assign(type=2, event=first["start"] + first["end"] - first["event"])
    table = pd.concat([first, second[second["event"] != first["event"]]])
    data, factors = formatted(tmp_path, table, columns={"event_type": "type"}, age={"cuts": CUTS})
    strata = dose_strata(data.series, factors)
    for code in (0, 1):
        pattern, expected = {EVENT_TYPE: code}, slow_fit(table[table["type"] == code + 1])
        for part, model in ((strata, "type_exposure_age"), (strata.subset(pattern), "separate")):
            found = window_estimates(part, data.study, model, pattern)
            np.testing.assert_allclose(found, np.array(expected)[:, :2], atol=1e-7)


def test_season_and_calendar_groups(tmp_path):
    table = vaccinated(10)
    table["birth"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["case"] * 5, unit="D")
    groups = {"season": {"cuts": ["Apr", "Oct"]}, "calendar": {"cuts": ["2021-02-01"]}}
    data, factors = formatted(tmp_path, table, columns={"birth": "birth"}, **groups)

    def time_terms(case, day):
        date = case.birth.date().fromordinal(case.birth.toordinal() + day)
        return [4 <= date.month < 10, (date.year, date.month) >= (2021, 2)]

    np.testing.assert_allclose(
        window_estimates(dose_strata(data.series, factors), data.study, "common", {}),
        np.array(slow_fit(table, time_terms=time_terms))[:, :2],
        atol=1e-7,
    )
