"""`join`, `derive` and `where`, from the study file to all that tells of them."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from support import sccs
from support.fault import copy_of
from support.steps import report_text, stored

from sccs_core import SCCS, SccsError, SccsWarning
from sccs_core.audit.plan.lock import changes, meaning_of
from sccs_core.audit.runs.manifest import inputs_of, portable_study
from sccs_core.sources import tables
from sccs_core.study.base import merged
from sccs_core.study.plan import load_plan

PEOPLE = 60
STUDY = yaml.safe_load("""
data:
  file: people.csv
  join: [{file: practices.csv, by: practice}]
  derive: {entry: "greatest(joined, opened) + 10"}
  where: region <> 'West'
  event_table: {file: events.csv}
  columns: {case: id, start: entry, end: left, event: onset}
exposures:
  drug:
    table: {file: drugs.csv, derive: {supply: qty / daily}}
    start: day
    code: code
    codes:
      table:
        file: codes.csv
        column: code
        join: {file: classes.csv, by: code}
        where: class = 'wanted'
    dispensings: {duration: supply}
    windows: {use: [0, end]}
  other:
    table: {file: drugs.csv, where: "code = '2'"}
    start: day
    windows: {after: [0, 20]}
sensitivity: {defaults: false}
""")


def raw_tables():
    draw, ids = np.random.default_rng(5), [f"{person:04}" for person in range(PEOPLE)]
    codes = ["01", "2", "1"]
    return {
        "people": pd.DataFrame(
            {"id": ids, "practice": ["01", "1", "2"] * 20, "joined": range(PEOPLE), "left": 400}
        ),
        "practices": pd.DataFrame(
            {"practice": ["1", "2", "01"], "opened": [30, 0, None], "region": ["A", "West", "B"]}
        ),
        "events": pd.DataFrame({"id": ids, "onset": draw.integers(80, 400, PEOPLE)}),
        "drugs": pd.DataFrame(
            {"id": ids * 3, "day": draw.integers(80, 300, 3 * PEOPLE), "qty": 120}
        ).assign(code=np.repeat(codes, PEOPLE), daily=np.repeat([2, 0, 0], PEOPLE)),
        "codes": pd.DataFrame({"code": codes}),
        "classes": pd.DataFrame({"code": codes, "class": ["wanted", "other", "other"]}),
    }


def written(folder, frames=None, **settings):
    for name, frame in (frames or raw_tables()).items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.yaml").write_text(yaml.safe_dump(merged(STUDY, settings), sort_keys=False))
    return folder / "study.yaml"


def by_script():
    """The same study, from tables that pandas has prepared."""
    raw = raw_tables()
    people = raw["people"].merge(raw["practices"]).query("region != 'West'")
    people["entry"] = people[["joined", "opened"]].max(axis=1) + 10
    events, drugs = (raw[name][raw[name]["id"].isin(people["id"])] for name in ("events", "drugs"))
    plain = {"code": None, "codes": None}
    exposures = {
        name: merged(exposure, plain if name == "drug" else {})
        | {"table": {"file": drugs[drugs["code"] == code].assign(supply=60)}}
        for (name, exposure), code in zip(STUDY["exposures"].items(), ("01", "2"), strict=True)
    }
    columns = STUDY["data"]["columns"]
    return SCCS(people, columns=columns, event_table={"file": events}, exposures=exposures)


def test_the_steps_give_what_a_script_gives_and_read_each_file_once(tmp_path, monkeypatch):
    files, read_table = [], tables.read_table

    def counting(source, wanted):
        table = read_table(source, wanted)
        files.append(source.file.name)
        return table

    monkeypatch.setattr(tables, "read_table", counting)
    study = SCCS.from_study(written(tmp_path))
    pd.testing.assert_frame_equal(study.fit().tidy(), by_script().fit().tidy())
    assert files.count("drugs.csv") == files.count("people.csv") == 1


def test_dataframes_stand_for_look_up_tables():
    raw = raw_tables()
    data = STUDY["data"] | {
        "join": [{"file": raw["practices"], "by": "practice"}],
        "event_table": {"file": raw["events"]},
    }
    drug = {"table": {"file": raw["drugs"]}, "codes": ["01"]}
    exposures = merged(STUDY["exposures"], {"drug": drug, "other": {"table": drug["table"]}})
    del data["file"]
    study = SCCS(raw["people"], **data, exposures=exposures)
    pd.testing.assert_frame_equal(study.counts(), by_script().counts())


def test_a_derived_end_is_pointed_to_and_then_gives_the_days(tmp_path):
    with pytest.raises(SccsError, match=r'add derive: \{new_name: "dose1 \+ 365"\}'):
        SCCS.from_study(copy_of("derived-end", tmp_path))
    data = {"derive": {"exit": "dose1 + 365"}, "columns": {"end": "exit"}}
    counts = SCCS.from_study(copy_of("derived-end", tmp_path, data=data)).counts()
    assert counts["person_days"].sum() == 4 * len(range(100, 466))


def changed(name, row, column, value):
    frames = raw_tables()
    frames[name] = frames[name].astype(object)
    frames[name].loc[row, column] = value
    return frames


@pytest.mark.parametrize(
    ("change", "fault", "message"),
    [
        (
            ("drugs", 4, "daily", 0),
            "failed_expression",
            r"division by zero in exposures.drug.*row 6",
        ),
        (("drugs", 4, "qty", "x"), "unreadable_value", r"'qty': 1 row .* a number.*\(row 6\)"),
        (("people", 4, "practice", "9"), "unmatched_key", r"data.join\[1\] needs \(row 6\)"),
        (("people", 4, "left", "x"), "unreadable_value", r"'left': 1 row .*\(row 6\)"),
    ],
)
def test_a_fault_has_the_row_of_the_file_and_can_be_left_out(tmp_path, change, fault, message):
    with pytest.raises(SccsError, match=f"(?s)1 problem:.*{message}"):
        SCCS.from_study(written(tmp_path, changed(*change)))
    path = written(tmp_path, changed(*change), data={"exclude_faults": [fault]})
    assert SCCS.from_study(path).fit().nobs == 39


@pytest.mark.parametrize(
    ("change", "data", "message"),
    [
        (("practices", 1, "practice", "1"), {}, r"join\[1\] that is repeated \(rows 2, 3\)"),
        (("events", 0, "id", "stranger"), {}, r"not in data.file \(row 2\)"),
        (("classes", 0, "code", "3"), {}, r"codes.csv, column 'code': 1 row with a key that"),
        (("people", 0, "region", "A"), {}, "both .*people.csv and .*practices.csv have a column"),
        (None, {"where": "region = 'a'"}, "data.where leaves no row of"),
        (None, {"where": "region"}, "data.where: .* holds text, and true or false is needed"),
        (None, {"columns": {"end": "opend"}}, r"no column 'opend' .* mean 'opened'\?"),
        (
            None,
            {"join": {"file": "practices.csv", "by": "practise"}},
            r"join\[1\].by: .*'practice'",
        ),
        (None, {"derive": {"entry": "later", "later": "1"}}, "which is derived after it"),
    ],
)
def test_what_stops_the_run_is_named(tmp_path, change, data, message):
    with pytest.raises(SccsError, match=message):
        SCCS.from_study(written(tmp_path, change and changed(*change), data=data))


@pytest.mark.parametrize(
    "steps",
    [
        "derive: {a: greatest(b, c)}",
        "where: b in (1, 2)",
        "where: b in ('x', 'y')",
        'where: "b c" > 1',
    ],
)
def test_an_expression_that_yaml_splits_gets_the_hint_on_quotes(tmp_path, steps):
    (tmp_path / "study.yaml").write_text(f"data: {{file: a.csv, {steps}}}")
    with pytest.raises(SccsError, match=r"nside YAML's \{\}"):
        load_plan(tmp_path / "study.yaml")


def test_a_join_by_two_keys_of_other_names_can_leave_blanks(tmp_path):
    frames = raw_tables()
    frames["deaths"] = pd.DataFrame({"who": ["0000", "0001"], "at": ["01", "2"], "died": 399})
    deaths = {"file": "deaths.csv", "by": {"id": "who", "practice": "at"}, "unmatched": "blank"}
    data = {"join": [*STUDY["data"]["join"], deaths], "columns": {"censor": "died"}}
    days = SCCS.from_study(written(tmp_path, frames, data=data)).counts()["person_days"]
    assert by_script().counts()["person_days"].sum() - days.sum() == len(STUDY["exposures"])


def test_a_partial_date_has_one_random_day_however_it_is_used():
    rows = pd.DataFrame({"id": list("abc"), "entry": "2020-03", "onset": "2020-05-01"})
    study = SCCS(
        rows.assign(dose="2020-04-20"),
        partial_dates="random",
        derive={"exit": "entry + 99"},
        columns={"case": "id", "start": "entry", "end": "exit", "event": "onset"},
        exposures={"drug": {"start": "dose", "windows": {"risk": [0, 5]}}},
    )
    assert study.counts()["person_days"].sum() == 300


def test_expressions_that_depend_on_the_event_are_warned_of(tmp_path):
    data = {"derive": {"exit": "onset + 300"}, "columns": {"end": "exit"}}
    with pytest.warns(SccsWarning, match="worked out from the day of the event"):
        SCCS.from_study(copy_of("derived-end", tmp_path, data=data))
    data = {"derive": {"exit": "465"}, "where": "onset - dose1 < 99", "columns": {"end": "exit"}}
    path = copy_of("derived-end", tmp_path, data=data, blind=True)
    assert "could unblind the study" in sccs("check", path).output


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"data": {"derive": {"entry": "region"}}}, "data.derive.entry gives text, and the study"),
        ({"data": {"where": "joined > 1 & joined < 9"}}, "write and, or and not"),
        ({"data": {"join": [{"file": "practices.csv", "on": "practice"}]}}, "Did you mean 'by'?"),
        ({"where": "joined > 1"}, "move it beside that table's file"),
    ],
)
def test_a_habit_from_another_tool_gets_its_cure(tmp_path, settings, words):
    assert words in sccs("check", written(tmp_path, **settings)).stderr


def test_a_join_does_not_hide_that_an_expression_uses_the_event(tmp_path):
    events = {"file": "events.csv", "by": "id", "derive": {"later": "onset + 30"}}
    data = {"join": [*STUDY["data"]["join"], events], "derive": {"left": "later + 1"}}
    assert "'left' limits observation" in sccs("check", written(tmp_path, data=data)).output
    table = {"join": [events], "where": "code = '2' and day < onset"}
    path = written(tmp_path, exposures={"other": {"table": table}}, blind=True)
    assert "other.table.where uses the days of both" in sccs("check", path).output
    table = {"join": [events], "derive": {"gap": "later - day"}}
    path = written(tmp_path, exposures={"other": {"table": table}}, blind=True)
    assert "gap number \u2013 0" in " ".join(sccs("check", path).output.split())


def test_a_name_that_two_tables_share_is_not_taken_for_the_event(tmp_path):
    frames = raw_tables()
    frames["events"] = frames["events"].rename(columns={"onset": "day"})
    other = {"other": {"table": {"where": "code = '2' and day > 90"}}}
    data = {"columns": {"event": "day"}}
    run = sccs("check", written(tmp_path, frames, data=data, exposures=other, blind=True))
    assert run.exit_code == 0
    assert "both the event" not in run.output


def test_check_shows_what_each_step_did(tmp_path):
    analyses = {"all": {"data": {"where": "region is not null"}}}
    output = " ".join(sccs("check", written(tmp_path, analyses=analyses)).output.split())
    assert "data.join[1]: practices.csv matches 60 of 60 rows" in output
    assert "data.where leaves out 20 of 60 rows" in output
    assert "data.where leaves out 0 of 60 rows" in output
    assert output.count("supply number 60 to 60 0 120") == 1
    assert "entry number 10 to 68 0" in output


def test_check_shows_no_small_count_no_extreme_person_and_no_blinded_range(tmp_path):
    data = {"where": "joined > 2", "derive": {"rank": "joined + 0"}}
    events = {"event_table": {"derive": {"late": "onset > 200"}}}
    path = written(tmp_path, data=data | events, small_cells={"minimum": 5}, blind=True)
    output = " ".join(sccs("check", path).output.split())
    assert "data.where leaves out some rows" in output
    assert "rank number 7 to 55 no row" in output
    assert "late true or false \u2013 no row" in output


def test_each_step_is_in_the_lock_and_each_file_travels(tmp_path):
    path = written(tmp_path)
    plan = load_plan(path)
    inputs, home = inputs_of(path, plan, tmp_path), tmp_path / "bundle"
    assert (inputs["data/practices.csv"].role, inputs["data/classes.csv"].role) == ("data", "codes")
    (home / "data").mkdir(parents=True)
    for name, source in inputs.items():
        shutil.copy(source.path, home / name)
    (home / path.name).write_bytes(portable_study(path, plan))
    locked = meaning_of(plan)
    assert meaning_of(load_plan(home / path.name)) == locked
    join = {"file": "practices.csv", "by": "practice", "unmatched": "blank"}
    codes = {"drug": {"codes": {"table": {"where": "class = 'other'"}}}}
    for settings in (
        *(
            {"data": data}
            for data in ({"where": "true"}, {"derive": {"entry": "1"}}, {"join": join})
        ),
        {"exposures": codes},
    ):
        assert changes(locked, meaning_of(load_plan(written(tmp_path, **settings))))


def test_each_step_is_in_the_attrition_and_the_methods(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        study = stored(written(tmp_path))
    text = report_text(study)
    assert "entry was derived as greatest(joined, opened) + 10" in text
    assert "each row took the columns of practices.csv by practice" in text
    assert "only the rows with region <> 'West' were kept" in text
    records = pd.read_csv(tmp_path / "tables/attrition.csv", index_col="step")["records"]
    assert records["People left out beforehand, with all their rows (data.where)"] == 20
    assert records["Rows of drugs.csv left out with those people"] == 60


def test_a_simulation_refuses_to_make_up_raw_columns(tmp_path):
    data = {"derive": {"exit": "dose1 + 365"}, "columns": {"end": "exit"}}
    simulation = {
        "cases": 10,
        "observation": {"start": 0, "end": 400},
        "exposures": {"vaccine": {"start": 100}},
    }
    path = copy_of("derived-end", tmp_path, data=data, simulation=simulation)
    assert "cannot make up the raw columns" in sccs("simulate", path).output
