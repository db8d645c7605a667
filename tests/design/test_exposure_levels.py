"""An exposure's levels, against a count made day by day from the rules in the manual."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, cases, fitted, refusal, sccs, write_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core import SCCS
from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.estimation.formatting import format_data
from sccs_core.study.plan import load_plan

WINDOWS = {
    "pre": [-10, -1],
    "day 0": {"days": [0, 0], "kind": "set_apart"},
    "early": [1, 12],
    "rest": [13, "end"],
    "washout": ["end+1", "end+15"],
}
RANKS = {"pre": 0, "washout": 1, "day 0": 2, "early": 2, "rest": 2}
BY_BRAND = {
    "vax": {"start": "vax", "level": "brand", "windows": {"pre": [-14, -1], "risk": [0, 27]}}
}


def random_study(seed, people=15):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 60, people)
    end = start + rng.integers(0, 200, people)
    persons = pd.DataFrame({"case": range(people), "start": start, "end": end})
    persons["event"] = rng.integers(start, end + 1)
    count = 5 * people
    supplies = pd.DataFrame(
        {
            "case": rng.integers(people, size=count),
            # Coarse days and lengths make many ties.
            "day": 20 * rng.integers(-2, 13, count),
            "days": rng.choice([7, 28], count),
            "mg": rng.choice(["0.25", "0.5", "10"], count),
        }
    )
    rule = {"stockpile": bool(seed % 2), "gap": int(rng.choice([0, 14]))}
    exposure = {
        "start": "day",
        "level": "mg",
        "dispensings": {"duration": "days", **rule},
        "windows": WINDOWS,
        "clip_at_end": True,
        "doses": "separate" if seed % 3 == 0 else "shared",
    }
    return persons, supplies, exposure


def supplies_in_turn(rows, stockpile):
    strongest = {}
    for row in rows.itertuples():
        key = row.day, row.days
        strongest[key] = max(strongest.get(key, "0"), row.mg, key=float)
    runs_out = -1000
    for (day, days), value in sorted(strongest.items()):
        first = max(day, runs_out + 1) if stockpile else day
        runs_out = first + days - 1
        yield first, runs_out, value


def counted_by_day(persons, supplies, exposure):
    days, events, rule = Counter(), Counter(), exposure["dispensings"]
    for person in persons.itertuples():
        taken = list(supplies_in_turn(supplies[supplies["case"] == person.case], rule["stockpile"]))
        episodes = []
        for first, last, _ in taken:
            if episodes and first - episodes[-1][1] - 1 <= rule["gap"]:
                episodes[-1][1] = max(episodes[-1][1], last)
            else:
                episodes.append([first, last])
        for day in range(person.start, person.end + 1):
            claims = []
            for dose, (first, last) in enumerate(episodes, start=1):
                inside = {
                    "pre": first - 10 <= day < first,
                    "day 0": day == first,
                    "early": first < day <= min(first + 12, last),
                    "rest": first + 13 <= day <= last,
                    "washout": last < day <= last + 15,
                }
                claims += [(RANKS[name], dose, name) for name in inside if inside[name]]
            if claims:
                _, dose, window = max(claims)
                started = [value for first, _, value in taken if first <= day]
                level = started[-1] if window in ("early", "rest") else ""
                key = window, str(dose) if exposure["doses"] == "separate" else "", level
                days[key] += 1
                events[key] += day == person.event
    return {key: (days[key], events[key]) for key in days}


@pytest.mark.parametrize("seed", range(12))
def test_each_day_has_the_value_of_the_latest_supply(seed):
    persons, supplies, exposure = random_study(seed)
    exposures = {"drug": exposure | {"table": {"file": supplies}}}
    counts = SCCS(persons, columns=COLUMNS, exposures=exposures).counts()
    counts = counts[(counts["kind"] != "baseline") & (counts["person_days"] > 0)]
    assert {
        (row.window, row.dose, row.level): (row.person_days, row.events)
        for row in counts.itertuples()
    } == counted_by_day(persons, supplies, exposure)


@pytest.mark.parametrize(("seed", "overlap"), [(1, "kind"), (2, "ohdsi")])
def test_the_cross_check_agrees_on_each_level(tmp_path, seed, overlap):
    persons, supplies, exposure = random_study(seed, people=120)
    supplies.to_csv(tmp_path / "supplies.csv", index=False)
    exposure |= {"table": {"file": "supplies.csv"}, "overlap": overlap}
    study = load_plan(write_study(tmp_path, persons, exposures={"drug": exposure}))["primary"]
    rows = cross_check(format_data(study))
    assert set(rows["level"]) == {"", "0.25", "0.5", "10"}
    assert rows["agrees"].all()


def with_brands(count=300):
    table = cases(count)
    return table.assign(brand=table["sex"].map({"F": "A", "M": "B"}))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"age": {"curve": "semiparametric"}},
        {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}},
    ],
)
def test_a_level_that_is_fixed_for_each_person_gives_the_estimates_of_by(tmp_path, settings):
    def estimates(**keys):
        exposures = {"vax": {"start": "vax", "windows": {"risk": [0, 27]}, **keys}}
        return fitted(write_study(tmp_path, with_brands(150), exposures=exposures, **settings))

    levels, subgroups = estimates(level="brand"), estimates(by="brand")
    assert list(levels["level"]) == ["A", "B"]
    assert set(levels["status"]) == {"ok"}
    np.testing.assert_allclose(levels[["log_ri", "se"]], subgroups[["log_ri", "se"]], atol=1e-7)


def test_a_dose_after_the_event_lends_no_level_where_the_event_prevents_doses(tmp_path):
    table = with_brands().assign(second=lambda rows: rows["vax"] + 10)
    exposure = {"start": ["vax", "second"], "level": ["brand", "other"], "windows": {"r": [1, 27]}}
    settings = {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}}

    def estimates(after_event):
        other = np.where(table["second"] > table["event"], after_event, "A")
        path = write_study(
            tmp_path, table.assign(other=other), exposures={"v": exposure}, **settings
        )
        return fitted(path)

    pd.testing.assert_frame_equal(estimates("A"), estimates("B"))


def test_a_redrawn_date_takes_its_level_along():
    days = pd.to_datetime(["2020-03-15"] * 40)
    table = pd.DataFrame({"case": range(40), "first": "2020-02-20", "second": days})
    table = table.assign(start="2020-01-02", end="2020-12-30", event="2020-08-08", a="A", b="B")
    exposure = {"start": ["first", "second"], "level": ["a", "b"], "windows": {"risk": [0, 5]}}
    counts = SCCS(table, columns=COLUMNS, heaped_dates="redraw", exposures={"v": exposure}).counts()
    assert list(counts.query("kind == 'risk'")["person_days"]) == [240, 240]


def test_no_table_mixes_the_levels(tmp_path):
    analyses = {"first": {"events": "first"}, "pooled": {"exposures": {"vax": {"level": None}}}}
    settings = {"analyses": analyses, "denominators": {"doses": {"vax": 1000}}, **NO_DEFAULTS}
    study = stored(write_study(tmp_path, with_brands(), exposures=BY_BRAND, **settings))
    tables, risk = study.results, study.headline().query("kind == 'risk'")
    for name in ("attributable", "multiplicity"):
        assert list(tables[name]["level"]) == ["A", "B"]
    assert tables["attributable"]["per_million"].isna().all()
    same = tables["sensitivity"].query("analysis == 'first'")
    np.testing.assert_allclose(same["ri"], risk["ri"])
    assert (
        list(tables["sensitivity"].query("analysis == 'pooled'")["part"]) == ["levels pooled"] * 2
    )
    text = report_text(study)
    assert "evidence that the effect of vax differed by brand (p" in text
    assert "**Vax, days 0 to 27, brand B**" in text


def test_a_small_level_cannot_be_had_by_subtraction(tmp_path):
    table = with_brands().assign(brand="A")
    at_risk = table.index[(table["event"] - table["vax"]).between(0, 27)]
    table.loc[[*at_risk[:2], *table.index.difference(at_risk)[:60]], "brand"] = "B"
    exposures = {"vax": {"start": "vax", "windows": {"risk": [0, 27]}}}
    analyses = {"brands": {"exposures": {"vax": {"level": "brand"}}}}
    settings = {"analyses": analyses, "small_cells": {"minimum": 5}, **NO_DEFAULTS}
    rows = stored(write_study(tmp_path, table, exposures=exposures, **settings)).results[
        "estimates"
    ]
    assert list(rows["status"]) == ["ok", "suppressed", "suppressed"]


def test_sites_are_pooled_level_by_level(tmp_path):
    files = [tmp_path / f"{site}.json" for site in "ab"]
    for count, file in zip((200, 260), files, strict=True):
        study = write_study(tmp_path, with_brands(count), exposures=BY_BRAND)
        assert sccs("profile", study, "--site", file.stem, "--output", file).exit_code == 0
    effects = json.loads(files[0].read_text())["effects"]
    assert [effect.get("exposure_level") for effect in effects] == [None, "A", "B"]
    assert "risk, B" in sccs("pool", *files, "--output", tmp_path).stdout


def test_the_exported_intervals_have_the_level():
    model = SCCS(with_brands(), columns=COLUMNS, exposures=BY_BRAND)
    days = model.intervals().query("vax == 'risk'").groupby("vax_level", observed=True)["days"]
    assert list(days.sum()) == list(model.counts().query("kind == 'risk'")["person_days"])


@pytest.mark.parametrize(
    ("brand", "keys", "message"),
    [
        (["A", None] * 60, {}, "no value for exposures.vax.level"),
        (range(120), {}, "it has 120 values, and exposures.vax.level may have 50"),
        ("A", {"level": "brnad"}, "'brand'"),
        ("A", {"curve": "smooth"}, "Remove level, or the curve"),
        ("A", {"windows": {"risk": [-7, 7]}}, "starts before its supply"),
        ("A", {"start": ["vax", "end"]}, "Give one level for each start"),
    ],
)
def test_a_level_that_cannot_be_used_is_refused(tmp_path, brand, keys, message):
    exposures = {"vax": BY_BRAND["vax"] | keys}
    study = write_study(tmp_path, cases().assign(brand=brand), exposures=exposures)
    assert message in " ".join(refusal(study).split())


@pytest.mark.parametrize("values", [["0.5", "0.50"], ["High", "high"]])
def test_two_spellings_of_one_value_get_a_warning(tmp_path, values):
    run = sccs(
        "check", write_study(tmp_path, cases().assign(brand=values * 60), exposures=BY_BRAND)
    )
    assert "If they mean the same, write them alike" in " ".join(run.stderr.split())
