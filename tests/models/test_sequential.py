"""The sequential test, against stored answers and against a listing of every sequence."""

import json
import math
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from sccs_core.errors import SccsError
from sccs_core.models.sequential import (
    Limits,
    Spending,
    flat_design,
    signal_chances,
    spending_design,
    statistic,
)

ANSWERS = json.loads(Path(__file__).with_name("maxsprt.json").read_text())


def of_kind(kind):
    cases = [case for case in ANSWERS["cases"] if case["input"]["kind"] == kind]
    values = [pytest.param(case["input"], case["expected"], id=case["name"]) for case in cases]
    return pytest.mark.parametrize(("given", "expected"), values)


def near(value):
    return pytest.approx(value, rel=1e-7)


def limits_of(given):
    keys = ("max_events", "alpha", "min_risk_events", "rho")
    return Limits(**{key: given[key] for key in keys if key in given})


def flat(given):
    looks = given.get("looks", "every")
    return flat_design(limits_of(given), given["z"], None if looks == "every" else looks)


def spent(given):
    spending, events, risk_events = Spending(limits_of(given)), [], 0
    for look in given["looks"]:
        batch = [(z, risk + control) for z, risk, control in look]
        events, risk_events = events + batch, risk_events + sum(risk for _, risk, _ in look)
        boundary = spending.look(batch)
        ri, llr = statistic(events, risk_events)
        yield {
            "events": spending.events,
            "risk_events": risk_events,
            "expected_risk_events": spending.expected,
            "ri": "inf" if math.isinf(ri) else ri,
            "llr": llr,
            "alpha_target": spending.limits.target(spending.events),
            "alpha_spent": spending.alpha_spent,
            "boundary": boundary,
            "decision": spending.decision(risk_events),
        }


@of_kind("flat")
def test_a_flat_boundary_and_its_power(given, expected):
    critical_value, design = flat(given)
    performance = design.performance(given["true_ri"])
    assert list(design.boundaries) == expected["boundary"]
    assert critical_value == near(expected["critical_value"])
    assert design.alpha == near(expected["alpha_attained"])
    assert vars(performance) == near({name: expected[name] for name in vars(performance)})


@of_kind("spending")
def test_alpha_spending(given, expected):
    for look, answer in zip(spent(given), expected["looks"], strict=True):
        assert look == {
            name: near(value) if isinstance(value, float) else value
            for name, value in answer.items()
        }


@of_kind("statistic")
def test_the_statistic(given, expected):
    events = [(given["z"], given["risk_events"] + given["control_events"])]
    assert statistic(events, given["risk_events"])[1] == near(expected["llr"])


@pytest.mark.parametrize(
    ("refusal", "words"),
    list(zip(ANSWERS["refusals"], ["at least 5", "z must be", "rise", "withdrawn"], strict=True)),
)
def test_the_stored_refusals(refusal, words):
    given = refusal["input"]
    with pytest.raises(SccsError, match=words):
        flat(given) if given["kind"] == "flat" else list(spent(given))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 0.51}, "alpha"),
        ({"rho": math.inf}, "rho"),
        ({"z": math.nan}, "z must"),
        ({"max_events": 20.5}, "whole"),
        ({"min_risk_events": 0}, "whole"),
        ({"min_risk_events": 21}, "above max_events"),
        ({"looks": [5, 19]}, "last look"),
    ],
)
def test_the_other_refusals(change, words):
    with pytest.raises(SccsError, match=words):
        flat({"max_events": 20, "z": 1} | change)


@pytest.mark.parametrize("ri", [1, 3])
def test_the_recursion_agrees_with_a_listing_of_every_sequence(ri):
    batches = [[(0.7, 1), (4, 3)], [], [(2, 2), (9, 1)], [(1.5, 4)]]
    spending = Spending(Limits(11, alpha=0.2))
    boundaries = [spending.look(batch) for batch in batches]
    z = np.array([z for batch in batches for z, count in batch for _ in range(count)])
    outcomes = np.array(list(product((0, 1), repeat=len(z))))
    chances = np.where(outcomes, ri / (ri + z), z / (ri + z)).prod(axis=1)
    crossed = outcomes.cumsum(axis=1)[:, [3, 3, 6, 10]] >= [bound or 99 for bound in boundaries]
    first = crossed & (crossed.cumsum(axis=1) == 1)
    assert [bound is None for bound in boundaries] == [False, True, False, False]
    np.testing.assert_allclose(signal_chances(batches, boundaries, ri), chances @ first, atol=1e-14)
    assert ri != 1 or spending.alpha_spent == pytest.approx(chances @ crossed.any(axis=1))


def test_a_chance_that_equals_alpha_can_signal():
    limits = Limits(5, alpha=1 / 32)
    assert flat_design(limits, 1)[1].boundaries[-1] == 5
    assert spending_design(limits, 1, [5]).boundaries == [5]


def test_a_long_design_spends_nearly_all_of_alpha():
    assert 0.0495 < flat_design(Limits(1000), 2)[1].alpha <= 0.05
