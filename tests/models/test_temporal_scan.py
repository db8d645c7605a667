"""The scan statistic against its reference answers, and against a slow and obvious search."""

import json
import math
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from sccs_core.errors import SccsError
from sccs_core.models.temporal_scan import EventDays, find_cluster
from sccs_core.study.sections.scan import Scan
from sccs_core.study.validation import validate

REFERENCE = json.loads(Path(__file__).with_name("temporal-scan.json").read_text())


def scan_of(given, replicates=9999):
    keys = {key: given[key] for key in given.keys() & Scan.model_fields}
    scan = validate(Scan, keys | {"days": given["range"]}, "scan")
    first, last = scan.days
    ends = np.array(given.get("last_eligible_day", [last] * len(given["events"])))
    weights = (np.arange(first, last + 1) <= ends[:, None]) * np.array(given.get("rate_by_day", 1))
    days = EventDays.of(np.array(given["events"]) - first, weights)
    windows = np.array(list(scan.windows())) - first
    rng = np.random.default_rng(1)
    return len(windows), find_cluster(days, windows, scan.min_events, replicates, rng)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_the_reference_answers(case):
    answer, replicates = case["expected"], 49_999
    windows, cluster = scan_of(case["input"], replicates)
    assert windows == answer["windows"]
    if answer["cluster"] is None:
        assert cluster is None
        return
    assert [cluster.first + 1, cluster.last + 1] == answer["cluster"]
    assert cluster.events == answer["events"]
    for name in ("expected", "ratio", "llr"):
        assert getattr(cluster, name) == pytest.approx(float(answer[name]), rel=1e-6)
    p = answer["p"]
    assert cluster.p == pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / replicates) + 0.002)


MESSAGES = {
    "longer than half the range": "more than half of days.*Give at most 5",
    "event on a day of weight 0": "day of weight 0.*Check",
    "range runs backwards": r"ends before it starts. Write \[1, 5\]",
}


@pytest.mark.parametrize("refusal", REFERENCE["refusals"], ids=lambda refusal: refusal["why"])
def test_the_reference_refusals(refusal):
    with pytest.raises(SccsError, match=MESSAGES[refusal["why"]]):
        scan_of(refusal["input"])


def highest_score(days, chances, windows):
    best, total = 0, len(days)
    for first, last in windows:
        seen, due = sum(first <= day <= last for day in days), chances[:, first : last + 1].sum()
        if seen > due + 1e-9 and seen >= 2:
            rest = (total - seen) * math.log((total - seen) / (total - due)) if seen < total else 0
            best = max(best, seen * math.log(seen / due) + rest)
    return best


def test_the_p_value_is_that_of_every_outcome_with_gaps_and_shared_distributions():
    # Four events share a multinomial draw, two are drawn alone, and one has a single day.
    weights = np.array(
        [[0, 1, 2, 0, 0, 1]] * 4 + [[1, 1, 0, 0, 3, 1], [0, 0, 1, 1, 1, 0], [0, 0, 0, 1, 0, 0]]
    )
    chances, days = weights / weights.sum(axis=1, keepdims=True), [1, 1, 1, 2, 0, 2, 3]
    windows = [(first, last) for first in range(6) for last in range(first, min(first + 3, 6))]
    score = highest_score(days, chances, windows)
    p = sum(
        chances[range(7), outcome].prod()
        for outcome in product(*map(np.flatnonzero, weights))
        if highest_score(outcome, chances, windows) >= score - 1e-9
    )
    event_days, rng = EventDays.of(np.array(days), weights), np.random.default_rng(1)
    cluster = find_cluster(event_days, np.array(windows), 2, 199_999, rng)
    assert cluster.llr == pytest.approx(score)
    assert cluster.p == pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / 199_999))


def test_the_p_value_is_never_below_one_in_the_replicates_and_the_data():
    _, cluster = scan_of({"range": [1, 20], "events": [3, 4] * 20}, replicates=99)
    assert cluster.p == 0.01
