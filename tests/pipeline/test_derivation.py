"""A job works only from what was planned. The jobs run in this process, without Snakemake."""

import ast
import logging
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import RISK, ROOT, cases, write_study
from support.database import EXAMPLE, database_study

from sccs_core.analysis import runner
from sccs_core.audit import software
from sccs_core.audit.runs.jobs import Derivations
from sccs_core.audit.storage import write_whole
from sccs_core.pipeline import code_reach, fingerprints, trail
from sccs_core.pipeline.__main__ import main
from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.project import Project

WHOLE_RUN = trail.Invocation(True, False, False, False, False, patience=0)


class Run:
    """A run that has been planned and opened. Each method runs a job, and gives its exit code."""

    def __init__(self, study):
        self.layout = layout = Layout(study.parent / "results", study.stem, "primary")
        project = Project([study], layout.results, "pandoc")
        self.planned = trail._plan_run(project, study.stem, project.record(layout), WHOLE_RUN)
        write_whole(Path(layout.planned_run), self.planned.content)
        Path(layout.log("")).mkdir(parents=True, exist_ok=True)
        self.data = layout.data
        assert main("audit.open_run", layout.log("open_run.log"), layout.admission) == 0

    def job(self, step, name, reads, writes):
        log = self.layout.log(f"{name}.log")
        for path in (log, *writes):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        given = [*(reads or [self.layout.admission]), *writes]
        return main(step, log, *given, "--reads", *reads, "--writes", *writes)

    def plan(self, part="primary"):
        return self.job("audit.plan", f"plans/{part}", [], [self.layout.plan(part)])

    def format(self):
        writes = [self.data, self.layout.stage("counts")]
        return self.job("fits.format", "format", [self.layout.plan("primary")], writes)

    def fit(self):
        return self.job("fits.fit_all_types", "fit", [self.data], [self.layout.stage("all_types")])

    def extract(self):
        writes = [self.layout.extract, self.layout.released("audit/extraction.json")]
        return self.job("fits.extract", "extract", [self.layout.plan("_extract")], writes)

    def is_current(self, job):
        layout = self.layout
        return Derivations(
            layout.results, layout.work_folder, self.planned.fingerprints
        ).is_current(job)


@pytest.fixture(autouse=True)
def _without_log_files(monkeypatch):
    monkeypatch.setattr(logging, "FileHandler", lambda *_, **__: logging.NullHandler())


@pytest.fixture
def study(tmp_path):
    """With a data file, a table of doses and a code list."""
    table = cases()
    table[["case", "vax"]].assign(code="A1").to_csv(tmp_path / "doses.csv", index=False)
    (tmp_path / "codes.csv").write_text("code\nA1\n")
    listed = {"table": {"file": "codes.csv", "column": "code"}}
    doses = RISK["vax"] | {"table": {"file": "doses.csv"}, "code": "code", "codes": listed}
    return write_study(tmp_path, table.drop(columns="vax"), exposures={"vax": doses})


def repeat_last_row(path):
    text = path.read_text()
    path.write_text(text + text.splitlines()[-1] + "\n")


def test_jobs_that_read_what_was_planned_are_current(study):
    run = Run(study)
    assert [run.plan(), run.format(), run.fit()] == [0, 0, 0]
    assert run.is_current("fit")
    repeat_last_row(study.with_suffix(".csv"))
    assert not Run(study).is_current("fit")


@pytest.mark.parametrize("name", ["study.csv", "doses.csv", "codes.csv"])
def test_a_file_that_is_replaced_after_planning_is_not_read(study, capsys, name):
    run = Run(study)
    assert run.plan() == 0
    repeat_last_row(study.parent / name)
    assert run.format() == 2
    assert f"Changed during the run: {study.parent / name}." in capsys.readouterr().err
    assert not run.is_current("format")


def test_a_file_that_is_swapped_and_put_back_while_it_is_read_is_noticed(study, monkeypatch):
    run, data, read = Run(study), study.with_suffix(".csv"), runner.format_data

    def read_another(*arguments):
        kept = data.rename(data.with_name("kept"))
        pd.read_csv(kept).assign(end=600).to_csv(data, index=False)
        try:
            return read(*arguments)
        finally:
            kept.replace(data)

    monkeypatch.setattr(runner, "format_data", read_another)
    assert [run.plan(), run.format()] == [0, 2]
    # What the job left behind is of no use to the next.
    assert Path(run.data).exists()
    assert run.fit() == 2


def test_a_study_file_that_is_edited_after_planning_gives_no_plan(study, capsys):
    run = Run(study)
    study.write_text(study.read_text().replace("27", "28"))
    assert run.plan() == 2
    assert f"Changed during the run: {study}" in capsys.readouterr().err


def test_an_intermediate_from_other_data_is_refused(study, capsys):
    first = Run(study)
    assert [first.plan(), first.format()] == [0, 0]
    earlier = Path(first.data).read_bytes()
    table = pd.read_csv(study.with_suffix(".csv"))
    table.assign(end=table["end"] + 1).to_csv(study.with_suffix(".csv"), index=False)
    second = Run(study)
    assert second.fit() == 2
    assert [second.plan(), second.format(), second.fit()] == [0, 0, 0]
    Path(second.data).write_bytes(earlier)
    assert second.fit() == 2
    assert "run the study again" in capsys.readouterr().err


def test_code_that_changes_during_the_run_is_noticed(study, monkeypatch, capsys):
    run = Run(study)
    newer = software.installed().model_copy(update={"python": "4.0.0"})
    monkeypatch.setattr(software, "installed_now", lambda: newer)
    assert run.plan() == 2
    assert "Changed during the run: the software" in capsys.readouterr().err


@pytest.mark.parametrize("change", [None, "edited part", "new part"])
def test_a_database_folder_is_read_only_as_it_was_planned(tmp_path, capsys, change):
    database = shutil.copytree(EXAMPLE, tmp_path / "omop")
    (database / "drug_era").mkdir()
    part = (database / "drug_era.csv").rename(database / "drug_era/part-1.csv")
    run = Run(database_study(tmp_path, database))
    assert run.plan("_extract") == 0
    if change == "new part":
        shutil.copy(part, part.with_name("part-2.csv"))
    elif change:
        repeat_last_row(part)
    assert run.extract() == (2 if change else 0)
    assert ("drug_era/part-" in capsys.readouterr().err) == bool(change)


def test_the_imports_that_are_found_hold_all_that_python_would_parse():
    for path in (ROOT / "sccs_core").rglob("*.py"):
        modules = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                modules |= {node.module, *(f"{node.module}.{name.name}" for name in node.names)}
            elif isinstance(node, ast.Import):
                modules |= {name.name for name in node.names}
        places = [ROOT.joinpath(*name.split(".")) for name in modules if "sccs_core." in name]
        files = {file for at in places for file in (at.with_suffix(".py"), at / "__init__.py")}
        assert set(filter(Path.is_file, files)) <= set(code_reach._imported_by(path)), path


def test_code_counts_for_the_fits_unless_only_the_report_reaches_it():
    left_out = {path.relative_to(ROOT).as_posix() for path in fingerprints.report_only_code()}
    assert {"sccs_core/report/sections/summary.py", "notebooks/report.qmd"} <= left_out
    assert not {"sccs_core/text.py", "sccs_core/arrays.py", "sccs_core/follow_up.py"} & left_out
    assert not {"sccs_core/models/conditional/newton.py", "sccs_core/diagnostics/run.py"} & left_out


def test_a_module_in_a_new_folder_is_part_of_the_code(tmp_path, monkeypatch):
    (tmp_path / "sccs_core/new").mkdir(parents=True)
    (tmp_path / "sccs_core/new/rule.py").touch()
    monkeypatch.setattr(software, "PACKAGE", tmp_path / "sccs_core")
    assert "sccs_core/new/rule.py" in software.code_files()
