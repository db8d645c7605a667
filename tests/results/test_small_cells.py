"""No hidden count can be had from what is shown."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import COLUMNS, RISK, cases, refusal, sccs, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.layouts import sections
from sccs_core.results.release.rules import without_small_cells
from sccs_core.results.storage import as_table, combined
from sccs_core.study.sections.report import SmallCells

WINDOWS = {"pre": [-14, -1], "a": [0, 6], "b": [7, 27]}
DESIGN = {
    "data": {"columns": COLUMNS | {"event_type": "type"}},
    "exposures": {"vax": RISK["vax"] | {"windows": WINDOWS}},
    "age": {"cuts": [45, 250]},
}


def uneven_cases(seed):
    rng = np.random.default_rng(seed)
    table = cases(int(rng.choice([9, 40, 150, 900])), seed)
    return table.assign(type=rng.choice([1, 2, 3], len(table), p=rng.dirichlet([0.6] * 3)))


def true_cells(table):
    since = table["event"] - table["vax"]
    window = np.select(
        [since.between(*days) for days in WINDOWS.values()], list(WINDOWS), "baseline"
    )
    labels = [table["type"].astype(str), window, np.digitize(table["event"], [45, 250])]
    every = [sorted(set(labels[0])), [*WINDOWS, "baseline"], range(3)]
    cells = table.groupby(labels).size().reindex(pd.MultiIndex.from_product(every), fill_value=0)
    return cells.rename_axis(["event_type", "window", "group"]).reset_index(name="events")


def counts_in(study, cells):
    """Each count of events that a table has a place for: its cells, and what stands there."""
    time = study.table("time_effects")
    time = time.assign(group=time.groupby(["model", "event_type"]).cumcount())
    for rows in (*map(study.table, ("cases", "counts", "estimates")), time):
        for row in rows.to_dict("records"):
            keys = [
                key for key in ("event_type", "window", "group") if row.get(key, "all") != "all"
            ]
            yield (cells[keys] == [row[key] for key in keys]).all(axis=1), row["events"]
    # Everyone has one event and the whole of window a, so these count the type's events too.
    for rows in map(study.table, ("counts", "estimates")):
        for row in rows.query("window == 'a' and event_type != 'all'").to_dict("records"):
            yield cells["event_type"] == row["event_type"], (row["person_days"] or np.nan) / 7
            yield cells["event_type"] == row["event_type"], row.get("cases")
    for events in study.table("attrition")["events"]:
        yield cells["events"] >= 0, events


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 7])
def test_linear_programming_cannot_pin_down_a_small_count(tmp_path, seed):
    table = uneven_cases(seed)
    cells = true_cells(table)
    study = stored(
        write_study(tmp_path, table, small_cells="minimum_count", **DESIGN, **NO_DEFAULTS)
    )
    places = [(mask.to_numpy(float), shown) for mask, shown in counts_in(study, cells)]
    known = [(mask, shown) for mask, shown in places if not pd.isna(shown)]
    assert all(shown == mask @ cells["events"] and not 0 < shown < 11 for mask, shown in known)
    equations = (
        {"A_eq": [mask for mask, _ in known], "b_eq": [shown for _, shown in known]}
        if known
        else {}
    )
    small = {tuple(mask) for mask, _ in places if 0 < mask @ cells["events"] < 11}
    assert small
    for mask in map(np.array, small):
        least, most = (linprog(sign * mask, **equations) for sign in (1, -1))
        assert least.fun < 0.5
        assert most.status == 3 or -most.fun > 10.5


def test_small_steps_of_the_attrition_are_hidden():
    people, records = [200, 197, 197, 150, 146], [None, 3, 40, 47, 4]
    rows = pd.DataFrame({"step": list("abcde"), "people": people, "records": records})
    results = combined([("primary", {"attrition": rows.assign(events=people, days=9_000)})])
    shown = without_small_cells(results, SmallCells(minimum=11))["attrition"]
    assert list(shown["people"].fillna(-1)) == [-1, 197, 197, -1, 146]
    assert list(shown["records"].fillna(-1)) == [-1, -1, 40, -1, -1]
    assert list(shown["days"].isna()) == list(shown["people"].isna())


def test_bins_are_merged_and_rounded():
    bins = pd.DataFrame({"first": range(6), "last": range(6), "observed": [3, 0, 9, 22, 14, 2]})
    bins = bins.assign(event_type="all", diagnostic="heaping", expected=1.0)
    results = combined([]) | {"diagnostic_counts": as_table("diagnostic_counts", bins)}
    shown = without_small_cells(results, SmallCells(minimum=11))["diagnostic_counts"]
    assert shown[["first", "last", "observed", "expected"]].to_numpy().tolist() == [
        [0, 2, 15, 3],
        [3, 3, 20, 1],
        [4, 5, 15, 2],
    ]


@pytest.fixture(scope="module")
def rounded(tmp_path_factory):
    table = cases(900).assign(type=lambda rows: 1 + (rows["case"] % 14 == 0))
    folder = tmp_path_factory.mktemp("rounded")
    return stored(write_study(folder, table, small_cells="redact_and_round", **DESIGN))


def test_every_count_that_is_shown_is_rounded_and_not_small(rounded):
    seen = 0
    for table in rounded.results.values():
        for name in {"people", "cases", "events", "records", "observed"} & set(table):
            shown = table[name].dropna()
            assert ((shown % 5 == 0) & ~shown.between(1, 7)).all()
            seen += len(shown)
    assert seen > 100
    assert rounded.results["influence"].empty


def test_an_estimate_on_few_events_is_hidden_wherever_it_would_stand(rounded):
    rows = rounded.headline().set_index(["event_type", "window"])
    assert (rows["status"]["1", "a"], rows["status"]["2", "a"]) == ("ok", "suppressed")
    common = rounded.table("estimates").query("model == 'common'").set_index("window")
    assert common["status"]["a"] == "suppressed"
    for name, column in [("sensitivity", "change"), ("attributable", "attributable")]:
        small_window = rounded.results[name].query("event_type == '2' and window == 'a'")
        assert len(small_window)
        assert small_window[column].isna().all()
    text = "\n\n".join(sections(rounded))
    assert "Counts from 1 to 7 are hidden" in text
    assert not re.search(r"\bnan\b|NA\\>", text)


def test_a_study_of_a_few_cases_has_a_report_without_numbers(tmp_path):
    study = stored(write_study(tmp_path, cases(7), small_cells={"minimum": 8}, **NO_DEFAULTS))
    assert "No number is shown" in next(iter(list(sections(study))))
    assert study.results["estimates"]["ri"].isna().all()


def test_the_commands_hide_the_same_counts(rounded):
    path = rounded.folder / "study.yaml"
    shown = pd.read_csv(io.StringIO(sccs("fit", path, "--csv").stdout))
    assert list(shown["status"]) == list(rounded.table("estimates")["status"])
    assert re.search(r"(?m)^ +2 +65 +65 ", sccs("check", path).stdout)
    exported = sccs("profile", path, "--site", "North", "--output", rounded.folder / "p.json")
    assert (exported.exit_code, "small_cells" in exported.stderr) == (2, True)


def test_an_unknown_preset_is_refused(tmp_path):
    assert "redact_and_round" in refusal(write_study(tmp_path, cases(), small_cells=5))
