"""The shipped examples are simulated, and recover their truth."""

import runpy
import shutil

import numpy as np
import pytest
import yaml
from support import ROOT, fitted, sccs
from support.plain_words import assert_plain
from support.steps import stored

# In standard errors. One 95% interval in twenty misses, but hardly any draw strays this far.
REACH = 4
TRUTH = {
    "vaccine": {
        "febrile seizure": {"pre": 1.0, "week 1": 1.5, "week 2": 4.0},
        "afebrile seizure": {"pre": 1.0, "week 1": 1.0, "week 2": 1.0},
    },
    "drug": {
        "all": {
            "pre": 1.0,
            "first 2 weeks": 3.5,
            "later treatment": 1.8,
            "washout": 1.2,
            "4 weeks": 2.0,
        }
    },
}


def test_the_data_are_what_the_simulator_gives(tmp_path):
    shutil.copytree(ROOT / "config/studies", tmp_path / "config/studies")
    for study in (tmp_path / "config/studies").glob("*.yaml"):
        if study.stem != "drug":
            assert sccs("simulate", study).exit_code == 0
    script = runpy.run_path(ROOT / "scripts/simulate_drug_example.py")
    script["write_tables"](tmp_path / "data/simulated-drug")
    script = runpy.run_path(ROOT / "scripts/simulate_monitoring_example.py")
    script["write_extract"](tmp_path / "data/simulated-monitoring.csv")
    made, shipped = (
        {path.name: path.read_text() for path in (folder / "data").rglob("*.csv")}
        for folder in (tmp_path, ROOT)
    )
    assert made.keys() == shipped.keys()
    assert [name for name in made if made[name] != shipped[name]] == []


@pytest.mark.parametrize(("name", "model"), [("vaccine", "type_exposure_age"), ("drug", "common")])
def test_the_estimates_are_near_the_truth(name, model):
    rows = fitted(ROOT / f"config/studies/{name}.yaml").query("model == @model")
    assert len(rows) == sum(map(len, TRUTH[name].values()))
    for row in rows.itertuples():
        assert abs(row.log_ri - np.log(TRUTH[name][row.event_type][row.window])) < REACH * row.se


def test_calibration_recovers_the_truth_of_the_database_example(tmp_path, monkeypatch):
    screen = stored(ROOT / "config/studies/database.yaml", tmp_path)
    assert_plain(screen, monkeypatch)
    rows = screen.table("calibrated")[:3]
    errors = rows["calibrated_log_ri"] - np.log([3 / 1.2, 1.8 / 1.2, 1])
    assert (errors.abs() < REACH * rows["calibrated_se"]).all()


def test_no_example_has_a_seed_of_its_own():
    """A seed that is stated could have been chosen for its result."""
    for study in (ROOT / "config/studies").glob("*.yaml"):
        assert "seed" not in yaml.safe_load(study.read_text("utf-8"))
