"""The doses behind each figure per million, against sums that are made by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from support import SHARED, cases, needs_shared, sccs, write_study
from support.database import database_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.analysis.beyond_ratio import attributable_events
from sccs_core.analysis.doses import doses_behind
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.audit.runs.manifest import portable_study, roles_of
from sccs_core.errors import SccsError
from sccs_core.report.sections.estimates.details import absolute_risk
from sccs_core.report.sections.estimates.secondary import details as secondary_section
from sccs_core.results.storage import as_table
from sccs_core.sources.doses_table import DosesGiven
from sccs_core.study.plan import PRIMARY, load_plan

TABLE = {"file": "doses.csv", "exposure": "product", "dose": "dose", "count": "given"}
GIVEN = """product,dose,Sex,band,given
vax,1,F,low,1000
vax,1,F,high,200
vax,1,M,low,30
vax,1,M,high,4
vax,2,F,low,50000
vax,2,M,high,600000
"""
VAX = {"start": ["vax", "second"], "windows": {"risk": [0, 27]}}


def study_file(folder, given=GIVEN, **settings):
    (folder / "doses.csv").write_text(given)
    table = cases().assign(second=lambda rows: rows["vax"] + 40, region="north")
    usual = {
        "exposures": {"vax": VAX},
        "covariates": {"band": {"column": "start", "cuts": [15], "labels": ["low", "high"]}},
        "denominators": {"doses_table": TABLE},
    }
    return write_study(folder, table, **usual | settings, **NO_DEFAULTS)


def counted(path, name="further"):
    plan = load_plan(path)
    rows = as_table("doses", doses_behind(AnalysisRun(plan[name]).data, plan[PRIMARY]))
    return [reason or doses for doses, reason in rows[["doses", "doses_reason"]].to_numpy()]


def subgroup(**wanted):
    return {"population": {"subgroup": wanted}}


def vax(**keys):
    return {"exposures": {"vax": keys}}


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ({"events": "first"}, [651234]),
        (vax(doses="separate"), [1234, 650000]),
        (vax(episodes="first"), [1234]),
        (vax(by="sex"), [51200, 600034]),
        (subgroup(sex="F", band="high") | vax(doses="separate"), [200, "for this dose and sub"]),
        (subgroup(band={"from": 15}), [600204]),
        (subgroup(band={"from": 10}), ["cannot tell band from 10 up"]),
        (subgroup(region="north"), ["has no column region"]),
        ({"population": {"study_end": 400}}, ["this one changes population.study_end"]),
        (vax(start="vax"), ["this one changes exposures.vax.start"]),
        (subgroup(band="low") | {"covariates": {"band": {"cuts": [9]}}}, ["covariates.band"]),
    ],
)
def test_each_estimate_gets_its_own_doses_or_the_reason_why_not(tmp_path, override, expected):
    answers = counted(study_file(tmp_path, secondary={"further": override}))
    for answer, wanted in zip(answers, expected, strict=True):
        assert wanted in answer if isinstance(wanted, str) else answer == wanted


def test_a_dose_beyond_the_table_is_noticed(tmp_path):
    given = "product,dose,given\nvax,1,900\n"
    path = study_file(tmp_path, given, secondary={"further": vax(doses="separate")})
    assert counted(path) == [900, "The table of doses has no dose 2 of vax."]
    assert "also holds dose 2" in counted(path, PRIMARY)[0]


def test_listed_doses_serve_other_windows_and_no_subgroup(tmp_path):
    secondary = {"short": vax(windows={"risk": [0, 9]}), "men": subgroup(sex="M")}
    path = study_file(tmp_path, secondary=secondary, denominators={"doses": {"vax": 5000}})
    study = stored(path)
    rows = study.results["attributable"].set_index("analysis")
    assert rows["per_million"]["short"] == pytest.approx(200 * rows["attributable"]["short"])
    assert rows["per_million"].notna().to_dict() == {"primary": True, "short": True, "men": False}
    assert "A subgroup's doses need denominators.doses_table." in secondary_section(study).replace(
        "\\", ""
    )


def test_an_exposure_without_doses_does_not_count_against_the_checklist(tmp_path):
    exposures = {"vax": VAX, "infection": {"start": "start", "windows": {"risk": [30, 99]}}}
    study = stored(study_file(tmp_path, exposures=exposures))
    assert list(study.results["attributable"]["per_million"].notna()) == [True, False]
    assert "R15: met" in study.verdict("R15")
    assert "has no row for infection" in absolute_risk(study)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (GIVEN + "vax,1,Total,low,1030\n", "1 row with a total of other rows (row 8)"),
        (GIVEN + "vax,booster,F,low,9\n", "no usable dose's number (row 8)"),
        (GIVEN + "vax,1,F,low,<5\n", "no usable number of doses (row 8)"),
        (GIVEN + "VAX,1,F,low,5\n", "in letter case or punctuation alone"),
        (GIVEN.replace("given", "gven"), "no column 'given'. Did you mean 'gven'?"),
        (GIVEN.replace("vax", "jab"), "no row counts the doses of an exposure"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, given, words):
    plan = load_plan(study_file(tmp_path, given))
    with pytest.raises(SccsError, match=re.escape(words)):
        DosesGiven(plan[PRIMARY]).check_against(plan.values())


def test_check_warns_of_rows_that_no_exposure_has(tmp_path):
    run = sccs("check", study_file(tmp_path, GIVEN + "jab,1,F,low,5\n"))
    assert run.exit_code == 0
    assert "1 row with doses of no exposure of the study (row 8)" in run.stderr


def test_the_table_takes_derive_and_where(tmp_path):
    given = "dose,thousands,sex\n1,2,F\n2,3,M\n1,5,Total\n"
    steps = {"derive": {"product": "'vax'", "given": "1000 * thousands"}, "where": "sex <> 'Total'"}
    path = study_file(tmp_path, given, denominators={"doses_table": TABLE | steps})
    assert counted(path, PRIMARY) == [5000]


def test_beside_a_database_the_table_is_an_input_that_travels(tmp_path):
    (tmp_path / "doses.csv").write_text("product,given\ndrug,7000\n")
    table = {key: TABLE[key] for key in ("file", "exposure", "count")}
    path = database_study(tmp_path, denominators={"doses_table": table})
    assert set(counted(path, PRIMARY)) == {7000}
    plan = load_plan(path)
    assert roles_of(path, plan)["data/doses.csv"] == ("data", tmp_path / "doses.csv")
    assert b"data/doses.csv" in portable_study(path, plan)


@needs_shared
def test_the_myocarditis_study_has_its_excess_events_by_brand_dose_and_subgroup():
    folder = SHARED / "whole-studies/myocarditis"
    plan = load_plan(folder / "study.yaml")
    expected = pd.read_csv(folder / "expected-attributable.csv", dtype={"dose": str})
    columns = ["per_million", "per_million_lower", "per_million_upper"]
    for name, wanted in expected.groupby("analysis"):
        run = AnalysisRun(plan[name])
        doses = as_table("doses", doses_behind(run.data, plan[PRIMARY]))
        rows = attributable_events(run.model().table(), pd.DataFrame(), plan[name], doses)
        rows = wanted[["exposure", "window", "dose"]].merge(rows, "left")
        np.testing.assert_allclose(rows[columns].astype(float), wanted[columns], rtol=1e-3)


def test_the_steps_of_the_table_are_checked_and_in_the_attrition(tmp_path):
    steps = {"derive": {"given": "given * 10"}, "where": "Sex = 'F' or dose = 2"}
    path = study_file(tmp_path, denominators={"doses_table": TABLE | steps})
    assert "doses_table.where leaves out 2 of 6 rows" in sccs("check", path).output
    study = stored(path)
    assert study.table("attributable")["doses"].tolist() == [6_512_000]
    rows = study.table("attrition")[:3]
    assert rows["step"][2].endswith("(denominators.doses_table.where)")
    assert (rows["records"][2], rows["people"].tolist()) == (2, [120] * 3)


def test_a_sample_of_a_database_is_not_set_against_all_doses_or_people(tmp_path):
    denominators = {"people": 100_000, "doses": {"drug": 5000}}
    settings = {"population": {"sample": 60}, "events": "first", **NO_DEFAULTS}
    study = stored(database_study(tmp_path, denominators=denominators, **settings))
    (row,) = study.table("attributable").itertuples()
    assert np.isnan(row.per_million)
    assert row.doses_reason.startswith("A sample of the cases")
    (row,) = study.results["diagnostics"].query("diagnostic == 'rarity'").itertuples()
    assert np.isnan(row.value)
    assert row.reason.startswith("A sample of the cases")


@pytest.mark.parametrize("further", [subgroup(sex="M"), vax(by="sex")])
def test_doses_under_another_spelling_are_not_missed_silently(tmp_path, further):
    path = study_file(tmp_path, GIVEN.replace("2,M", "2,m"), secondary={"further": further})
    assert counted(path)[-1] == "The table of doses spells sex M in more than one way."
