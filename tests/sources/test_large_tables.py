"""People who are no case, or are not in the study at all, are counted and change no estimate."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, assert_same_estimates, cases, fitted, refusal, write_study

from sccs_core.prepare.cases import load_case_series
from sccs_core.sources.files import histories
from sccs_core.study.plan import PRIMARY, load_plan

DRUG = {"table": {"file": "therapy.csv"}, "start": "day", "dispensings": {"duration": "days"}}
EXPOSURES = {
    "drug": DRUG | {"level": "strength", "windows": {"use": [0, "end"]}},
    "high": DRUG | {"code": "strength", "codes": ["high"], "windows": {"after": [200, 230]}},
}


def study_of(folder, people_with_therapy, people_in_study, **data):
    """The first 120 people are cases."""
    rng, people = np.random.default_rng(3), cases(400)
    therapy = pd.DataFrame(
        {
            "case": rng.integers(1, 401, 3000),
            "day": 20 * rng.integers(1, 25, 3000),
            "days": rng.choice([14, 28], 3000),
            "strength": rng.choice(["low", "high"], 3000),
        }
    )
    therapy[therapy["case"] <= people_with_therapy].to_csv(folder / "therapy.csv", index=False)
    people[["case", "event"]].head(120).to_csv(folder / "events.csv", index=False)
    data |= {"columns": COLUMNS, "event_table": {"file": "events.csv"}}
    return write_study(folder, people.head(people_in_study), data=data, exposures=EXPOSURES)


def attrition_of(path):
    return load_case_series(load_plan(path)[PRIMARY])[1]


def test_blocks_of_people_give_the_same_episodes_and_counts(tmp_path, monkeypatch):
    expected = fitted(study_of(tmp_path, 120, 120))
    path = study_of(tmp_path, 400, 400)
    at_once = attrition_of(path)
    assert at_once["step"].str.contains("joined|counted once|different levels").sum() == 5
    monkeypatch.setattr(histories, "RECORDS_AT_ONCE", 10)
    pd.testing.assert_frame_equal(attrition_of(path), at_once)
    assert_same_estimates(expected, fitted(path))


@pytest.mark.parametrize("is_excluded", [False, True])
def test_rows_of_other_people_count_once_whoever_reads_them(tmp_path, is_excluded):
    path = study_of(tmp_path, 400, 120, exclude_faults=["unknown_case"] * is_excluded)
    others = (pd.read_csv(tmp_path / "therapy.csv")["case"] > 120).sum()
    if is_excluded:
        steps = attrition_of(path)
        assert steps["records"][steps["step"].str.contains("unknown_case")].tolist() == [others]
    else:
        message = " ".join(refusal(path).split())
        assert f"{others:,} rows with an identifier that is not in data.file" in message
        assert "count them with data.exclude_faults: [unknown_case]" in message
