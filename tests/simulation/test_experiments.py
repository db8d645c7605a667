"""Rate experiments: their seeds, their verdicts, their command and their jobs."""

import json
import math
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from support import ROOT, write_study

from sccs_core.pipeline.validation_suite import ValidationSuite
from sccs_core.simulation.experiments import (
    EXPERIMENTS,
    Experiment,
    Listing,
    Mean,
    Rate,
    load,
    running,
)
from sccs_core.simulation.experiments.__main__ import main
from sccs_core.simulation.experiments.running import columns, rates, run


def toss(rng):
    draw = rng.random()
    return {"heads": draw < 0.5, "high": draw if draw > 0.5 else math.nan, "never": math.nan}


@pytest.fixture
def coin(monkeypatch):
    def define(*measures):
        experiment = Experiment("Coin", "Tosses.")
        for name in ("first", "second"):
            experiment.add(name, toss, measures)
        experiment.add("known", lambda: {"heads": 0.5}, [Rate("heads", 0.501)], exact=True)
        monkeypatch.setattr(running, "load", lambda _: experiment)

    monkeypatch.setitem(EXPERIMENTS, "coin", Listing("coin", 400))
    return define


def first_setting_of_each_function(name):
    first = {}
    for setting in load(name).settings:
        first.setdefault(setting.compute.func, setting.name)
    return list(first.values())


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_runs(name):
    table = rates(name, [run(name, range(1, 2), first_setting_of_each_function(name))])
    assert table["value"].notna().any()
    assert "not met" not in set(table["verdict"])


def test_a_replicate_depends_on_its_setting_and_number_alone(coin):
    coin(Rate("heads"), Mean("high"))
    at_once = rates("coin", [run("coin", range(1, 401))])
    parts = [run("coin", range(1, 101)), run("coin", range(101, 401))]
    pd.testing.assert_frame_equal(rates("coin", parts), at_once)
    alone = rates("coin", [run("coin", range(1, 401), ["second"])])
    assert list(alone["value"]) == list(at_once["value"][2:4]) != list(at_once["value"][:2])


def test_limits_allow_two_monte_carlo_errors_and_missing_numbers_are_counted(coin):
    coin(Rate("heads"), Mean("high"))
    heads, high, *_, known = rates("coin", [run("coin", range(1, 401))]).itertuples()
    assert heads.mcse == pytest.approx(math.sqrt(heads.value * (1 - heads.value) / 399))
    assert high.missing == round(400 * heads.value)
    assert high.value == pytest.approx(0.75, abs=0.04)
    assert (heads.verdict, known.verdict) == ("not judged", "not met")

    near, far = (heads.value + errors * heads.mcse for errors in (1.9, 2.1))
    coin(Rate("heads", minimum=near), Rate("heads", minimum=far), Mean("never", maximum=1))
    table = rates("coin", [run("coin", range(1, 401), ["first"])])
    assert list(table["verdict"]) == ["met", "not met", "not met"]
    assert columns(table)[1]["Replicates"] == ["400", "400", "0 of 400"]
    shortened = rates("coin", [run("coin", range(1, 400), ["first"])])
    assert set(shortened["verdict"]) == {"not judged"}


def test_the_command_prints_the_chosen_settings():
    result = CliRunner().invoke(main, ["empty-window", "--setting", "50 cases, 14*"])
    assert result.exit_code == 0
    assert "| 50 cases, 14-day window | All events on one side | 14.1% | exact |" in result.output
    assert "75 cases" not in result.output
    result = CliRunner().invoke(main, ["empty-window", "--setting", "9 cases"])
    assert result.exit_code == 2
    assert "75 cases, 14-day window" in result.output


def test_the_list_imports_no_numerical_library():
    code = "import sys, sccs_core.simulation.experiments; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_naming_studies_or_experiments_runs_only_those(capsys):
    def chosen(**settings):
        suite = ValidationSuite({"studies": "unread.yaml", **settings})
        return len(suite.project.plans), suite.experiments

    shipped = sorted(map(str, (ROOT / "config/validation").glob("*.yaml")))
    assert chosen() == (len(shipped), list(EXPERIMENTS))
    assert chosen(validation_experiments="none") == (len(shipped), [])
    assert chosen(validation_studies=shipped[0]) == (1, [])
    assert chosen(validation_experiments="empty-w*") == (0, ["empty-window"])
    with pytest.raises(SystemExit):
        chosen(validation_experiments="misspelt")
    assert "No experiment is named misspelt" in capsys.readouterr().err


@pytest.mark.slow
def test_the_target_runs_experiments_alone(tmp_path):
    settings = {"studies": str(write_study(tmp_path)), "validation_experiments": "empty-window"}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(json.dumps(settings))
    command = [sys.executable, "-P", "-m", "snakemake", "validation", "--cores=1"]
    command += [f"--directory={tmp_path}", f"--snakefile={ROOT / 'Snakefile'}"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    released = tmp_path / "results/_validation"
    alone = rates("empty-window", [run("empty-window", range(1, 2))])
    stored = pd.read_csv(released / "tables/rates.csv")
    assert list(stored["value"]) == pytest.approx(list(alone["value"]))
    judged = (alone["verdict"] == "met").sum()
    assert f"Criteria met: {judged} of {judged}." in (released / "verdict.txt").read_text()
    page = (released / "report.html").read_text("utf-8")
    assert "python -m sccs_core.simulation.experiments empty-window" in page
