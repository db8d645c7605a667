"""The checklist on simulated studies, with a violation planted and without."""

import pandas as pd
import pytest
from support import ROOT, write_study

from sccs_core.errors import SccsError
from sccs_core.simulation import route
from sccs_core.simulation.performance import answer_rates
from sccs_core.simulation.replicates import run_checklists
from sccs_core.simulation.simulator import Simulator
from sccs_core.study.plan import PRIMARY, load_plan

ITEMS = ["A1", "A2", "A3", "A4", "A5", "A7"]


def first_answers(name, items):
    plan = load_plan(ROOT / f"config/validation/checklist-{name}.yaml")
    simulator = Simulator(plan)
    return [route.answer(plan[PRIMARY], simulator.tables(number), items) for number in (1, 2, 3)]


@pytest.mark.parametrize("item", ITEMS)
def test_a_planted_violation_is_a_concern(item):
    assert first_answers(item.lower(), [item]) == [{item: "concern"}] * 3


def test_a_sound_study_raises_none():
    answers = pd.DataFrame(first_answers("sound", ITEMS))
    assert answers.mode().iloc[0].to_dict() == dict.fromkeys(ITEMS, "met")
    assert not (answers == "concern").any(axis=None)


@pytest.mark.parametrize(
    ("simulation", "sizes"),
    [
        ({"cases": 400}, [400, 300, 100]),
        ({"cases": 300}, [300, 100]),
        ({"people": 900, "events": {"rate": 0.1}}, [900]),
    ],
)
def test_smaller_studies_are_counted_too(tmp_path, monkeypatch, simulation, sizes):
    monkeypatch.setattr(route, "answer", lambda _, tables, items: {"A4": len(*tables.values())})
    validation = {"criteria": [{"measure": "concern", "item": "A4", "max": 0.1}]}
    plan = load_plan(write_study(tmp_path, simulation=simulation, validation=validation))
    rows = run_checklists(plan, [1])
    assert list(rows["size"]) == sizes
    assert list(rows["answer"]) == sizes or "people" in simulation


def test_rates_hold_every_answer_and_start_with_the_largest_size():
    given = {"size": [100] * 4 + [300] * 4, "answer": ["met"] * 5 + ["concern"] * 3, "item": "A1"}
    rates = answer_rates(pd.DataFrame(given))
    assert list(rates["share"]) == [0.75, 0, 0, 0.25, 0, 0, 0, 0, 1, 0]
    assert list(rates.iloc[0]) == [300, "A1", "concern", 4, 0.75, pytest.approx(3**0.5 / 8)]


@pytest.mark.parametrize(
    ("criterion", "said"),
    [
        ({"measure": "concern"}, "both or neither"),
        ({"measure": "bias", "item": "A1"}, "both or neither"),
        ({"measure": "concern", "item": "A1", "window": "risk"}, "one answer"),
    ],
)
def test_a_concern_is_of_one_whole_item(tmp_path, criterion, said):
    with pytest.raises(SccsError, match=said):
        load_plan(write_study(tmp_path, validation={"criteria": [criterion | {"max": 0.1}]}))
