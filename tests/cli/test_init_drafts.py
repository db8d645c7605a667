"""The study files that `sccs init` drafts from a table or a folder."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, cases, fitted, sccs

FAULT = ROOT / "tests/faults/init-wrong-guesses"


def drafted(folder, data):
    run = sccs("init", folder / "new", "--data", data)
    assert run.exit_code == 0, run.stderr
    path = folder / "new/config/studies/study.yaml"
    return path, yaml.safe_load(path.read_text("utf-8")), " ".join(run.stdout.split())


def test_an_age_is_not_made_an_exposure(tmp_path):
    path, draft, _ = drafted(tmp_path, FAULT / "data.csv")
    expected = yaml.safe_load((FAULT / "study.yaml").read_text())
    assert draft["data"]["columns"] == expected["data"]["columns"]
    assert draft["exposures"] == expected["exposures"]
    assert "# Columns not used: sage" in path.read_text()
    assert draft["title"].startswith("DRAFT")


def test_a_date_in_doubt_is_offered_and_not_used(tmp_path):
    path, draft, said = drafted(tmp_path, FAULT / "people.csv")
    columns = draft["data"]["columns"]
    assert (columns["start"], columns["end"]) == ("op_start_date", "general_end_fup")
    assert [exposure["start"] for exposure in draft["exposures"].values()] == [None]
    assert "It may be FIRST_TARGET" in said
    assert sccs("check", path).exit_code == 2


def test_columns_that_are_named_for_weeks_set_the_unit(tmp_path):
    table = cases()[["case", "start", "end", "event", "vax"]]
    table.add_suffix("_week").rename(columns={"case_week": "id"}).to_csv(
        tmp_path / "a.csv", index=False
    )
    path, draft, _ = drafted(tmp_path, tmp_path / "a.csv")
    assert draft["data"]["time_unit"] == "weeks"
    assert set(fitted(path)["status"]) == {"ok"}


@pytest.fixture
def raw(tmp_path):
    """Each table calls the identifier otherwise, and has row numbers that overlap it."""
    generator, ids = np.random.default_rng(1), np.arange(1, 81)

    def dates(count):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(generator.integers(0, 700, count), "D")

    def records(identifier, day, code):
        who, codes = generator.choice(ids, 400), generator.integers(7700, 7720, 400)
        return {"id": range(1, 401), identifier: who, day: dates(400), code: codes}

    tables = {
        "a": {"id": ids, "clinic": ids % 3, "dob": "1950-06-07", "entry": "2020-01-01"}
        | {"exit": "2021-12-31", "surname": [f"Secret{number}" for number in ids]},
        "b": records("patient_id", "recorded", "icd"),
        "c": records("PERSON", "issued", "atc") | {"days_supply": 30},
        "visits": {"patid": ids, "seen": dates(80)},
        "clinics": {"clinic": range(4), "opened": dates(4)},
        "bleeds": {"icd": range(7700, 7710)},
        "statins": {"atc": range(7705, 7718)},
        "strangers": {"patient_id": ids + 900, "event_date": dates(80)},
    }
    folder = tmp_path / "raw"
    folder.mkdir()
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    (folder / "no header.csv").write_text("Secret1,2020-03-04\nSecret2,2020-05-06\n")
    (folder / "without header.csv").write_text("Secret1,F\nSecret2,M\n")
    (folder / "README.txt").write_text("About these tables")
    return folder


def test_a_folder_gives_each_table_its_role(tmp_path, raw):
    path, draft, said = drafted(tmp_path, raw)
    data, ((name, statins),) = draft["data"], draft["exposures"].items()
    assert data["file"].endswith("/a.csv")
    assert data["columns"] == {
        **{"case": "id", "start": "entry", "end": "exit", "birth": "dob"},
        **{"event": "recorded", "event_type": "icd"},
    }
    assert data["event_table"] == {"file": "../../../raw/b.csv", "case": "patient_id"}
    assert data["join"] == [{"file": "../../../raw/clinics.csv", "by": "clinic"}]
    assert (name, statins["table"]["case"], statins["start"]) == ("statins", "PERSON", "issued")
    assert statins["dispensings"]["duration"] == "days_supply"
    for words in (
        "What visits.csv is for",
        "needs strangers.csv",
        'without header.csv", which could',
    ):
        assert words in said
    assert not re.search(
        r"Secret|77\d\d|1950|2020|README", path.read_text() + said.split("Wrote")[0]
    )


def test_a_draft_gives_no_estimate_until_its_codes_are_chosen(tmp_path, raw):
    (raw / "clinics.csv").unlink()
    path, _, _ = drafted(tmp_path, raw)
    assert "No record matches any code of my outcome" in sccs("check", path).stderr
    text = re.sub(r"my outcome: .*\n +# ", "", path.read_text(), count=1)
    path.write_text(text)
    assert set(fitted(path)["status"]) == {"ok"}


def test_two_likely_tables_of_events_leave_the_choice_open(tmp_path, raw):
    (raw / "d.csv").write_bytes((raw / "b.csv").read_bytes())
    _, draft, said = drafted(tmp_path, raw)
    assert draft["data"]["columns"]["event"] is None
    assert "It may be in b.csv, d.csv or visits.csv" in said


def test_an_omop_folder_needs_only_its_concepts(tmp_path):
    path, _, said = drafted(tmp_path, ROOT / "data/simulated-omop")
    assert "The outcome's concepts" in said
    assert sccs("check", path).exit_code == 2
    text = path.read_text().replace("[]", "2000000101", 1).replace("[]", "2000000001")
    path.write_text(text)
    assert set(fitted(path)["status"]) == {"ok"}


def test_a_folder_without_tables_is_refused(tmp_path):
    run = sccs("init", tmp_path / "new", "--data", tmp_path)
    assert (run.exit_code, "holds no table" in run.stderr) == (2, True)
