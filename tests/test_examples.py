"""The shipped examples come from their script, and recover its truth."""

import runpy

import pytest
from support import ROOT, fitted

SCRIPT = runpy.run_path(str(ROOT / "scripts/simulate_examples.py"))


def test_the_data_are_the_scripts(tmp_path):
    SCRIPT["write"](tmp_path)
    made = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert made == {path.name: path.read_text() for path in (ROOT / "data").glob("*.csv")}


@pytest.mark.parametrize(
    ("name", "model", "truth"),
    [
        ("vaccine", "type_exposure_age", SCRIPT["VACCINE"]),
        ("drug", "common", {"all": SCRIPT["DRUG"]}),
    ],
)
def test_the_intervals_hold_the_truth(name, model, truth):
    rows = fitted(ROOT / f"config/studies/{name}.yaml").query("model == @model")
    assert len(rows) == sum(map(len, truth.values()))
    for row in rows.itertuples():
        assert row.lower < truth[row.event_type][row.window] < row.upper
