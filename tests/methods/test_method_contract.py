"""The list of methods, what each hands on to later jobs, and the recipe for a new one."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, ROOT, cases, code_blocks, write_study

from sccs_core import SccsError
from sccs_core.estimation.formatting import format_data, format_series
from sccs_core.estimation.stages import describe, fit_all_types
from sccs_core.methods.solvers import end_weighting
from sccs_core.study.plan import load_plan
from sccs_core.study.sections.method import METHODS

ENDS = {"columns": COLUMNS | {"censor": "censor"}}
RUN_RECIPE = """
import sys
from pathlib import Path
from support import refusal
from support.steps import report_text, stored

primary, further, refused = map(Path, sys.argv[1:])
for path in primary, further:
    path.with_suffix(".md").write_text(report_text(stored(path, path.with_suffix(""))), "utf-8")
print(refusal(refused))
"""


def test_reading_a_study_imports_no_large_library_whatever_the_method(tmp_path):
    path = write_study(tmp_path, data=ENDS, variants=list(METHODS[1:]))
    script = (
        "import sys, pathlib; from sccs_core.study.plan import load_plan; "
        "plan = load_plan(pathlib.Path(sys.argv[1])); "
        "print(*(study.method.kind for study in plan.values()), "
        "*{'pandas', 'scipy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path], cwd=ROOT, text=True)
    assert tuple(printed.split()) == METHODS


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"max_iterations": 5}, "max_iterations belongs to event_dependent_exposure. Remove it"),
        ({"regress": True}, "by and regress belong to event_dependent_observation. Remove them"),
    ],
)
def test_a_setting_of_another_method_is_refused(tmp_path, setting, message):
    with pytest.raises(SccsError, match=message):
        load_plan(write_study(tmp_path, method={"kind": "standard"} | setting))


def test_stored_arrays_give_the_same_tables_without_a_second_fit(tmp_path, monkeypatch):
    table, random = cases(240, types=3), np.random.default_rng(0)
    censor = (table["event"] + 2 + random.exponential(200, len(table))).round()
    # The second type has no early end, and the third has no time before its ends.
    table["censor"] = censor.where(table["type"] == 1, table["event"].where(table["type"] == 3))
    data = {"columns": ENDS["columns"] | {"event_type": "type"}}
    path = write_study(
        tmp_path, table, data=data, method="event_dependent_observation", events="first"
    )
    study = load_plan(path)["primary"]
    first = format_data(study)
    np.savez(tmp_path / "learnt.npz", **first.prepared.learnt)

    monkeypatch.delattr(end_weighting, "fit_end_model")
    monkeypatch.delattr(end_weighting, "interval_weights")
    with np.load(tmp_path / "learnt.npz", allow_pickle=False) as learnt:
        second = format_series(study, first.series, first.attrition, dict(learnt))
    expected, rebuilt = (describe(data) | fit_all_types(data) for data in (first, second))
    assert {"ok", "ends_at_event"} <= set(expected["estimates"]["status"])
    for name in ("estimates", "tests", "end_models", "time_to_end"):
        pd.testing.assert_frame_equal(rebuilt[name], expected[name], check_exact=True)


def test_stored_cells_are_not_cut_again(tmp_path, monkeypatch):
    exposure = {"start": ["vax", "later"], "windows": {"risk": [0, 27]}, "doses": "separate"}
    table = cases().assign(later=lambda table: table["vax"] + 40)
    study = load_plan(write_study(tmp_path, table, exposures={"vax": exposure}))["primary"]
    first = format_data(study)
    monkeypatch.delattr("sccs_core.estimation.formatting.tabulate")
    second = format_series(study, first.series, first.attrition, cells=first.prepared.cells)
    expected, rebuilt = (fit_all_types(data)["estimates"] for data in (first, second))
    assert list(expected["status"]) == ["ok", "ok"]
    pd.testing.assert_frame_equal(rebuilt, expected, check_exact=True)


def sandwich_estimate(table):
    """From Poisson regression on each case's days in and out of the risk window."""
    last = np.minimum(table["vax"] + 27, table["end"])
    risk_days = last - table["vax"] + 1
    days = np.concatenate([risk_days, table["end"] - table["start"] + 1 - risk_days])
    in_risk = table["event"].between(table["vax"], last)
    case = np.tile(table["case"], 2)
    terms = np.column_stack([np.repeat([1, 0], len(table)), pd.get_dummies(case)]).astype(float)
    events = np.concatenate([in_risk, ~in_risk]).astype(float)
    peer = sm.GLM(events, terms, sm.families.Poisson(), exposure=days).fit(
        tol=1e-12, cov_type="cluster", cov_kwds={"groups": case, "use_correction": False}
    )
    return peer.params[0], peer.bse[0]


def test_the_recipe_adds_a_method_with_one_module_and_one_line(tmp_path):
    blocks = code_blocks("docs/how-to/contributing.md", "python")
    (module,) = (block for block in blocks if "MethodContract(" in block)
    package = shutil.copytree(ROOT / "sccs_core", tmp_path / "sccs_core")
    (package / "methods/robust.py").write_text(module, "utf-8")
    listing, last = package / "study/sections/method.py", f'    "{METHODS[-1]}",\n'
    listing.write_text(listing.read_text("utf-8").replace(last, f'{last}    "robust",\n'), "utf-8")

    table = cases()
    further = {"variants": ["robust"], "analyses": {"again": {"method": "robust"}}}
    studies = [
        write_study(tmp_path, table, "first", method="robust"),
        write_study(tmp_path, table, "second", sensitivity={"defaults": False}, **further),
        write_study(tmp_path, table, "third", method="robust", age={"curve": "spline"}),
    ]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", RUN_RECIPE, *studies]
    refusal = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert "method robust gives no covariance" in refusal

    log_ri, se = sandwich_estimate(table)
    ri, lower, upper = np.exp(log_ri + np.array([0, -1.959964, 1.959964]) * se)
    for name, analyses in ("first", ["primary"]), ("second", ["robust", "again"]):
        estimates = pd.read_csv(tmp_path / name / "tables/estimates.csv", index_col="analysis")
        for analysis in analyses:
            numbers = estimates.loc[analysis, ["log_ri", "se"]].tolist()
            assert numbers == pytest.approx([log_ri, se], abs=1e-7)
        report = (tmp_path / f"{name}.md").read_text("utf-8")
        assert "Standard errors were sandwich errors, with the person as the cluster." in report
        assert all(f"{number:.2f}" in report for number in (ri, lower, upper))

    tables = tmp_path / "first/tables"
    assert "agrees" in set(pd.read_csv(tables / "sensitivity.csv")["verdict"])
    assert pd.read_csv(tables / "cross_check.csv")["agrees"].tolist() == [1]
    assert (pd.read_csv(tables / "diagnostics.csv")["answer"] == "met").any()
    assert (pd.read_csv(tables / "analyses.csv")["status"] == "run").sum() > 5
