"""The appendix adds to the main text, and neither repeats nor contradicts it."""

import re
import shutil

import pytest
import yaml

from sccs_core.report.sections.assumption_table import NOT_NEEDED, Standing
from sccs_core.report.sections.assumptions import _reconciled
from sccs_core.study.sections.report import Author
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from tests.support.steps import report_text, stored

CHOICES = {"purpose": "confirmatory", "event_rules_out_exposure": False, "no_estimate_seen": True}
HEADINGS = {
    "authorisation_holder": "Marketing authorisation holder",
    "investigators": "Investigators",
    "milestones": "Milestones",
    "rationale": "Rationale and background",
    "question": "Research question and objectives",
    "windows": "Research methods",
    "ascertainment": "Results",
    "confounding": "Other analyses",
    "other_designs": "Other analyses",
    "discussion": "Discussion",
    "conclusion": "Conclusion",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory, pytestconfig):
    """The first release's study as a safety study, with all that an author can write."""
    folder, source = tmp_path_factory.mktemp("appendix"), pytestconfig.rootpath / "tests/stored/1"
    shutil.copy(source / "study.csv", folder)
    keys = yaml.safe_load((source / "study.yaml").read_text())
    keys["author"] = {key: f"My words on {key}." for key in HEADINGS} | CHOICES
    assert keys["author"].keys() == Author.model_fields.keys()
    (folder / "study.yaml").write_text(yaml.safe_dump(keys | {"report": {"layout": "pass"}}))
    return stored(folder / "study.yaml")


@pytest.fixture(scope="module")
def text(study):
    return report_text(study)


def table_of(text, name):
    return text.partition(f"{{#tbl-{name}}}")[0].rpartition("{.table-box}")[2]


def test_the_authors_words_stand_under_the_headings_of_a_safety_study(text):
    sections = {part.partition(" {#")[0]: part for part in re.split(r"(?m)^## ", text)}
    for key, heading in HEADINGS.items():
        assert f"My words on {key}." in sections[heading], key
    assert "not been written yet" not in text


def test_the_counts_add_cases_and_tests_to_the_main_table(study, text):
    counts = table_of(text, "counts")
    assert "| Window | Cases | p | Adjusted p |" in counts
    for adjusted in study.table("multiplicity")["adjusted_p"]:
        assert f"| {numbers.p_value(adjusted)} |\n" in counts
    assert "{#tbl-multiplicity}" not in text


def test_each_estimate_of_an_authors_analysis_is_given_once(study, text):
    details = text.partition("{#sensitivity-details}")[2].partition("{#checklist}")[0]
    rows = study.headline("estimates", "longer").query("status == 'ok'")
    assert len(rows) == 4
    for row in rows.itertuples():
        assert details.count(numbers.with_limits(numbers.ratio(row.ri), row.lower, row.upper)) == 1


def test_the_checklist_answers_every_item(text):
    assert re.findall(r"(?m)^\| \[(\w+)\]", table_of(text, "checklist")) == list(ITEMS)


def test_a_concern_about_later_events_is_told_from_one_about_the_estimates():
    answer, evidence = _reconciled("concern", "Excess short gaps.", Standing("A5", NOT_NEEDED))
    assert answer == "concern (not needed)"
    assert evidence.startswith("Only first events were analysed")
    assert _reconciled("concern", "", Standing("A5", "concern")) == ("**concern**", "")
