"""The checklist, and the report around it."""

import re
from typing import get_args

import pytest
from support import RISK, cases, write_study
from support.fault import without_defaults
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.layouts import sections
from sccs_core.study.sections.sensitivity import Remedy

ITEMS = [f"A{number}" for number in range(1, 9)] + [f"R{number}" for number in range(1, 17)]
AUTHOR = {
    "purpose": "confirmatory",
    "ascertainment": "From linked records.",
    "windows": "From earlier trials.",
    "confounding": "None is known.",
    "other_designs": "None.",
}


@pytest.fixture(scope="module")
def minimal(tmp_path_factory):
    """Columns, one risk window and age cuts."""
    folder = tmp_path_factory.mktemp("minimal")
    return stored(write_study(folder, cases(400), age={"cuts": [250]}))


def checklist_of(study):
    return study.results["checklist"].set_index("item")


def test_a_minimal_study_answers_every_item(minimal):
    rows = checklist_of(minimal)
    assert list(rows.index) == ITEMS
    assert rows["evidence"].str.len().gt(0).all()
    assert rows.query("answer == 'not assessed'")["evidence"].str.contains("lacks|needs").all()
    wanted = rows.query("answer == 'needs the author'")["evidence"].str.extract(r"author\.(\w+)")
    assert set(wanted[0]) >= set(AUTHOR)
    assert "pre_exposure" in set(minimal.results["sensitivity"]["analysis"])
    for name in ("diagnostics", "diagnostic_counts", "influence", "attributable", "cross_check"):
        assert len(minimal.results[name])


def test_every_item_links_to_a_heading_and_no_section_is_empty(minimal):
    text = "\n\n".join(sections(minimal))
    anchors = set(re.findall(r"(?m)^#+ .*\{#(.*)\}$", text))
    assert {link.partition("#")[2] for link in checklist_of(minimal)["link"]} <= anchors
    assert not re.search(r"(?m)^(#+) .*\n\n(?!\1#)#", text)
    assert set(re.findall(r"@((?:fig|tbl)-[\w-]*\w)", text)) <= set(re.findall(r"#([\w-]+)", text))


def test_the_authors_words_answer_their_items(tmp_path):
    author = AUTHOR | {"event_rules_out_exposure": True}
    rows = checklist_of(stored(write_study(tmp_path, cases(), author=author, **NO_DEFAULTS)))
    assert set(rows["answer"][["R1", "R2", "R4", "R7", "R16"]]) == {"met"}
    assert "From linked records." in rows["evidence"]["R1"]
    assert rows["answer"]["A2"] == "concern"


def test_an_exposure_without_doses_holds_up_neither_r8_nor_r15(tmp_path):
    rows = checklist_of(stored(without_defaults("r8-not-assessed", tmp_path)))
    assert list(rows["answer"][["R8", "R15"]]) == ["met", "met"]
    assert "no doses of positive test" in rows["evidence"]["R15"]


def test_r15_waits_for_the_doses_of_a_second_vaccine(tmp_path):
    table = cases().assign(first=100, second=200)
    exposures = RISK | {"other": {"start": ["first", "second"], "windows": {"risk": [0, 27]}}}
    settings = {"exposures": exposures, "denominators": {"doses": {"vax": 9000}}} | NO_DEFAULTS
    row = checklist_of(stored(write_study(tmp_path, table, **settings))).loc["R15"]
    assert (row["answer"], "denominators.doses.other" in row["evidence"]) == ("not assessed", True)


@pytest.mark.parametrize(
    ("first_dose_day", "remedy", "answer"),
    [
        (0, "from_exposure", "met"),
        (0, None, "not assessed"),
        # These few cases have little baseline time after their dose.
        (380, "from_exposure", "not assessed"),
    ],
)
def test_a2_is_met_only_if_its_remedy_rules_out_a_bias(tmp_path, first_dose_day, remedy, answer):
    skip = [name for name in get_args(Remedy) if name != remedy]
    settings = {"author": {"event_rules_out_exposure": False}, "sensitivity": {"skip": skip}}
    table = cases(3000).assign(start=30, end=449).query(f"vax >= {first_dose_day}")
    study = stored(write_study(tmp_path, table, **settings))
    probe = study.results["diagnostics"].set_index("diagnostic")["answer"]["later_exposure"]
    assert (probe, checklist_of(study)["answer"]["A2"]) == ("met", answer)


def test_a_concern_stands_on_page_one(tmp_path):
    table = cases(300)
    table["end"] = table["end"].mask(table["case"] <= 100, table["event"])
    study = stored(write_study(tmp_path, table, **NO_DEFAULTS))
    assert checklist_of(study)["answer"]["A4"] == "concern"
    assert "Observation often ends on the day of the event" in next(sections(study))


def test_the_safety_study_layout_has_the_regulators_headings(tmp_path):
    settings = {"report": {"layout": "pass"}, "author": {"milestones": "Began in May."}}
    text = "\n\n".join(sections(stored(write_study(tmp_path, cases(), **settings, **NO_DEFAULTS))))
    assert re.findall(r"(?m)^## (.*) \{", text)[:9] == [
        "Abstract",
        "Marketing authorisation holder",
        "Investigators",
        "Milestones",
        "Rationale and background",
        "Research question and objectives",
        "Amendments and updates",
        "Research methods",
        "Results",
    ]
    assert "`author.investigators`" in text
    assert "`author.milestones`" not in text
