"""What the reference cases do not reach."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, cases

from sccs_core import SCCS, SccsError, SccsWarning
from sccs_core.compat import formatdata, lrtsccs, standardsccs

DATA = cases(200)
CASE = {"indiv": "case", "astart": "start", "aend": "end", "aevent": "event"}
ARGUMENTS = CASE | {"adrug": "vax", "aedrug": "vax + 27", "agegrp": [200], "data": DATA}


def fit(formula="event ~ vax + age", **changes):
    return standardsccs(formula, **(ARGUMENTS | changes))


def spans(table):
    return table[["lower", "upper", "vax"]].to_numpy().tolist()


def test_it_is_the_study_files_model():
    exposures = {"vax": {"start": "vax", "windows": {"a": [-7, -1], "b": [0, 27]}}}
    ours = SCCS(DATA, columns=COLUMNS, exposures=exposures, age={"cuts": [200]}).fit()
    np.testing.assert_allclose(fit(expogrp=[-7, 0]).coef, ours.params)


@pytest.mark.parametrize(
    "changes",
    [
        {"adrug": DATA["vax"], "aedrug": DATA["vax"] + 27},
        {"adrug": DATA["vax"].to_numpy(), "aedrug": list(DATA["vax"] + 27)},
        {"adrug": ["vax"], "aedrug": ["30+vax - 3"], "expogrp": [[0]], "washout": []},
        {"adrug": DATA[["vax"]], "dataformat": "multi", "agegrp": 200},
        {"data": pd.concat([DATA, DATA])},
    ],
)
def test_ways_to_give_the_same_arguments(changes):
    pd.testing.assert_series_equal(fit(**changes).coef, fit().coef)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("event ~ sex * vax", ["vax1", "sexM:vax1"]),
        ("event ~ factor(sex)/vax + age", ["age2", "factor(sex)F:vax1", "factor(sex)M:vax1"]),
        ("event ~ (vax + age) * sex", ["vax1", "age2", "vax1:sexM", "age2:sexM"]),
        ("event ~ vax + vax:age", ["vax1", "vax0:age2", "vax1:age2"]),
        ("event ~ relevel(vax, ref=2)", ["relevel(vax, ref = 2)0"]),
        ("event ~ vax + relevel(age, ref = '2')", ["vax1", 'relevel(age, ref = "2")1']),
        ("event ~ start * vax", ["vax1", "start:vax1"]),
    ],
)
def test_terms_have_rs_names(formula, names):
    assert list(fit(formula).coef.index) == names


def test_nesting_and_crossing_are_one_model():
    nested, crossed = fit("event ~ sex / vax"), fit("event ~ sex * vax")
    assert nested.coef["sexM:vax1"] == pytest.approx(crossed.coef.sum())
    test = lrtsccs(fit("event ~ vax"), crossed)
    assert (test.statistic, test.df) == (
        pytest.approx(nested.lr_statistic - fit("event ~ vax").lr_statistic),
        1,
    )
    assert lrtsccs(fit("event ~ 1"), crossed).statistic == pytest.approx(crossed.lr_statistic)


def test_risk_runs_on_until_the_washout_starts():
    data = pd.DataFrame({"case": [1], "start": 1, "end": 100, "event": 50, "vax": 10})
    table = formatdata(
        **CASE, adrug="vax", aedrug="vax + 4", expogrp=[0, 10], washout=[5, 10, 20], data=data
    )
    assert spans(table) == [[1, 9, 0], [10, 18, 1], [19, 23, 3], [24, 34, 4], [35, 100, 0]]


def test_stacked_doses_count_by_age():
    data = pd.DataFrame({"case": 1, "start": 1, "end": 100, "event": 50, "vax": [60, 10]})
    table = formatdata(**CASE, adrug="vax", aedrug="vax + 4", sameexpopar=False, data=data)
    assert [span for span in spans(table) if span[2]] == [[10, 14, 1], [60, 64, 2]]


def test_seasons_and_covariates_in_the_table():
    data = pd.DataFrame(
        {"case": ["x"], "start": 1, "end": 100, "event": 5, "vax": None, "dob": 1012000, "sex": 2}
    )
    table = formatdata(
        **CASE, adrug="vax", aedrug="vax", seasongrp=[1507, 103], dob="dob", cov=["sex"], data=data
    )
    assert table[["lower", "season", "sex", "indiv"]].to_numpy().tolist() == [
        [1, 2, 2, "x"],
        [60, 1, 2, "x"],
    ]


def test_what_is_left_out_or_not_estimated_is_warned_of():
    outside = pd.concat([DATA, DATA.head(1).assign(event=9999)])
    with pytest.warns(SccsWarning, match="outside observation in 1 row"):
        assert fit(data=outside).coef.equals(fit().coef)
    with pytest.warns(SccsWarning, match=r"vax1 \(no_events\)"):
        empty = fit(data=DATA[~(DATA["event"] - DATA["vax"]).between(0, 27)])
    assert empty.status == "no_events"
    assert np.isnan(empty.coef["vax1"])
    with pytest.warns(SccsWarning, match=r"vax1 \(aliased\), age2 \(aliased\)"):
        fit(data=DATA.assign(vax=200), aedrug="end")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"formula": "event ~ print('x')"}, "not supported"),
        ({"formula": "event ~ vax - 1"}, "'-' is not understood"),
        ({"formula": "event ~ vaxx"}, "Did you mean 'vax'"),
        ({"formula": "event ~ relevel(age, ref = 3)"}, "no such level"),
        ({"aedrug": "vax * 2"}, "one column named"),
        ({"aedrug": "vax + 0.5"}, "not a whole number"),
        ({"aedrug": ["vax", "vax"]}, "one end for each start"),
        ({"aevent": DATA["event"][::-1]}, "another index"),
        ({"agegrp": [300, 200]}, "rising order"),
        ({"agegrp": None}, "Check agegrp"),
        ({"seasongrp": [101, 107]}, "Give dob"),
        ({"dataformat": "wide"}, "'stack' or 'multi'"),
        ({"data": None}, "must be a DataFrame"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(SccsError, match=words):
        fit(**changes)
