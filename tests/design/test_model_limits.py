"""A study that could not be fitted is refused by `sccs check`, with the cause and the cure."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, refusal, sccs, write_study

from sccs_core import SCCS, SccsError
from sccs_core.design.model_design import ModelDesign
from sccs_core.design.model_terms import count_terms
from sccs_core.estimation.formatting import format_data
from sccs_core.study.plan import PRIMARY, load_plan

TYPED = {"columns": COLUMNS | {"event_type": "type"}}


def long_lives(count, days):
    rng = np.random.default_rng(0)
    return cases(count).assign(start=0, end=days, event=rng.integers(0, days, count))


@pytest.mark.parametrize("scale", ["age", "calendar"])
def test_too_many_cuts(scale):
    with pytest.raises(SccsError, match=rf"{scale}.cuts: there are 100,000 cuts.* 10,000. Use"):
        SCCS(cases(), columns=COLUMNS, exposures=RISK, **{scale: {"cuts": range(100_000)}})


def test_a_study_file_is_not_read_beyond_its_first_cut_too_many(tmp_path):
    study = write_study(tmp_path)
    with study.open("a") as file:
        file.write(f"age: {{cuts: {list(range(100_000))} and no end")
    assert "more than 10,000 cuts" in refusal(study)


def test_too_many_windows(tmp_path):
    windows = {f"day {day}": [day, day] for day in range(1_001)}
    study = write_study(tmp_path, exposures={"vax": {"start": "vax", "windows": windows}})
    assert "windows: there are 1,001 windows, and the limit is 1,000" in refusal(study)


def test_subgroups_multiply(tmp_path):
    rng = np.random.default_rng(0)
    table = cases(600).assign(**{name: rng.integers(0, 50, 600) for name in "abcde"})
    study = write_study(tmp_path, table, exposures={"vax": RISK["vax"] | {"by": list("abcde")}})
    assert "312,500,000 effects, and the limit is 50,000" in refusal(study)


def test_the_doses_of_an_interaction_multiply():
    supplies = pd.DataFrame({"case": 1, "day": np.arange(1, 400)})
    drug = {"table": {"file": supplies}, "start": "day", "doses": "separate"}
    exposures = {name: drug | {"windows": {"risk": [0, 0]}} for name in "ab"}
    with pytest.raises(SccsError, match="159,201 are of a with b"):
        SCCS(cases(), columns=COLUMNS, exposures=exposures, interactions=[["a", "b"]])


def test_types_multiply_the_terms(tmp_path):
    table = long_lives(6_000, 1_200).assign(type=lambda rows: rows["case"] % 50)
    study = write_study(tmp_path, table, data=TYPED, age={"cuts": list(range(10, 1_200, 10))})
    assert "6,050 terms, and the limit is 5,000" in refusal(study)


@pytest.mark.parametrize(
    ("count", "days", "code", "words"),
    [
        (100, 1_500, 2, "fewer events than that"),
        (100, 400, 0, "Warning: The model has 402 terms"),
        (2_100, 400, 0, ""),
        (100, 200, 0, ""),
    ],
)
def test_only_observed_groups_are_terms_and_events_allow_more(tmp_path, count, days, code, words):
    table = long_lives(count, days).assign(vax=50)
    run = sccs("check", write_study(tmp_path, table, age={"cuts": list(range(1, 2_000))}))
    assert run.exit_code == code
    assert words in run.stderr
    assert ("terms" in run.stderr) == bool(words)


def test_the_count_of_terms_is_the_width_of_the_design(tmp_path):
    table = cases(90, types=3).assign(vax2=lambda rows: rows["vax"] + 30, drug=200)
    exposures = {
        "vax": RISK["vax"] | {"start": ["vax", "vax2"], "doses": "separate", "by": "sex"},
        "drug": {"start": "drug", "windows": {"pre": [-13, 0], "risk": [1, 60]}},
    }
    settings = {"interactions": [["vax", "drug"]], "age": {"cuts": [100, 300, 900], "by": "sex"}}
    study = write_study(tmp_path, table, data=TYPED, exposures=exposures, **settings)
    data = format_data(load_plan(study)[PRIMARY])
    widths = [ModelDesign(data, data.cells, model).matrix.shape[1] for model in data.study.models]
    assert count_terms(data.study, data.cells) == max(widths)


def test_too_many_events_for_one_person():
    table = pd.DataFrame({"event": np.arange(50_001), "case": "P77", "start": 0, "end": 60_000})
    with pytest.raises(SccsError, match="50,001 rows with events for one person") as caught:
        SCCS(table.assign(vax=9), columns=COLUMNS, exposures=RISK)
    assert "Check that this column identifies people" in str(caught.value)
    assert "P77" not in str(caught.value)


def test_too_many_periods_and_doses_for_one_person():
    start = np.arange(5_000) * 10
    table = pd.DataFrame(
        {"case": 1, "start": start, "end": start + 9, "event": start, "vax": start}
    )
    with pytest.raises(SccsError, match="has 5,000 observation periods"):
        SCCS(table, columns=COLUMNS, exposures=RISK)


def test_a_lifetime_of_daily_supplies_is_allowed():
    supplies = pd.DataFrame({"case": 1, "day": np.arange(36_525)})
    exposures = {"drug": {"table": {"file": supplies}, "start": "day", "windows": {"on": [0, 0]}}}
    counts = SCCS(cases(), columns=COLUMNS, exposures=exposures).counts()
    assert counts.set_index("window").loc["on", "cases"] == 1
