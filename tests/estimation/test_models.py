"""The named models and their effects, against Poisson regression on the exported intervals."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, RISK, cases, needs_r, write_study

from sccs_core import SCCS, SccsWarning
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import fit_all_types
from sccs_core.study.plan import load_plan

TYPED = COLUMNS | {"event_type": "type"}
AGE = {"cuts": [150, 300]}


def poisson(table, terms):
    """`terms` holds each term's indicator. Each stratum has an intercept."""
    design = pd.concat([pd.DataFrame(terms), pd.get_dummies(table["indiv2"])], axis=1).astype(float)
    model = sm.GLM(table["events"], design, sm.families.Poisson(), offset=table["log_days"])
    return model.fit(tol=1e-12)


def ages(table, among=True, name=""):
    return {f"age{group}{name}": (table["age"] == group) & among for group in (2, 3)}


def comparisons(folder, table, **settings):
    study = load_plan(write_study(folder, table, **settings))["primary"]
    return fit_all_types(format_data(study))["tests"].set_index("reduced")


def two_types():
    """Some people have both types, and some have one type twice."""
    first = cases(90, seed=1, types=2)
    again = first.head(40).assign(event=lambda rows: rows["end"], type=[1, 2] * 20)
    return pd.concat([first, again])


def test_the_nested_models_and_their_tests(tmp_path):
    model = SCCS(two_types(), columns=TYPED, exposures=RISK, age=AGE)
    table = model.intervals()
    assert table["indiv2"].nunique() == len(two_types().groupby(["case", "type"]))
    risk, type_1, type_2 = (
        table["vax"] == "risk",
        table["event_type"] == "1",
        table["event_type"] == "2",
    )
    by_type = {"vax[risk]:1": risk & type_1, "vax[risk]:2": risk & type_2}
    glms = {
        "common": poisson(table, {"vax[risk]": risk} | ages(table)),
        "type_exposure": poisson(table, by_type | ages(table)),
        "type_exposure_age": poisson(
            table, by_type | ages(table, type_1, "a") | ages(table, type_2, "b")
        ),
    }
    for name, glm in (glms | {"separate": glms["type_exposure_age"]}).items():
        ours = model.fit(name)
        terms = [term for term in ours.params.index if term.startswith("vax")]
        np.testing.assert_allclose(ours.params[terms], glm.params[terms], atol=1e-7)
        np.testing.assert_allclose(
            ours.cov_params().loc[terms, terms], glm.cov_params().loc[terms, terms], atol=1e-7
        )
    tests = comparisons(tmp_path, two_types(), data={"columns": TYPED}, age=AGE)
    np.testing.assert_allclose(
        tests["statistic"], -np.diff([glm.deviance for glm in glms.values()])
    )
    assert list(tests["df"]) == [1, 2]


def test_doses_subgroups_and_a_chosen_reference(tmp_path):
    data = cases(200).assign(second=lambda rows: rows["vax"] + 40)
    exposure = {"start": ["vax", "second"], "windows": {"risk": [0, 27]}, "doses": "separate"}
    settings = {"exposures": {"v": exposure | {"by": "sex"}}, "age": AGE | {"reference": 2}}
    model = SCCS(data, columns=COLUMNS, **settings)
    table = model.intervals()
    terms = {
        f"v[risk]:dose {dose}:sex={sex}": (table["v_dose"] == dose) & (table["sex"] == sex)
        for sex in "FM"
        for dose in (1, 2)
    }
    age = {"age[under 150 days]": table["age"] == 1, "age[from 300 days]": table["age"] == 3}
    glm, ours = poisson(table, terms | age), model.fit()
    assert list(ours.params.index) == [*terms, *age]
    np.testing.assert_allclose(ours.params, glm.params[:6], atol=1e-7)
    shared = poisson(
        table, {sex: (table["v"] == "risk") & (table["sex"] == sex) for sex in "FM"} | age
    )
    test = comparisons(tmp_path, data, **settings).loc["common without v:dose"]
    assert (test["statistic"], test["df"]) == (pytest.approx(shared.deviance - glm.deviance), 2)


def test_an_interaction_gives_each_alone_both_together_and_their_ratio():
    data = cases(150).assign(drug=lambda rows: rows["vax"] + np.arange(150) % 80 - 60)
    exposures = RISK | {"drug": {"start": "drug", "windows": {"on": [0, 59]}}}
    model = SCCS(data, columns=COLUMNS, exposures=exposures, interactions=[["vax", "drug"]])
    table = model.intervals()
    vax, drug = table["vax"] == "risk", table["drug"] == "on"
    product = poisson(table, {"vax": vax, "drug": drug, "both": vax & drug})
    apart = poisson(table, {"vax": vax & ~drug, "drug": drug & ~vax, "both": vax & drug})
    rows = model.fit().tidy()
    assert list(rows["kind"]) == ["risk", "risk", "joint", "interaction"]
    np.testing.assert_allclose(
        rows["log_ri"], [*apart.params[:3], product.params["both"]], atol=1e-7
    )
    np.testing.assert_allclose(rows["se"], [*apart.bse[:3], product.bse["both"]], atol=1e-7)
    assert rows["events"][0] == table["events"][vax & ~drug].sum()


def test_age_by_a_covariate():
    model = SCCS(cases(150), columns=COLUMNS, exposures=RISK, age=AGE | {"by": "sex"})
    table = model.intervals()
    age = ages(table, table["sex"] == "F", "F") | ages(table, table["sex"] == "M", "M")
    glm = poisson(table, {"vax": table["vax"] == "risk"} | age)
    np.testing.assert_allclose(model.fit().params, glm.params[:5], atol=1e-7)


def test_types_with_their_own_windows_are_not_tested(tmp_path):
    data = cases(150, types=2)
    section = {"columns": TYPED, "event_types": {1: "one", 2: "two"}}
    exposures = {"vax": RISK["vax"] | {"windows_by_type": {"two": {"short": [0, 13]}}}}
    both = SCCS(data, exposures=exposures, **section).fit().params
    short = {"vax": {"start": "vax", "windows": {"short": [0, 13]}}}
    alone = SCCS(data[data["type"] == 2], columns=COLUMNS, exposures=short).fit().params
    assert list(both.index) == ["vax[risk]:one", "vax[short]:two"]
    assert both["vax[short]:two"] == pytest.approx(alone["vax[short]"])
    tests = comparisons(tmp_path, data, data=section, exposures=exposures)
    assert set(tests["status"]) == {"not_applicable"}
    assert tests["p"].isna().all()


def test_degrees_of_freedom_leave_out_age_groups_that_tell_nothing(tmp_path):
    data = cases(200, types=2)
    early = data[(data["type"] == 1) | (data["event"] < 300)]
    settings = {"data": {"columns": TYPED}, "age": AGE}
    # One type without events in a group is evidence that the types differ.
    assert comparisons(tmp_path, early, **settings)["df"]["type_exposure"] == 2
    no_time = early.assign(end=np.where(early["type"] == 2, 299, early["end"]))
    assert comparisons(tmp_path, no_time, **settings)["df"]["type_exposure"] == 1
    assert comparisons(tmp_path, data[data["event"] < 300], **settings)["df"]["type_exposure"] == 1


def test_each_window_without_an_estimate_says_why():
    data = cases().assign(always=0)
    data = data[data["event"] != data["vax"] - 1]
    windows = {"eve": [-1, -1], "risk": [0, 27], "never": [900, 910]}
    exposures = {
        "vax": {"start": "vax", "windows": windows},
        "lifelong": {"start": "always", "windows": {"on": [0, "open"]}},
    }
    with pytest.warns(SccsWarning, match="no_events"):
        rows = SCCS(data, columns=COLUMNS, exposures=exposures).fit().tidy()
    assert list(rows["status"]) == ["no_events", "ok", "no_person_time", "aliased"]
    gaps = rows[rows["status"] != "ok"]
    assert gaps[["log_ri", "se", "ri", "p"]].isna().all(axis=None)
    assert gaps["reason"].str.len().all()
    assert rows["lower"][0] == 0 < rows["upper"][0] < np.inf
    # In the limit, the day without events is as good as unobserved.
    shorter = SCCS(data.assign(start=data["start"] + 1), columns=COLUMNS, exposures=RISK).fit()
    assert rows["log_ri"][1] == pytest.approx(shorter.params.iloc[0])


def test_firth_gives_an_empty_window_a_number_and_leaves_the_tests_alone(tmp_path):
    data = cases(150, types=2)
    data = data[(data["type"] == 1) | ~(data["event"] - data["vax"]).between(0, 27)]
    model = SCCS(data, columns=TYPED, exposures=RISK, age=AGE, inference={"firth": True})
    together, apart = model.fit().tidy(), model.fit("separate").tidy().set_index("term")
    assert set(together["status"]) == {"ok"}
    assert together["events"][1] == 0 < together["lower"][1] < together["ri"][1] < 1
    columns = ["log_ri", "lower", "upper"]
    np.testing.assert_allclose(together[columns], apart.loc[together["term"], columns], rtol=1e-5)
    plain = comparisons(tmp_path, data, data={"columns": TYPED})
    firth = comparisons(tmp_path, data, data={"columns": TYPED}, inference={"firth": True})
    pd.testing.assert_frame_equal(plain, firth)


@needs_r
def test_the_exported_intervals_refit_in_r(tmp_path):
    model = SCCS(two_types(), columns=TYPED, exposures=RISK, age=AGE)
    model.intervals().to_csv(tmp_path / "intervals.csv", index=False)
    script = """
        d <- read.csv("intervals.csv")
        fit <- glm(events ~ vax + factor(age) + factor(indiv2), poisson, d, offset = log_days)
        write.csv(coef(summary(fit))[2:4, 1:2])
    """
    printed = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    ours = model.fit("common")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(printed), index_col=0).T, [ours.params, ours.bse], atol=1e-4
    )
