"""The appendix adds to the main text, and neither repeats nor contradicts it."""

import re
import shutil

import pytest
import yaml

from sccs_core.diagnostics.answers import DEPARTS, TOO_WIDE
from sccs_core.report.sections.assumption_table import INCONCLUSIVE, NOT_NEEDED, Standing
from sccs_core.report.sections.checklist import _for_the_reader, _reconciled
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


def test_an_authors_analysis_has_every_estimate_in_its_own_table(study, text):
    details = table_of(text, "analysis-1")
    rows = study.headline("estimates", "longer").query("status == 'ok'")
    assert len(rows) == 4
    for row in rows.itertuples():
        assert numbers.with_limits(numbers.ratio(row.ri), row.lower, row.upper) in details


def test_the_checklist_answers_every_item(text):
    assert re.findall(r"(?m)^\| \[(\w+)\]", table_of(text, "checklist")) == list(ITEMS)


def test_a_concern_about_later_events_is_told_from_one_about_the_estimates():
    standing = Standing("A5", NOT_NEEDED)
    assert _reconciled("concern", standing) == "concern (not needed)"
    assert _for_the_reader("Excess short gaps.", standing).startswith("Only first events were")
    assert _reconciled("concern", Standing("A5", "concern")) == "concern"


def test_an_inconclusive_item_has_one_reason_and_no_prompt():
    stored_evidence = f"First: 1.2. {DEPARTS} {TOO_WIDE} Second: 0.9. {TOO_WIDE} Give author.a_b."
    assert _for_the_reader(stored_evidence, Standing("A7", INCONCLUSIVE)) == (
        "First: 1.2. Second: 0.9. The data depart from the assumption, but are too few to tell "
        "whether that matters."
    )


def test_no_row_of_the_appendix_has_a_hole_and_nothing_prompts_the_author(text):
    appendix = text.partition("{#appendix}")[2]
    rows = [line for line in appendix.splitlines() if line.startswith("| ")]
    # A row in bold heads a group.
    assert [row for row in rows if "|  |" in row and not row.startswith("| **")] == []
    assert not re.search(r"\b(Give|Name|Set) \w+\.\w", appendix)
