"""No hidden count follows from a study's estimates, within one analysis or across them all."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, ROOT, write_study
from support.steps import description_of, report_text, stored

from sccs_core.analysis.sensitivity.choice import analyses_table, choose_analyses
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import describe, fit_all_types
from sccs_core.report.sections.characteristics import characteristics
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release import for_release
from sccs_core.results.storage import as_table, combined
from sccs_core.study.plan import PRIMARY, load_plan

DOSE, DAYS, MINIMUM = 100, 365, 11
WINDOWS = {"pre": [-14, -1], "early": [0, 13], "late": [14, 41]}
FIRST_DAYS = {"pre": -14, "early": 0, "late": 14, "baseline": 200}
ANSWERS = {"diagnostics", "checklist"}
REDRAWING = ["pre_exposure", "split_windows", "washout", "shorter_windows", "longer_windows"]
REDRAWING += ["day_0_apart", "first_events"]


def run(path, remedies=REDRAWING):
    """The exact tables, the released ones, and the study of each analysis."""
    plan = load_plan(path)
    analyses = choose_analyses(plan, format_data(plan[PRIMARY]).series)
    analyses = [
        analysis
        for analysis in analyses
        if analysis.study and (not analysis.default or analysis.default.name in remedies)
    ]
    parts = [(PRIMARY, {"analyses": analyses_table(analyses)})]
    for analysis in analyses:
        data = format_data(analysis.study)
        parts.append((analysis.name, describe(data) | fit_all_types(data)))
    exact, studies = combined(parts), {analysis.name: analysis.study for analysis in analyses}
    return exact, for_release(exact, plan, overridden=False), studies


def on_days(since_dose, **columns):
    """Everyone has the same follow-up, so an exact estimate gives its counts exactly."""
    table = pd.DataFrame({"event": DOSE + np.asarray(since_dose), **columns})
    return table.assign(case=np.arange(len(table)), start=1, end=DAYS, vax=DOSE)


def study_file(folder, table, windows, **settings):
    exposures = {"vax": {"start": "vax", "windows": windows} | settings.pop("exposure", {})}
    settings = {"small_cells": "minimum_count", "exposures": exposures} | settings
    return write_study(folder, table, **settings)


def shown_analyses(released):
    rows = released["estimates"]
    return set(rows["analysis"][rows["ri"].notna()])


def released_from(folder, counts, grouping, rules="minimum_count"):
    """`counts` has the events of each group and window."""
    cells = [cell for cell, count in counts.items() for _ in range(count)]
    table = on_days(
        [FIRST_DAYS[window] for _, window in cells], group=[group for group, _ in cells]
    )
    settings = {
        "types": {"data": {"columns": COLUMNS | {"event_type": "group"}}},
        "subgroups": {"exposure": {"by": ["group"]}},
    }.get(grouping, {})
    return run(study_file(folder, table, WINDOWS, small_cells=rules, **settings), ())[1]


def assert_same(released, other):
    for name, table in released.items():
        pd.testing.assert_frame_equal(table, other[name], obj=name, check_exact=True)


@pytest.mark.parametrize("seed", range(9))
def test_another_small_count_gives_the_same_tables(tmp_path, seed):
    rng, grouping = np.random.default_rng(seed), (None, "types", "subgroups")[seed % 3]
    counts = {
        (group, window): int(rng.integers(*((45, 200) if window == "baseline" else (11, 60))))
        for group in ("ab" if grouping else "a")
        for window in FIRST_DAYS
    }
    small, found = ("a", str(rng.choice(list(WINDOWS)))), []
    for count in (1, int(rng.integers(2, 10)), 10):
        moved = {small: count, ("a", "baseline"): counts["a", "baseline"] - count}
        found.append(released_from(tmp_path, counts | moved, grouping))
        assert_same(found[0], found[-1])
    rows = found[0]["estimates"]
    assert list(rows["ri"].notna()) == [
        row.window != small[1] or row.event_type == "b" or row.subgroup == "group=b"
        for row in rows.itertuples()
    ]


@pytest.mark.parametrize("grouping", ["types", "subgroups"])
def test_another_small_total_gives_the_same_tables(tmp_path, grouping):
    counts = {(group, window): 25 for group in "ab" for window in FIRST_DAYS}
    found = [
        released_from(
            tmp_path, counts | {("a", "baseline"): 90 - total, ("c", "baseline"): total}, grouping
        )
        for total in (2, 9)
    ]
    assert_same(*found)
    assert found[0]["estimates"]["ri"].notna().sum() >= 2 * len(WINDOWS)


def with_hidden_day(hidden):
    """Day 0 has `hidden` events that would otherwise be at baseline."""
    days = [0] * hidden + [200] * (90 - hidden) + [-50] * 40 + [-20] * 25 + [-5] * 20
    return on_days(days + [5] * 30 + [20] * 25 + [35] * 20 + [50] * 15)


DAY_0_APART = {"day 0": [0, 0], "risk": [1, 28]}
UNEXPOSED = on_days([200] * 300).assign(case=lambda rows: rows["case"] + 1_000, vax=np.nan)


def test_a_study_with_a_small_window_keeps_all_that_does_not_depend_on_its_count(tmp_path):
    found, skip = [], ["smooth_age", "semiparametric", "smooth_exposure", "firth", "more_groups"]
    settings = {"sensitivity": {"skip": skip}, "denominators": {"doses": {"vax": 10**6}}}
    figures = []
    for hidden in (2, 9):
        study = stored(study_file(tmp_path, with_hidden_day(hidden), DAY_0_APART, **settings))
        found.append({name: study.results[name] for name in study.results.keys() - ANSWERS})
        assert "for the middle of its range" in report_text(study)
        figures.append({file.name: file.read_bytes() for file in tmp_path.glob("figures/*")})
    assert_same(*found)
    assert "sensitivity-1.csv" in figures[0]
    assert figures[0] == figures[1]
    redrawing_others = {"pre_exposure", "split_windows", "washout", "longer_windows"}
    assert shown_analyses(found[0]) >= {PRIMARY, *redrawing_others}
    assert found[0]["attributable"]["per_million"].notna().tolist() == [False, True]


def test_a_large_study_with_a_small_window_keeps_its_verdicts(tmp_path):
    days = np.random.default_rng(1).integers(1, DAYS + 1, 2_000) - DOSE
    table = on_days([0] * 3 + list(days[days != 0]))
    others = [name for name in DEFAULTS if name not in ("washout", "pre_exposure")]
    study = stored(study_file(tmp_path, table, DAY_0_APART, sensitivity={"skip": others}))
    rows = study.results["sensitivity"].query("window == 'risk'")
    assert rows["verdict"].tolist() == ["agrees"] * 2
    assert rows[["change_lower", "change_upper"]].isna().all(axis=None)


def test_unexposed_cases_do_not_dilute_the_count_that_is_hidden(tmp_path):
    """The window's cases are shown, so a reader can take the unexposed ones off the total."""
    tables = [pd.concat([with_hidden_day(hidden), UNEXPOSED]) for hidden in (1, 10)]
    found = [run(study_file(tmp_path, table, DAY_0_APART))[1] for table in tables]
    assert_same(*found)
    assert found[0]["counts"]["cases"].max() == len(with_hidden_day(1))
    assert {PRIMARY, "washout"} <= shown_analyses(found[0])


def test_the_counts_of_age_groups_do_not_tell_the_baseline_of_a_window(tmp_path):
    """With one age at exposure, the estimate rests on the baseline of one group alone."""
    path = study_file(tmp_path, with_hidden_day(4), DAY_0_APART, age={"cuts": [DOSE + 100]})
    released = run(path, ())[1]
    assert released["estimates"]["ri"].notna().any()
    assert released["time_effects"][["events", "ri"]].isna().all(axis=None)


def test_the_cases_of_two_brands_do_not_tell_their_baselines(tmp_path):
    other = on_days([0] * 20 + [5] * 40 + [200] * 90).rename(columns={"vax": "other"})
    table = pd.concat([with_hidden_day(4), other.assign(case=other["case"] + 1_000)])
    exposures = {name: {"start": name, "windows": DAY_0_APART} for name in ("vax", "other")}
    released = run(study_file(tmp_path, table, {}, exposures=exposures), ())[1]
    assert released["estimates"]["ri"].notna().tolist() == [False, True, True, True]
    assert released["counts"][["cases", "person_days"]].isna().all(axis=None)


@pytest.mark.parametrize("windows", [DAY_0_APART, {"risk": [1, 28]}])
def test_windows_that_together_cover_all_but_a_few_events_are_not_all_shown(tmp_path, windows):
    """The total less the windows of two analyses would leave the events of day 0."""
    analyses = {
        name: {"exposures": {"vax": {"windows": windows | {name: days}}}}
        for name, days in (("before", [-DOSE, -1]), ("after", [29, DAYS]))
    }
    released = run(study_file(tmp_path, with_hidden_day(4), windows, analyses=analyses), ())[1]
    assert shown_analyses(released) == {PRIMARY, "before"}


@pytest.mark.parametrize(("before_dose", "is_shown"), [(3, False), (30, True)])
def test_the_remedies_for_later_exposure_do_not_give_the_few_events_before_it(
    tmp_path, before_dose, is_shown
):
    """Both rest on the baseline after the dose, though only one of them has fewer events."""
    remedies = ["from_exposure", "event_dependent_exposure"]
    path = study_file(
        tmp_path,
        on_days([5] * 40 + [200] * 100 + [-50] * before_dose),
        {"risk": [0, 27]},
        denominators={"people": 10**6},
    )
    _, released, studies = run(path, remedies)
    assert set(remedies) < studies.keys()
    assert shown_analyses(released) == {PRIMARY, *(remedies if is_shown else ())}


def test_doses_apart_do_not_give_a_small_dose_as_the_rest_of_all_doses(tmp_path):
    table = on_days([5] * 40 + [105] * 4 + [-50] * 150).assign(second=DOSE + 100)
    exposures = {"vax": {"start": ["vax", "second"], "windows": {"risk": [0, 27]}}}
    _, released, studies = run(
        study_file(tmp_path, table, {}, exposures=exposures), ["separate_doses"]
    )
    assert "separate_doses" in studies
    assert shown_analyses(released) == {PRIMARY}


def test_an_estimate_does_not_undo_the_rounding_of_its_counts(tmp_path):
    found = [
        released_from(
            tmp_path,
            {("a", "pre"): 20, ("a", "early"): early, ("a", "late"): 40, ("a", "baseline"): rest},
            None,
            "redact_and_round",
        )
        for early, rest in ((23, 117), (27, 113))
    ]
    assert_same(*found)
    assert found[0]["estimates"]["ri"].notna().all()


def test_a_baseline_that_could_be_small_hides_every_window(tmp_path):
    """If the others were shown only beside a large baseline, this total would leave just 1."""
    counts = {("a", "pre"): 1, ("a", "early"): 40, ("a", "late"): 40, ("a", "baseline"): MINIMUM}
    assert released_from(tmp_path, counts, None)["counts"]["events"].isna().all()


@pytest.mark.parametrize("seed", range(6))
def test_no_few_events_on_some_days_follow_from_the_analyses_together(tmp_path, seed):
    """The reader is taken to get the exact count behind every estimate that is shown."""
    rng = np.random.default_rng(seed)
    days = np.arange(1, DAYS + 1) - DOSE
    rate = np.where((days >= 0) & (days < 28), 3, 1) * rng.uniform(0.8, 5)
    events = rng.poisson(rate)
    cut = int(rng.integers(8, 18))
    redrawn = [
        [0, cut],
        [cut + 2, 27],
        [int(rng.integers(1, 4)), 27],
        [0, int(rng.integers(29, 40))],
    ]
    analyses = {
        f"other-{number}": {"exposures": {"vax": {"windows": {"risk": window}}}}
        for number, window in enumerate(redrawn)
    }
    table = on_days(np.repeat(days, events))
    remedies = [name for name in REDRAWING if seed % 2 or name != "day_0_apart"]
    path = study_file(tmp_path, table, {"risk": [0, 27]}, analyses=analyses)
    _, released, studies = run(path, remedies)
    known = [np.ones(DAYS)]
    for row in released["estimates"].dropna(subset="ri").itertuples():
        window = studies[row.analysis].exposures["vax"].windows[row.window]
        known.append((window.first.offset <= days) & (days <= window.last.offset))
    assert len(known) > 2
    known = np.array(known, dtype=float)
    unknown = np.eye(DAYS) - np.linalg.pinv(known) @ known
    edges = np.flatnonzero(np.abs(np.diff(known, prepend=0, append=0)).any(axis=0))
    for first, stop in combinations(edges, 2):
        follows = np.abs(unknown[first:stop].sum(axis=0)).max() < 1e-9
        assert not (follows and 0 < events[first:stop].sum() < MINIMUM), days[[first, stop - 1]]


def test_the_events_of_day_0_do_not_follow_from_day_0_apart():
    exact, released, _ = run(ROOT / "tests" / "faults" / "small-cell-day0" / "study.yaml")
    assert 0 < exact["counts"].query("window == 'day 0'")["events"].item() < MINIMUM
    assert shown_analyses(released) == {PRIMARY}


def test_a_smooth_curve_redraws_a_window_that_is_hidden_in_part(tmp_path):
    path = study_file(tmp_path, with_hidden_day(4), {"risk": [0, 27]})
    _, released, studies = run(path, ["day_0_apart", "smooth_exposure", "firth"])
    assert "smooth_exposure" in studies
    assert shown_analyses(released) == {PRIMARY, "firth"}


def test_a_hidden_estimate_does_not_follow_from_longer_windows_and_a_washout():
    _, released, studies = run(ROOT / "tests" / "faults" / "small-cell-primary" / "study.yaml")
    assert {"longer_windows", "washout"} < studies.keys()
    assert shown_analyses(released) == set()
    assert released["time_effects"]["ri"].isna().all()


@pytest.mark.parametrize(("recurrences", "is_shown"), [(4, False), (40, True)])
def test_first_events_are_hidden_where_few_recur(tmp_path, recurrences, is_shown):
    table = on_days([5] * 60 + [-50] * 200)
    table = pd.concat([table, table[-recurrences:].assign(event=300)])
    analyses = {"first_events": {"events": "first"}}
    _, released, _ = run(study_file(tmp_path, table, {"risk": [0, 27]}, analyses=analyses), ())
    assert ("first_events" in shown_analyses(released)) == is_shown


@pytest.mark.parametrize(("unknown", "shown"), [(3, {"F"}), (0, {"F", "M"})])
def test_subgroups_that_leave_a_few_over_are_not_all_shown(tmp_path, unknown, shown):
    sex = ["F"] * 30 + ["M"] * 60 + ["F"] * 100 + ["M"] * 200 + ["U"] * unknown
    table = on_days([5] * 90 + [60] * (300 + unknown), sex=sex)
    analyses = {name: {"population": {"subgroup": {"sex": name}}} for name in "FM"}
    _, released, _ = run(study_file(tmp_path, table, {"risk": [0, 27]}, analyses=analyses), ())
    assert shown_analyses(released) == {PRIMARY, *shown}


def test_a_large_study_keeps_every_analysis_with_figures_that_agree(tmp_path):
    rng = np.random.default_rng(0)
    table = on_days(np.append(rng.integers(1, DAYS, 9_000) - DOSE, rng.integers(0, 28, 700)))
    exact, released, studies = run(study_file(tmp_path, table, {"risk": [0, 27]}))
    assert shown_analyses(released) == studies.keys()
    exact, rows = exact["estimates"], released["estimates"]
    assert (abs(rows["log_ri"] - exact["log_ri"]) <= exact["se"] / 7).all()
    np.testing.assert_allclose(rows["se"], exact["se"], rtol=0.05)
    np.testing.assert_allclose(rows["ri"], np.exp(rows["log_ri"]), rtol=1e-4)
    np.testing.assert_allclose(rows["lower"], rows["ri"] / np.exp(1.96 * rows["se"]), rtol=5e-3)
    wald = [math.erfc(abs(z) / math.sqrt(2)) for z in rows["log_ri"] / rows["se"]]
    np.testing.assert_allclose(rows["p"], wald, rtol=0.05)
    assert all(float(f"{se:.2g}") == se for se in rows["se"])


def table_1(folder, table, **settings):
    """The released tables of the primary analysis alone, with Table 1."""
    path = study_file(folder, table, {"risk": [0, 27]}, **settings)
    exact, _, _ = run(path, ())
    described = as_table("characteristics", description_of(path).assign(analysis=PRIMARY))
    released = for_release(exact | {"characteristics": described}, load_plan(path), False)
    return released["characteristics"].reset_index(drop=True)


def with_few(few, what):
    """240 cases, of whom the first 80 have their event in the window. `few` of them are special."""
    place = np.arange(240)
    table = on_days(
        np.where(place < 80, 5, 200),
        region=np.array(["north", "south", "west"])[place % 3],
        group=np.array(["a", "b"])[place // 2 % 2],
        weight=50.0 + place % 12,
        death=np.where(place % 5 == 0, DAYS, np.nan),
    )
    is_special = table.index.isin(table.index[table["region"] == "west"][:few])
    changed = {
        "category": {"region": table["region"].mask(is_special, "Atlantis")},
        "blank": {"weight": table["weight"].mask(is_special)},
        "deaths": {"death": np.where(is_special, DAYS, np.nan)},
        "survivors": {"death": np.where(is_special, np.nan, DAYS)},
        "unexposed": {"vax": table["vax"].mask(table.index >= 240 - few)},
        "window": {"event": np.where(place < few, DOSE + 5, DOSE + 200)},
        "split": {"death": np.where((place < few) | (place >= 200 + few), DAYS, np.nan)},
        "type": {"group": table["group"].mask(table.index.isin(range(100, 100 + 4 * few, 4)), "c")},
    }
    return table.assign(**changed[what])


@pytest.mark.parametrize(
    "what", ["category", "blank", "deaths", "survivors", "unexposed", "window", "split", "type"]
)
def test_another_small_count_gives_the_same_counts_in_table_1(tmp_path, what):
    columns = COLUMNS | {"death": "death"} | ({"event_type": "group"} if what == "type" else {})
    settings = {"data": {"columns": columns}, "report": {"describe": ["region", "weight"]}}
    one, other = (table_1(tmp_path, with_few(few, what), **settings) for few in (2, 9))
    quartiles = ["median", "lower_quartile", "upper_quartile"]
    pd.testing.assert_frame_equal(one.drop(columns=quartiles), other.drop(columns=quartiles))
    assert "Atlantis" not in one.to_csv()
    regions = one[(one["name"] == "region") & (one["group"] == "all")]
    assert regions["cases"].sum() == 240
    assert list(regions["category"][:2]) == ["north", "south"]
    assert (one["group"] != "all").any() == (what not in ("window", "type"))


def test_table_1_does_not_give_the_total_of_a_subgroup_that_hides_in_a_baseline(tmp_path):
    table = with_few(3, "category")
    rows = table_1(tmp_path, table, exposure={"by": ["region"]})
    assert rows["cases"][rows["name"] == "region"].isna().tolist() == [True]


def test_table_1_has_no_quantile_of_few_people_and_no_digit_behind_a_rounded_count(tmp_path):
    table = with_few(0, "blank")[62:]
    table = table.assign(weight=table["weight"] + 0.12)
    rows = table_1(tmp_path, table, small_cells="redact_and_round", report={"describe": ["weight"]})
    weights = rows[rows["name"] == "weight"].set_index("group")
    assert weights["cases"].tolist() == [180, 20, 160]
    assert weights["lower_quartile"].isna().tolist() == [False, True, False]
    assert (weights["median"] % 1 == 0).all()
    assert (rows["percent"][rows["characteristic"] == "exposed"] == 100).all()


def test_table_1_prints_a_dash_for_the_median_of_few_people(tmp_path):
    rows = table_1(tmp_path, with_few(0, "blank")[80:95])
    plan = load_plan(tmp_path / "study.yaml")
    text = characteristics(StoredStudy(plan, combined([]) | {"characteristics": rows}, tmp_path))
    assert "| Time observed, days | \N{EN DASH} |" in text.replace("\\", "")
