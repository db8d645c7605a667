"""A code counts in any of several columns."""

import pandas as pd
import pytest
from support import fitted, sccs, write_study

from sccs_core import SccsError
from sccs_core.sources.files.assembly import read_files
from sccs_core.sources.records import Attrition
from sccs_core.sources.tables import Tables
from sccs_core.study.schema import Study

ROWS = pd.DataFrame(
    [
        ("a", 10, "I21", "", "V1", ""),
        ("b", 20, "Z00", "I21", "X", "V1"),
        ("c", 30, "I21", "I22", "V1", "V1"),
        ("d", 40, "", "K92", "", "X"),
        ("e", 50, "Z00", "Z01", "X", ""),
    ],
    columns=["id", "day", "first", "second", "drug", "other_drug"],
).assign(start=1, end=100, given=5)
CODES = {"clot": ["I2*"], "bleed": ["K92"]}


def study_with(event_type=("first", "second"), **data):
    columns = {"case": "id", "start": "start", "end": "end", "event": "day"}
    drug = {"start": "given", "code": ["drug", "other_drug"], "codes": ["V1"]}
    return Study.model_validate(
        {
            "data": {"file": "rows", "columns": columns | {"event_type": event_type}, **data},
            "exposures": {"drug": drug | {"windows": {"risk": [0, 27]}}},
        }
    )


def read(rows, **data):
    study = study_with(**data)
    return read_files(study, Tables(study, {study.data.file: rows}), Attrition())


def events_of(records):
    return {
        int(day): records.types[kind]
        for day, kind in zip(records.events.day, records.events.type, strict=True)
    }


def test_a_code_in_any_column_makes_one_event_or_one_episode():
    records = read(ROWS, event_codes=CODES)
    assert events_of(records) == {10: "clot", 20: "clot", 30: "clot", 40: "bleed"}
    assert records.exposures["drug"].period.tolist() == [0, 1, 2]


def test_codes_of_two_types_in_a_row_are_two_types_on_one_day():
    rows = ROWS.assign(first=["I21", "Z00", "K92", "", "Z00"])
    with pytest.raises(SccsError, match=r"1 row with events of two types on one day \(row 3\)"):
        read(rows, event_codes=CODES)
    for rule, expected in {"precedence": "clot", "own_type": "clot + bleed"}.items():
        assert events_of(read(rows, event_codes=CODES, same_day_types=rule))[30] == expected
    excluded = read(rows, event_codes=CODES, exclude_faults=["two_types_on_one_day"])
    assert list(events_of(excluded)) == [10, 20, 40]


def test_a_type_is_missing_only_where_all_columns_are_blank():
    with pytest.raises(SccsError, match=r"1 row with an event with no type \(row 1\)"):
        read(ROWS.assign(first=["", "Z00", "I21", "", "Z00"]), event_codes=CODES)


def test_declared_values_are_checked_in_each_column():
    types = {"I21": "clot", "I22": "clot", "K92": "bleed", "Z00": "other"}
    with pytest.raises(SccsError, match=r"'second': 1 row with an event type that .* \(row 5\)"):
        read(ROWS, event_types=types, only_type="clot")
    records = read(ROWS, event_types=types | {"Z01": "other"}, only_type="clot")
    assert list(events_of(records)) == [10, 20, 30]


def test_a_list_of_one_column_is_stored_as_its_name():
    assert study_with(["first"]).model_dump()["data"]["columns"]["event_type"] == "first"


def test_a_simulated_extract_has_every_column_even_without_an_identifier(tmp_path):
    columns = {"start": "start", "end": "end", "event": "day", "event_type": ["first", "second"]}
    drug = {"start": "given", "code": ["drug", "other_drug"], "codes": ["V1"]}
    simulation = {
        "cases": 50,
        "observation": {"start": 1, "end": 100},
        "exposures": {"drug": {"start": {"min": 5, "max": 60}}},
        "types": {"clot": {"rate": 0.1}},
    }
    path = write_study(
        tmp_path,
        data={"columns": columns, "event_codes": {"clot": ["I2*"]}, "simulated": True},
        exposures={"drug": drug | {"windows": {"risk": [0, 27]}}},
        simulation=simulation,
    )
    run = sccs("simulate", path)
    assert run.exit_code == 0, run.output
    assert fitted(path)["status"].tolist() == ["ok"]
