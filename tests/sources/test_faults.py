"""Each faulty row stops the run by name, or is left out and counted."""

import pandas as pd
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, write_study

from sccs_core import SCCS, SccsError
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.study.sections.data import Fault

SECTION = {
    "columns": COLUMNS | {"event_type": "type", "death": "death", "birth": "born"},
    "event_types": {1: "one", 2: "two"},
}
EXPOSURES = {
    "vax": {
        "start": ["vax", "second"],
        "end": ["vax_end", "second"],
        "doses": "separate",
        "windows": {"risk": [0, 27]},
    },
    "drug": {
        "start": "drug",
        "code": "brand",
        "codes": ["A"],
        "dose_number": "number",
        "by": "sex",
        "windows": {"on": [0, 99]},
    },
}
SOUND = cases(400, types=2).assign(
    vax_end=lambda rows: rows["vax"],
    second=lambda rows: rows["vax"] + 40,
    drug=lambda rows: rows["case"],
    brand="A",
    number=1,
    death=None,
    born="2020-01-01",
)
STRANGER = SOUND.iloc[0].to_dict() | {"case": "Zq77", "start": 1, "end": 500, "event": 333}
FAULTY = {
    "missing_case": [{"case": None}],
    "unreadable_value": [{"vax": "sekret"}],
    "placeholder_date": [{"end": 99999}],
    "partial_date": [{"born": "2020-03"}],
    "missing_observation": [{"start": None}],
    "missing_birth": [{"born": None}],
    "missing_covariate": [{"sex": None}],
    "observation_ends_before_start": [{"start": 600}],
    "observation_before_birth": [{"start": -5}],
    "observation_periods_overlap": [{}, {"end": 510, "event": 505}],
    "fixed_value_differs": [{"sex": "F"}, {"sex": "M", "event": 7}],
    "missing_exposure_start": [{"drug": None}],
    "missing_exposure_end": [{"vax_end": None}],
    "missing_exposure_code": [{"brand": None}],
    "missing_dose_number": [{"number": 0}],
    "exposure_ends_before_start": [{"vax_end": 2}],
    "doses_out_of_order": [{"second": 2}],
    "missing_event": [{"event": None}],
    "missing_event_type": [{"type": None}],
    "unknown_event_type": [{"type": "sekret"}],
    "event_outside_observation": [{"event": 501}],
    "event_after_death": [{"death": 332}],
    "two_types_on_one_day": [{"type": 1}, {"type": 2}],
    "histories_disagree": [{}, {"event": 7, "drug": 9}],
}


def with_rows(*changes):
    return pd.concat(
        [
            SOUND.astype(object),
            pd.DataFrame([STRANGER | change for change in changes], dtype=object),
        ]
    )


FAULTY_SPANS = {
    "missing_span_start": {"admitted": None, "discharged": 20},
    "missing_span_end": {"admitted": 20, "discharged": None},
    "span_ends_before_start": {"admitted": 20, "discharged": 10},
}
TRIED_WITH_THEIR_FEATURE = ("ragged_row", "unknown_case", "unmatched_key", "failed_expression")


def test_every_fault_is_explained_and_tried():
    assert set(EXPLANATIONS) == set(Fault) == {*FAULTY, *FAULTY_SPANS, *TRIED_WITH_THEIR_FEATURE}


@pytest.mark.parametrize("fault", FAULTY_SPANS)
def test_a_faulty_span_stops_or_leaves_out_its_person(tmp_path, fault):
    population = {"unobserved": {"stays": {"start": "admitted", "end": "discharged"}}}
    sound = SOUND.assign(admitted=SOUND["start"] + 3, discharged=SOUND["start"] + 9)
    clean = fitted(write_study(tmp_path, sound, population=population))
    table = pd.concat([sound, pd.DataFrame([STRANGER | FAULTY_SPANS[fault]])])
    message = refusal(write_study(tmp_path, table, population=population))
    assert f"exclude_faults: [{fault}]" in message
    assert " 402" in message
    study = write_study(tmp_path, data={"exclude_faults": [fault]}, population=population)
    assert_same_estimates(clean, fitted(study))


@pytest.mark.parametrize("fault", FAULTY)
def test_a_fault_stops_or_is_left_out_and_counted(tmp_path, fault):
    clean = fitted(write_study(tmp_path, SOUND, data=SECTION, exposures=EXPOSURES))
    table = with_rows(*FAULTY[fault])
    message = refusal(write_study(tmp_path, table, data=SECTION, exposures=EXPOSURES))
    assert "1 problem" in message
    assert f"exclude_faults: [{fault}]" in message
    assert "study.csv, column '" in message
    assert " 402" in message
    assert not any(
        value in message.replace(str(tmp_path), "") for value in ("Zq77", "sekret", "333")
    )

    study = write_study(tmp_path, data=SECTION | {"exclude_faults": [fault]}, exposures=EXPOSURES)
    assert_same_estimates(clean, fitted(study))
    attrition = SCCS.from_study(study).attrition()
    assert fault in attrition["step"][1]
    assert list(attrition["events"][:2]) == [len(table), len(SOUND)]
    assert attrition["records"][1] == len(FAULTY[fault])


def test_all_problems_are_told_at_once(tmp_path):
    changes = [change | {"case": fault} for fault in list(FAULTY)[1:] for change in FAULTY[fault]]
    message = refusal(write_study(tmp_path, with_rows(*changes), data=SECTION, exposures=EXPOSURES))
    assert [fault for fault in list(FAULTY)[1:] if f"[{fault}]" not in message] == []


def test_an_ambiguous_column_does_not_hide_the_other_problems(tmp_path):
    table = with_rows({"event": 501, "born": "01/02/2020"}, {"case": "b", "event": 501})
    message = refusal(
        write_study(tmp_path, table.assign(drug="1,234"), data=SECTION, exposures=EXPOSURES)
    )
    assert all(
        words in message for words in ("date_order", "decimal_mark", "event_outside_observation")
    )


@pytest.mark.parametrize("line", ["900,1,500,33", "900,1,5,00,33,20,F"])
def test_a_row_whose_fields_may_have_slipped(tmp_path, line):
    clean = fitted(write_study(tmp_path, cases()))
    with (tmp_path / "study.csv").open("a") as file:
        file.write(line)
    assert "(row 122)" in refusal(write_study(tmp_path))
    assert_same_estimates(
        clean, fitted(write_study(tmp_path, data={"exclude_faults": ["ragged_row"]}))
    )


def test_a_record_of_nobody():
    doses = pd.DataFrame({"case": ["1", "002"], "vax": 100})
    exposures = {"vax": RISK["vax"] | {"table": {"file": doses}}}
    with pytest.raises(SccsError, match=r"leading zeros.*unknown_case"):
        SCCS(cases(), columns=COLUMNS, exposures=exposures)
    model = SCCS(cases(), columns=COLUMNS, exposures=exposures, exclude_faults=["unknown_case"])
    assert list(model.counts()["cases"]) == [120, 1]


def test_a_faulty_episode_takes_the_person_out_and_not_only_itself():
    table = pd.concat([cases(), cases().head(1).assign(vax="x")])
    model = SCCS(table, columns=COLUMNS, exposures=RISK, exclude_faults=["unreadable_value"])
    assert model.attrition()["people"].iloc[-1] == 119
