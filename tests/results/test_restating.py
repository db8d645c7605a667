"""The coverage of intervals that are rounded, or restated for a hidden count, summed exactly."""

import math

import pytest
import scipy

from sccs_core.estimation.status import estimate_fields
from sccs_core.models.conditional.fit import wald
from sccs_core.results.small_counts.hidden_counts import HiddenCounts
from sccs_core.results.small_counts.restating import can_be_restated, moved, restated
from sccs_core.study.sections.report import SmallCells


def coverages(events, share, hidden, policy):
    """Of the released and the exact interval, among the studies in which an estimate is shown."""
    shown = released = exact = 0
    for exposed in range(1, events):
        cells = {"risk": exposed, "baseline": events - exposed, "pre": hidden}
        names = {"event_type": "all", "exposure": "vax", "dose": "", "subgroup": "", "level": ""}
        names["cases"] = 999
        rows = [names | {"window": key, "kind": key, "events": n} for key, n in cells.items()]
        counts = HiddenCounts([names | {"events": events + hidden}], rows, policy)
        both = counts.estimate_counts.get(("all", "vax", "risk", "", "", ""))
        if both and can_be_restated(*both):
            odds = exposed / (events - exposed)
            row = estimate_fields(
                wald(math.log(odds), 1 / exposed + 1 / (events - exposed), 0.95), 1
            )
            chance, found = scipy.stats.binom.pmf(exposed, events, share), restated(row, *both)
            shown += chance
            released += chance * (found["lower"] <= share / (1 - share) <= found["upper"])
            exact += chance * (row["lower"] <= share / (1 - share) <= row["upper"])
    return released / shown, exact / shown


@pytest.mark.parametrize("policy", [SmallCells(minimum=11), SmallCells(minimum=8, round_to=5)])
def test_restated_intervals_keep_their_coverage(policy):
    found = [
        coverages(events, share, hidden, policy)
        for events, share in ((60, 0.4), (150, 0.2), (150, 0.6), (500, 0.2))
        for hidden in (0, 1, policy.minimum - 1)
    ]
    print("released and exact:", [(min(side), max(side)) for side in zip(*found, strict=True)])
    assert all(0.93 <= released <= 0.99 for released, _ in found)


def test_a_profile_interval_keeps_its_shape():
    row = {"log_ri": 1.0, "se": 0.3, "lower": math.exp(0.34), "upper": math.exp(1.54), "p": 0.004}
    found = moved(row)
    assert (found["ri"], found["se"]) == (2.7, 0.3)
    assert (found["lower"], found["upper"]) == pytest.approx((row["lower"], row["upper"]), rel=0.02)
    assert found["p"] == pytest.approx(row["p"], rel=0.2)
