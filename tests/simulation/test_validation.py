"""The validation studies, their criteria and their workflow."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT, sccs, write_study

from sccs_core.simulation.performance import answer_rates, judge, performance
from sccs_core.simulation.replicates import run_checklists, run_replicates
from sccs_core.study.plan import load_plan

SHIPPED = sorted((ROOT / "config/validation").glob("*.yaml"))
TRIPLED = {"cases": 300, "events": {"effects": {"vax": {"windows": {"risk": 3}}}}}


def verdicts(path, replicates):
    plan = load_plan(path)
    estimates = run_replicates(plan, range(1, replicates + 1))
    rates = answer_rates(run_checklists(plan, range(1, replicates + 1)))
    summary = performance(plan, estimates)
    return judge(plan["primary"].validation, summary, estimates, rates), estimates


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_every_shipped_criterion_finds_its_figure(path):
    criteria, _ = verdicts(path, 2)
    assert criteria["value"].notna().all()
    assert set(criteria["verdict"]) == {"not judged"}


@pytest.mark.parametrize("path", [path for path in SHIPPED if path.stem.startswith("power-")])
def test_the_power_studies_have_the_size_that_samplesize_gives(path):
    study = load_plan(path)["primary"]
    command = study.validation.description.split(": sccs ")[1].split()
    assert f"Events needed: {study.simulation.cases}\n" in sccs(*command).stdout


def test_verdicts(tmp_path):
    criteria = [
        {"measure": "cases", "published": 301, "within": 2},
        {"measure": "power", "max": 0.5},
        {"measure": "mse", "published": 0.1},
        {"measure": "bias", "window": "misspelt", "within": 9},
        {"measure": "bias", "analysis": "one-day", "within": 9},
        {"measure": "bias", "analysis": "aged", "against": "primary", "within": 0.1},
    ]
    analyses = {
        "one-day": {"exposures": {"vax": {"windows": {"risk": [50, 50]}}}},
        "aged": {"age": {"cuts": [300]}},
    }
    validation = {"replicates": 8, "criteria": criteria}
    path = write_study(tmp_path, simulation=TRIPLED, analyses=analyses, validation=validation)
    rows, estimates = verdicts(path, 8)
    assert list(rows["verdict"]) == ["met", "not met", "not judged", "not met", "not met", "met"]
    assert "fits failed" in rows["reason"][4]
    both = estimates.query("kind == 'risk'").pivot(index="replicate", columns="analysis")["log_ri"]
    moved = both["aged"] - both["primary"]
    assert (rows["value"][5], rows["mcse"][5]) == pytest.approx((moved.mean(), moved.sem()))


@pytest.mark.slow
def test_the_target_reports_and_fails_on_an_unmet_criterion(tmp_path):
    def snakemake(*arguments):
        command = [sys.executable, "-P", "-m", "snakemake", "--cores=1", f"--directory={tmp_path}"]
        command += [f"--snakefile={ROOT / 'Snakefile'}", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        return done.returncode, done.stdout + done.stderr

    def write(most):
        criteria = [
            {"measure": "bias", "published": 0, "within": 1},
            {"measure": "mse", "max": most},
            {"measure": "concern", "item": "A4", "max": 0},
        ]
        validation = {"description": title, "replicates": 4, "criteria": criteria}
        write_study(tmp_path, name="mine", title=title, simulation=TRIPLED, validation=validation)

    title, released = "<b>A</b> {{< env HOME >}} $y$", tmp_path / "results/_validation"
    settings = {"studies": str(write_study(tmp_path)), "validation_studies": "mine.yaml"}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(json.dumps(settings))
    code, said = snakemake("--dry-run")
    assert code == 0
    assert "validation_" not in said

    write(most=0)
    code, said = snakemake("validation")
    assert code == 1
    assert "Validation failed. Criteria met: 2 of 3." in said
    assert list(pd.read_csv(released / "tables/criteria.csv")["verdict"]) == [
        "met",
        "not met",
        "met",
    ]
    answers = pd.read_csv(released / "tables/answers.csv")
    assert answers.groupby("size")["share"].sum().to_dict() == {300: 1, 100: 1}
    page = (released / "report.html").read_text("utf-8")
    assert page.count("&lt;b&gt;A&lt;/b&gt; {{&lt; env HOME &gt;}} $y$") == 5
    assert "Concern about A4" in page
    assert "NOT MET" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert list((tmp_path / "results/_logs/_validation").rglob("1-4.log"))

    write(most=1)
    _, said = snakemake("validation", "--dry-run")
    assert "validation_tables" in said
    assert "validation_replicates" not in said
