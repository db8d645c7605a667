import json

import jsonschema
import pytest
import yaml
from support import ROOT, cases, fitted, refusal, write_study

from sccs_core import SccsError
from sccs_core.study.plan import load_plan, plan_from_json, plan_to_json
from sccs_core.study.schema import json_schema

TEXT = """\
title: Étude
data:
  file: study.csv
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vax:
    start: vax
    windows:
      on: [0, 27]
"""
EXAMPLES = sorted((ROOT / "config/studies").glob("*.yaml"))


def primary(folder, text):
    (folder / "study.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_plan(folder / "study.yaml")["primary"]


def vax(**changes):
    return {"exposures": {"vax": {"start": "vax", "windows": {"risk": [0, 27]}} | changes}}


def test_the_stored_schema_is_the_models():
    stored = (ROOT / "config/study.schema.json").read_text()
    assert stored == json_schema(), "run scripts/write_schema.py"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_fit_the_schema_and_survive_as_plans(path):
    settings = json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str))
    jsonschema.validate(settings, json.loads(json_schema()))
    # A stored plan has its windows merged already, and so does not ask for that again.
    plan = load_plan(path)
    merged = {name: study.model_copy(update={"merge_windows": {}}) for name, study in plan.items()}
    assert plan_from_json(plan_to_json(plan)) == merged


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"evnts": "first"}, "evnts is not a known key. Did you mean 'events'?"),
        (vax(window={}), "exposures.vax.window is not a known key. Did you mean 'windows'?"),
        (vax(table={"file": "a", "shet": "b"}), "Did you mean 'sheet'?"),
        (vax(codes={"tabel": "a"}, code="b"), "Did you mean 'table'?"),
        ({"events": "last"}, "'last' is not known. Use 'all' or 'first'"),
        (vax(windows={"a": [5, 0]}), "ends before it starts"),
        (vax(windows={"a": [0, 7], "b": [7, 14]}), "share days"),
        (vax(windows={"a": [0, 2.5]}), "whole number of days"),
        (vax(windows={"a": [0, "end"]}), "end is needed"),
        (vax(windows={"baseline": [0, 1]}), "Choose another name"),
        (vax(end=["a", "b"]), "one end for each start"),
        (vax(windows_by_type={"x": {"a": [0, 1]}}), "windows_by_type names 'x'"),
        ({"age": {"cuts": [300, 200]}}, "rising order"),
        ({"age": {"cuts": [300], "reference": 3}}, "there are 2 groups"),
        ({"season": {"cuts": ["01-03", "01-06"]}}, "like Mar or 15 Mar"),
        ({"season": {"cuts": "months"}}, "season needs dates"),
        ({"population": {"min_age": 18}}, "with its unit"),
        ({"population": {"study_start": "01/02/2021"}}, "not one certain day"),
        ({"interactions": [["vax", "sex"]]}, "by: [sex]"),
        ({"model": "separate"}, "needs event types"),
        ({"inference": {"level": 95}}, "less than 1"),
        ({"analyses": {"x": {"evnts": "first"}}}, "analysis 'x'"),
        ({"analyses": {"Primary": {}}}, "another analysis has this name"),
        ({"analyses": {"../x": {}}}, "letters, digits"),
        ({"data": {"date_order": {"evnt": "day_first"}}}, "Did you mean 'event'?"),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, settings, words):
    assert words in refusal(write_study(tmp_path, cases(), **settings))


def test_an_analysis_is_the_study_with_its_override(tmp_path):
    windows = {"pre": [-7, -1], "risk": [0, 27]}
    override = {"exposures": {"vax": {"windows": {"pre": None, "risk": [0, 9]}}}, "age": None}
    path = write_study(
        tmp_path, **vax(windows=windows), age={"cuts": [9]}, analyses={"x": override}
    )
    plan = load_plan(path)
    by_hand = load_plan(write_study(tmp_path, **vax(windows={"risk": [0, 9]})))["primary"]
    assert plan["x"] == by_hand
    assert plan["primary"].exposures["vax"].window_names == ("pre", "risk")


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    saved = TEXT.replace("\n", "\r\n").encode(encoding)
    assert primary(tmp_path, saved) == primary(tmp_path, TEXT)


@pytest.mark.parametrize(
    "written", ["'2021-03-09'", "9 Mar 2021", "2021-03-09 00:00:00", "20210309"]
)
def test_a_date_means_the_same_however_it_is_written(tmp_path, written):
    text = TEXT + "population: {study_start: %s}\n"
    assert primary(tmp_path, text % written) == primary(tmp_path, text % "2021-03-09")


def test_yaml_guesses_no_types(tmp_path):
    data = cases().assign(type=["010", "no"] * 60)
    data.to_csv(tmp_path / "study.csv", index=False)
    types = "event: event, event_type: type}\n  event_types: {010: 1.50, no: off}"
    primary(tmp_path, TEXT.replace("event: event}", types))
    rows = fitted(tmp_path / "study.yaml")
    assert set(rows["window"]) == {"on"}
    assert set(rows["event_type"]) == {"all", "1.50", "off"}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}x]\n" for n in range(20))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + "title: again\n", "line 10: .* 'title' stands twice"),
        ("title: " + "[" * 5000, "may nest"),
        (BOMB, "may nest"),
        ("a: &a [*a]", "may nest"),
        ("#" * 2**21, "may have 1 MiB"),
        ("title: !!python/name:os.getcwd", "not valid YAML"),
        ("", "not a study file"),
    ],
    ids=["key twice", "deep", "aliases", "cycle", "large", "code", "empty"],
)
def test_files_that_are_no_study(tmp_path, text, words):
    with pytest.raises(SccsError, match=words):
        primary(tmp_path, text)


def test_a_code_fence_that_was_copied_with_the_text_is_named(tmp_path):
    study = write_study(tmp_path)
    study.write_text(f"```yaml\n{study.read_text()}```\n")
    assert "Remove the lines that start with ```" in refusal(study)
