"""The contract of a result table, tried with the example on the contributor's page."""

import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, code_blocks

from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import Layout
from sccs_core.results.release.rules import blinded, without_small_cells
from sccs_core.results.storage import as_table, combined, read_results, write_results
from sccs_core.results.tables import TABLES
from sccs_core.results.tables.contract import WITHHELD, Table, by_name, real, text
from sccs_core.study.sections.report import SmallCells

POLICY = SmallCells(minimum=11)


@pytest.fixture
def example(monkeypatch):
    blocks = code_blocks("docs/how-to/contributing.md", "python")
    (code,), names = [block for block in blocks if "= Table(" in block], {}
    exec(code, names)
    monkeypatch.setitem(TABLES, "model_fits", names["MODEL_FITS"])
    return names["MODEL_FITS"]


def two_types(**further_columns):
    """The type `rare` has 3 events in its risk window, and `common` has no small count."""
    types, kinds = ["common", "rare"], ["baseline", "risk"]
    counts = pd.DataFrame({"kind": kinds * 2, "window": kinds * 2, "events": [70, 30, 97, 3]})
    fits = {"event_type": types, "model": "=m", "parameters": 2, "log_likelihood": [-1.5, -2.5]}
    tables = {
        "cases": pd.DataFrame({"event_type": types, "cases": 100, "events": 100}),
        "counts": counts.assign(event_type=sorted(types * 2), exposure="vax", cases=100),
        "model_fits": pd.DataFrame(fits | further_columns),
    }
    return combined([("primary", tables)])


@pytest.fixture
def first_release(tmp_path):
    zipfile.ZipFile(ROOT / "tests/stored/1/study.crate.zip").extractall(tmp_path)
    return tmp_path / "results/tables"


def test_the_example_is_an_output_of_the_workflow_and_is_read_back(example, tmp_path):
    assert "results/a/tables/model_fits.csv" in Layout(Path("results"), "a").tables
    results = two_types()
    write_results(results, tmp_path)
    assert (tmp_path / "model_fits.csv").read_text().splitlines() == [
        "analysis,model,event_type,parameters,log_likelihood",
        "primary,'=m,common,2,-1.5",
        "primary,'=m,rare,2,-2.5",
    ]
    pd.testing.assert_frame_equal(read_results(tmp_path)["model_fits"], results["model_fits"])


def test_the_example_is_withheld_by_its_rules(example):
    blind = blinded(two_types())["model_fits"]
    assert blind["parameters"].tolist() == [2, 2]
    assert blind["log_likelihood"].isna().all()
    shown = without_small_cells(two_types(), POLICY)["model_fits"]
    assert shown[["event_type", "log_likelihood"]].to_numpy().tolist() == [["common", -1.5]]


def test_a_column_that_no_rule_names_stays_withheld(example, monkeypatch):
    wider = replace(example, columns=example.columns | real("deviance") | text("note"))
    monkeypatch.setitem(TABLES, "model_fits", wider)
    exact = two_types(deviance=3.0, note="3 events")
    assert exact["model_fits"]["deviance"].notna().all()
    for released in (blinded(exact), without_small_cells(exact, POLICY)):
        assert released["model_fits"]["deviance"].isna().all()
        assert set(released["model_fits"]["note"]) == {""}


def test_older_results_open_whole_without_a_newer_table_or_column(example, first_release):
    results = read_results(first_release)
    assert (len(results["model_fits"]), list(results["model_fits"])) == (0, list(example.columns))
    for file in first_release.iterdir():
        stored = pd.read_csv(file)
        assert len(results[file.stem]) == len(stored)
        assert set(stored) <= set(results[file.stem])
    assert "change_lower" not in pd.read_csv(first_release / "sensitivity.csv")
    assert results["sensitivity"]["change_lower"].isna().tolist()[:1] == [True]


def test_a_missing_table_that_the_version_had_is_an_error(example, first_release, monkeypatch):
    monkeypatch.setitem(TABLES, "newest", replace(example, name="newest", since=99))
    write_results({"newest": as_table("newest", [])}, first_release)
    with pytest.raises(SccsError, match=r"\.csv is missing\. It holds .* run the study again"):
        read_results(first_release)
    (first_release / "newest.csv").unlink()
    (first_release / "tests.csv").unlink()
    with pytest.raises(SccsError, match=r"tests\.csv is missing"):
        read_results(first_release)


def test_the_workflow_expects_exactly_the_files_that_are_written(tmp_path):
    write_results(combined([]), tmp_path)
    files = {file.name for file in tmp_path.iterdir()}
    assert files == {Path(path).name for path in Layout(tmp_path).tables}
    assert "changes.csv" not in files


@pytest.mark.parametrize("rule", ["blinding", "small_counts"])
def test_a_table_cannot_be_declared_without_both_rules(rule):
    fields = {"name": "new", "holds": "Nothing.", "columns": text("a"), "since": 2, rule: WITHHELD}
    (missing,) = {"blinding", "small_counts"} - {rule}
    with pytest.raises(TypeError, match=missing):
        Table(**fields)
    with pytest.raises(TypeError, match="needs a rule for blinding and a rule for small counts"):
        Table(**fields, **{missing: None})


def test_a_table_that_is_not_registered_is_an_error():
    with pytest.raises(ValueError, match="The table model_fits is not registered"):
        two_types()


def test_two_tables_cannot_share_a_name():
    with pytest.raises(ValueError, match="Two tables have the name cases"):
        by_name(TABLES["cases"], replace(TABLES["counts"], name="cases"))


def test_the_workflow_learns_its_outputs_without_a_large_library():
    script = (
        "import sys, pathlib; from sccs_core.pipeline.layout import Layout; "
        "assert Layout(pathlib.Path()).tables; print({'pandas', 'scipy', 'numpy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
