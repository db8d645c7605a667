"""The interval builder against a count made day by day."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS

from sccs_core import SCCS
from sccs_core.design import cells

WINDOW_SETS = [
    {"pre": [-14, -1], "day 0": [0, 0], "risk": [1, 27]},
    {"pre": [-20, -3], "early": [0, 9], "on": [10, "end"], "after": ["end+1", "end+25"]},
    {"on": [0, "end-2"], "tail": ["end-1", "end+3"], "later": ["end+10", "open"]},
    {"risk": [3, 12], "long": [40, "open"]},
]
SEASONS = [(2, 10), (7, 1), (11, 30)]
CALENDAR = [date(2020, 3, 1), date(2020, 9, 15)]
AGES = [20, 21, 90, 170]


def day_of(bound, start, end):
    if isinstance(bound, int):
        return start + bound
    return 10**6 if bound == "open" else end + int(bound[3:] or 0)


def level_on(day, episodes, exposure):
    """The rule as the manual words it."""
    claims = []
    for dose, (start, end) in enumerate(sorted(episodes), start=1):
        for place, (name, (low, high)) in enumerate(exposure["windows"].items()):
            first, last = day_of(low, start, end), day_of(high, start, end)
            if exposure["clip_at_end"] and isinstance(low, int) and "end" not in str(high):
                last = min(last, end)
            kind = 0 if isinstance(high, int) and high < 0 else 1 if "end+" in str(low) else 2
            if first <= day <= last:
                rank = kind if exposure["overlap"] == "kind" else 0
                claims.append(((rank, start, end, first, place), name, dose))
    _, name, dose = max(claims, default=(0, "baseline", 0))
    return name, dose if exposure["doses"] == "separate" else 0


def random_study(seed):
    rng = np.random.default_rng(seed)
    exposures = {
        name: {
            "start": name,
            "end": f"{name}_end",
            "windows": WINDOW_SETS[rng.integers(len(WINDOW_SETS))],
            "overlap": str(rng.choice(["kind", "latest"])),
            "doses": str(rng.choice(["shared", "separate"])),
            "clip_at_end": bool(rng.integers(2)),
        }
        for name in "ab"
    }
    people = []
    for case in range(12):
        start = int(rng.integers(0, 100))
        end = start + int(rng.choice([0, 1, rng.integers(200)], p=[0.05, 0.05, 0.9]))
        days = rng.choice([start, end, *rng.integers(start, end + 1, 4)], rng.integers(1, 4))
        episodes = {
            name: {
                (int(first), int(first + rng.integers(0, 50)))
                for first in rng.integers(-8, 50, rng.integers(0, 6)) * 5
            }
            for name in "ab"
        }
        born = date(2019, 10, 1) + timedelta(int(rng.integers(300)))
        events = {int(day): str(rng.choice(["x", "y"])) for day in days}
        people.append((str(case), born, start, end, events, episodes))
    return exposures, people


def build(exposures, people):
    rows = [
        {"case": case, "born": born, "start": start, "end": end, "event": day, "type": kind}
        | dict(zip([name, f"{name}_end"], episode, strict=True))
        for case, born, start, end, events, episodes in people
        for day, kind in events.items()
        for name in "ab"
        for episode in episodes[name] or [(None, None)]
    ]
    return SCCS(
        pd.DataFrame(rows),
        columns=COLUMNS | {"birth": "born", "event_type": "type"},
        exposures=exposures,
        age={"cuts": AGES},
        season={"cuts": ["10 Feb", "Jul", "Nov 30"]},
        calendar={"cuts": CALENDAR},
    )


def day_by_day(exposures, people):
    found = {}
    for case, born, start, end, events, episodes in people:
        for kind in set(events.values()):
            for day in range(start, end + 1):
                today = born + timedelta(day)
                found[case, kind, day] = (
                    *level_on(day, episodes["a"], exposures["a"]),
                    *level_on(day, episodes["b"], exposures["b"]),
                    1 + sum(day >= cut for cut in AGES),
                    sum((today.month, today.day) >= cut for cut in SEASONS) or len(SEASONS),
                    1 + sum(today >= cut for cut in CALENDAR),
                )
    return found


@pytest.mark.parametrize("seed", range(40))
def test_every_day_has_the_levels_of_the_slow_rule(seed):
    exposures, people = random_study(seed)
    found, events = {}, Counter()
    for row in build(exposures, people).intervals().to_dict("records"):
        levels = [row.get(key, 0) for key in ("a", "a_dose", "b", "b_dose")]
        levels = (*levels, row["age"], row["season"], row["calendar"])
        assert row["days"] == row["last_day"] - row["first_day"] + 1
        events[row["case_id"], row["event_type"], levels] += row["events"]
        for day in range(row["first_day"], row["last_day"] + 1):
            assert (row["case_id"], row["event_type"], day) not in found
            found[row["case_id"], row["event_type"], day] = levels
    expected = day_by_day(exposures, people)
    assert found == expected
    assert +events == Counter(
        (case, kind, expected[case, kind, day])
        for case, _, _, _, case_episodes, _ in people
        for day, kind in case_episodes.items()
    )


@pytest.mark.parametrize("seed", range(8))
def test_cells_built_in_parts_hold_the_same_days(seed, monkeypatch):
    monkeypatch.setattr(cells, "STRATA_PER_BATCH", 3)
    exposures, people = random_study(seed)
    expected = Counter(
        (kind, name, levels[place], str(levels[place + 1] or ""))
        for (_, kind, _), levels in day_by_day(exposures, people).items()
        for name, place in (("a", 0), ("b", 2))
    )
    counts = build(exposures, people).counts().query("event_type != 'all' and person_days > 0")
    keys = counts[["event_type", "exposure", "window", "dose"]].itertuples(index=False, name=None)
    assert dict(zip(keys, counts["person_days"], strict=True)) == expected


@pytest.mark.parametrize(("overlap", "risk_days"), [("kind", 49), ("latest", 35)])
def test_a_close_dose_takes_risk_time_only_under_the_latest_rule(overlap, risk_days):
    data = pd.DataFrame({"case": [1], "start": 1, "end": 300, "event": 5, "d1": 100, "d2": 121})
    windows = {"pre": [-14, -1], "risk": [0, 27]}
    exposure = {"start": ["d1", "d2"], "windows": windows, "overlap": overlap}
    counts = SCCS(data, columns=COLUMNS, exposures={"v": exposure}).counts()
    assert counts.set_index("window")["person_days"]["risk"] == risk_days
