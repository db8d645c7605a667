"""A diagnostic is one declaration, and the contributor's recipe for one works."""

import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from support import cases, code_blocks, write_study
from support.pair import controlled, outcome
from support.steps import NO_DEFAULTS, stored

from sccs_core.diagnostics import catalogue
from sccs_core.diagnostics.contract import ITEM_NAMES, Diagnostic, Plot
from sccs_core.report.checklist.items import anchor_of
from sccs_core.report.checklist.table import answer_of
from sccs_core.report.sections import assumptions
from sccs_core.report.sections.assumption_table import pair_checks
from sccs_core.report.sections.assumptions import assumption_details, figures_of
from sccs_core.report.sections.concerns import concerns
from sccs_core.study.sections import diagnostics as section
from sccs_core.wording.items import ITEMS

RARITY = catalogue.DIAGNOSTICS["rarity"]
RELEASE_RULES = ["blinding", "small_count_values", "small_count_figure"]
NUMBERS = ["value", "lower", "upper", "observed", "expected"]


@pytest.mark.parametrize("rule", RELEASE_RULES)
def test_a_diagnostic_cannot_be_declared_without_a_rule_for_release(rule):
    others = {key.name: getattr(RARITY, key.name) for key in fields(RARITY) if key.name != rule}
    with pytest.raises(TypeError, match=rule):
        Diagnostic(**others)


@pytest.mark.parametrize("key", [*RELEASE_RULES, "gate", "scale", "item", "name"])
def test_a_wrong_value_is_refused(key):
    with pytest.raises(ValueError, match=key):
        replace(RARITY, **{key: "show all"})


def test_declarations_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="cannot be a gate"):
        replace(RARITY, blinding="nothing")
    with pytest.raises(ValueError, match="same name"):
        catalogue.by_name(RARITY, replace(RARITY, title="Another"))
    with pytest.raises(ValueError, match="kind"):
        Plot("pie", "A caption")


def test_a_diagnostic_can_name_any_item_of_the_checklist():
    assert list(ITEMS) == ITEM_NAMES


def test_the_list_loads_no_library_that_a_fit_does_not():
    program = """
import sys, sccs_core.study.plan, sccs_core.estimation.formatting, sccs_core.estimation.stages
before = set(sys.modules)
import sccs_core.diagnostics.catalogue
print(*(name for name in set(sys.modules) - before))
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {name.partition(".")[0] for name in loaded} - sys.stdlib_module_names == {"sccs_core"}


@pytest.fixture
def register(monkeypatch):
    """Follows the recipe, with the code on its page, and any changes to the declaration."""
    blocks = code_blocks("docs/how-to/contributing.md", "python")
    (module,) = (block for block in blocks if "EARLY_EVENTS = " in block)
    (key,) = (block for block in blocks if block.startswith("early_events:"))
    names = dict(vars(section))
    exec(key, names)
    monkeypatch.setattr(section.Diagnostics, "early_events", names["early_events"], raising=False)
    exec(module, names)

    def add(**changes):
        diagnostic = replace(names["EARLY_EVENTS"], **changes)
        for listing in (catalogue.OF_PAIRS, catalogue.DIAGNOSTICS):
            monkeypatch.setitem(listing, diagnostic.name, diagnostic)
        return diagnostic

    return add


def with_early_events(table):
    """A third of the cases have their event on their first day."""
    return table.assign(event=table["event"].mask(table.index % 3 == 0, table["start"]))


def run_study(folder, **settings):
    return stored(write_study(folder, with_early_events(cases()), **NO_DEFAULTS, **settings))


def rows_of(study, table):
    return study.results[table].query("diagnostic == 'early_events'")


def answer_to(study, item):
    return study.results["checklist"].set_index("item").loc[item]


def test_the_recipe_gives_a_row_a_text_and_a_figure(tmp_path, register):
    register()
    study, table = run_study(tmp_path), with_early_events(cases())
    (row,) = rows_of(study, "diagnostics").to_dict("records")
    assert row["observed"] == (table["event"] - table["start"] < 30).sum()
    assert row["answer"] == answer_to(study, "R1")["answer"] == "concern"
    assert "Give author.ascertainment." in answer_to(study, "R1")["evidence"]
    assert answer_to(study, "R1")["link"] == "report.html#checks-r1"
    assert "A check raised a concern\\, which can bias" in concerns(study)
    text = assumption_details(study).replace("\\", "")
    text = text.partition("### R1. ")[2].partition("###")[0]
    assert "{#checks-r1}" in text
    assert "An excess of 2% of all events is tolerated." in text
    assert f"| {row['observed']} / {row['expected']:.1f} |" in text
    assert "![Events early in observation.](figures/check-early-events.svg)" in text
    assert (tmp_path / "figures" / "check-early-events.svg").stat().st_size


@pytest.mark.parametrize("rule", [{"blind": True}, {"small_cells": {"minimum": 5}}])
def test_the_recipes_numbers_are_withheld(tmp_path, register, rule):
    diagnostic = register()
    study = run_study(tmp_path, **rule)
    assert study.blinded == ("blind" in rule)
    assert list(rows_of(study, "diagnostics")["answer"]) == ["concern"]
    assert rows_of(study, "diagnostics")[NUMBERS].isna().all(axis=None)
    assert rows_of(study, "diagnostic_counts").empty
    assert not list(figures_of(study, diagnostic))


def test_a_diagnostic_shows_under_each_item(tmp_path, register, monkeypatch):
    register()
    study = run_study(tmp_path)
    rows = study.results["diagnostics"]
    monkeypatch.setattr(assumptions, "figures_of", lambda *_: ())
    for item in ITEMS:
        register(item=item)
        rows.loc[rows["diagnostic"] == "early_events", "item"] = item
        answer, evidence = answer_of(item, study.results, study.study)
        assert answer == "concern"
        assert "Excess events in the first 30 days" in evidence
        anchor, text = anchor_of(item), "\n".join(assumptions.item_section(study, item))
        assert f"{{#{anchor}}}" in text
        assert "Old events are often recorded when a patient registers." in text
        assert f"{{#tbl-{anchor}}}" in text


def test_a_study_of_pairs_has_the_recipes_check(tmp_path, register):
    register()
    rng = np.random.default_rng(0)
    outcomes = [with_early_events(outcome("a", 1, rng, 90)), outcome("b", 1, rng, 90)]
    pairs = [{"outcomes": ["a", "b"]}]
    study = stored(controlled(tmp_path, outcomes, pairs))
    assert list(rows_of(study, "diagnostics")["answer"] == "concern") == [True, False]
    assert answer_to(study, "R1")["answer"] == "concern"
    assert "by stated means | Excess events in the first 30 days | 1 |" in pair_checks(study)
    assert "Old events are often recorded when a patient registers." in assumption_details(study)
