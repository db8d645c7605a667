"""The temporal scan of a study: its eligible days, its release, its report and its refusals."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, refusal, sccs, write_study
from support.database import database_study
from support.plain_words import machine_text, main_text
from support.steps import NO_DEFAULTS, report_text, stored, stored_pairs

from sccs_core import SCCS
from sccs_core.analysis.scan import scan_tables
from sccs_core.report.sections.scan import scan as scan_section
from sccs_core.study.plan import load_plan

SCAN = {"days": [1, 56], "replicates": 999}
TYPED = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "fit", 2: "faint"}}


def tables_of(path):
    return scan_tables(load_plan(path)["primary"])


def with_events(days, **columns):
    """Cases who are observed on days 1 to 300, with a dose on day 100."""
    fixed = {"case": range(len(days)), "start": 1, "end": 300, "vax": 100}
    return pd.DataFrame(fixed | {"event": 100 + np.array(days)} | columns)


def test_eligible_days_are_those_of_a_day_by_day_search(tmp_path):
    rng, count = np.random.default_rng(3), 400
    table = pd.DataFrame({"case": range(count), "start": rng.integers(1, 70, count)})
    table["end"], table["vax"] = rng.integers(90, 200, count), rng.integers(40, 90, count)
    table["event"] = rng.integers(table["start"], table["end"] + 1)
    table["second"] = (table["vax"] + rng.integers(10, 60, count)).where(rng.random(count) < 0.6)
    table["brand"] = (table["vax"] + rng.integers(-5, 50, count)).where(rng.random(count) < 0.5)
    table["flu"], table["admitted"] = rng.integers(40, 120, (2, count))
    table["left"], table["type"] = table["admitted"] + 4, rng.integers(1, 3, count)
    rate = 1 + np.arange(201) // 10
    pd.DataFrame({"day": range(201), "rate": rate}).to_csv(tmp_path / "rates.csv", index=False)
    windows = {"windows": {"risk": [1, 7]}}
    path = write_study(
        tmp_path,
        table,
        data=TYPED,
        exposures={
            "vax": {"start": ["vax", "second"]} | windows,
            "brand": {"start": "brand"} | windows,
            "flu": {"start": "flu", "role": "adjuster"} | windows,
        },
        population={
            "unobserved": {"stay": {"start": "admitted", "end": "left"}},
            "risk_interval": {"exposure": "vax", "control": [[15, 21]]},
        },
        calendar={"background": {"file": "rates.csv", "from": "day", "rate": "rate"}},
        scan={"exposure": "vax", "days": [2, 41], "replicates": 99},
    )
    observed, expected = np.zeros((2, 2, 40))
    for case in table.itertuples():

        def dose_of(day, case=case):
            doses = [dose for dose in (case.vax, case.second, case.brand) if dose <= day]
            is_observed = case.start <= day <= case.end and not case.admitted <= day <= case.left
            return max(doses) if doses and is_observed else None

        dose = dose_of(case.event)
        if dose in (case.vax, case.second) and 2 <= case.event - dose <= 41:
            days = range(int(dose) + 2, int(dose) + 42)
            weights = np.array([rate[day] if dose_of(day) == dose else 0 for day in days])
            observed[case.type - 1, case.event - days[0]] += 1
            expected[case.type - 1] += weights / weights.sum()
    daily = tables_of(path)["scan_days"]
    assert observed.sum() > 100
    assert daily["observed"].tolist() == observed.ravel().tolist()
    np.testing.assert_allclose(daily["expected"], expected.ravel(), atol=1e-12)


def test_the_first_dose_is_scanned_up_to_the_second(tmp_path):
    exposure = RISK["vax"] | {"start": ["vax", "second"], "episodes": "first"}
    table = with_events([2, 3, 12], second=106)
    daily = tables_of(write_study(tmp_path, table, exposures={"vax": exposure}, scan={"days": 14}))
    assert daily["scan_days"]["expected"].tolist() == [0.4] * 5 + [0] * 9


@pytest.mark.parametrize(("follow_up", "days"), [("actual", 10), ("independent", 5)])
def test_observation_runs_past_a_death_that_an_event_may_have_caused(tmp_path, follow_up, days):
    path = write_study(
        tmp_path,
        with_events([2, 3, 4], death=105),
        data={"columns": COLUMNS | {"death": "death"}},
        population={"follow_up": follow_up},
        scan={"days": 10},
    )
    expected = tables_of(path)["scan_days"]["expected"]
    np.testing.assert_allclose(expected, [3 / days] * days + [0] * (10 - days))


def test_the_result_does_not_depend_on_the_order_of_the_rows(tmp_path):
    table = with_events([2, 3, 3, 5, 9, 12], end=[104, 110, 120, 108, 300, 115])
    first = tables_of(write_study(tmp_path, table, scan={"days": 14}))["scan"]
    table = table[::-1].assign(case=range(6))
    pd.testing.assert_frame_equal(
        first, tables_of(write_study(tmp_path, table, scan={"days": 14}))["scan"]
    )


def test_the_workflow_the_command_and_the_api_agree(tmp_path, monkeypatch):
    table = with_events([3, 3, 4, 4, 4, 9, 60, -20])
    later = {"exposures": {"vax": {"windows": {"risk": [3, 4]}}}}
    path = write_study(tmp_path, table, scan={"days": 10}, analyses={"later": later}, **NO_DEFAULTS)
    study = stored(path)
    row = study.results["scan"].iloc[0]
    assert row[["first_day", "last_day", "events", "scanned_events"]].tolist() == [3, 4, 5, 6]
    assert row[["expected", "ratio", "llr"]].tolist() == pytest.approx([1.2, 20, 5.56696586])
    from_api = SCCS(table, columns=COLUMNS, exposures=RISK, scan={"days": 10}).scan()
    pd.testing.assert_frame_equal(from_api, study.results["scan"])
    finding = "days 3 to 4, with 5 of the 6 events where 1.2 were expected. It is more than chance"
    text = main_text(study, monkeypatch)
    assert finding in text
    assert "\u201clater\u201d. Unless that window was planned" in text
    assert not machine_text(text)
    assert finding in sccs("fit", path).stdout
    sccs("protocol", path, "--output", tmp_path / "plan.md")
    assert "each event will be redrawn 9,999 times" in (tmp_path / "plan.md").read_text("utf-8")


def test_a_type_without_a_cluster_or_without_events_in_weekly_data(tmp_path):
    table = with_events([*range(1, 9), 50], type=[1] * 8 + [2])
    data = TYPED | {"time_unit": "weeks"}
    study = stored(write_study(tmp_path, table, data=data, scan={"days": 8}, **NO_DEFAULTS))
    rows = study.results["scan"]
    assert rows["status"].tolist() == ["ok", "no_cases"]
    assert rows.loc[0, ["llr", "p"]].tolist() == [0, 1]
    assert rows["first_day"].isna().all()
    assert "on weeks 1 to 8" in scan_section(study)
    assert "day" not in scan_section(study)


def test_a_blinded_study_shows_nothing_of_the_scan(tmp_path):
    study = stored(write_study(tmp_path, cases(30), scan=SCAN, blind=True, **NO_DEFAULTS))
    rows = study.results["scan"]
    assert rows["status"].tolist() == ["blinded"]
    assert rows.select_dtypes("number").drop(columns="windows").isna().all(axis=None)
    assert study.results["scan_days"].empty
    assert "The result is withheld" in scan_section(study)
    assert "cluster was" not in sccs("fit", tmp_path / "study.yaml").stdout


SPREAD = [*range(8, 57, 2)]


@pytest.mark.parametrize(
    ("days", "shown"),
    [
        ([3, 4] * 15 + SPREAD, ["first_day", "p", "events", "llr"]),
        # The risk window's 33 events, less the cluster's 30, would leave 3.
        ([3, 4] * 15 + [20, 22, 24] + [*range(28, 57)], ["first_day", "p"]),
        ([3, 4] * 15 + [40, 50], []),
        ([3, 3, 3, 3, *SPREAD[::2]], []),
    ],
)
def test_small_counts_cannot_be_worked_out(tmp_path, days, shown):
    table = with_events(days + [-50] * 100)
    study = stored(
        write_study(tmp_path, table, scan=SCAN, small_cells={"minimum": 5}, **NO_DEFAULTS)
    )
    row, daily = study.results["scan"].iloc[0], study.results["scan_days"]
    assert row[["first_day", "p", "events", "llr", "cases"]].dropna().index.tolist() == shown
    text = scan_section(study).replace("\\", "")
    assert ("p \u2264 0.001" in text) == (len(shown) == 2)
    assert daily.empty
    assert "fig-scan" not in text


def test_a_small_type_is_hidden_beside_one_that_is_shown(tmp_path):
    days = [3, 4] * 15 + SPREAD + [-50] * 100
    others = [3] * 4 + [*range(10, 54, 4)] + [-50] * 40
    table = with_events(days + others, type=[1] * len(days) + [2] * len(others))
    settings = {"data": TYPED, "scan": SCAN, "small_cells": {"minimum": 5}} | NO_DEFAULTS
    text = scan_section(stored(write_study(tmp_path, table, **settings))).replace("\\", "")
    assert "more than chance explains for fit (days 3 to 4" in text
    assert "| Faint | Hidden |" in text


def test_a_pair_scans_its_own_exposure(tmp_path):
    table = cases(80, types=2).assign(drug=50)
    exposures = {"drug": RISK["vax"] | {"start": "drug"}} | RISK
    screen = write_study(
        tmp_path,
        table,
        data=TYPED,
        exposures=exposures,
        pairs="all",
        pair_reports=[{"exposures": "vax", "outcomes": "faint"}],
        scan=SCAN,
        **NO_DEFAULTS,
    )
    study = stored(screen)
    (pair,) = stored_pairs(study)
    alone = tables_of(write_study(tmp_path, table, "alone", data=TYPED, scan=SCAN))["scan"]
    columns = ["event_type", "exposure", "first_day", "last_day", "events", "p"]
    assert pair.results["scan"].loc[0, columns].tolist() == alone.loc[1, columns].tolist()
    assert "each pair with a report of its own" in report_text(study)


def test_a_database_is_scanned_from_its_extract(tmp_path):
    path = database_study(tmp_path, scan=SCAN, **NO_DEFAULTS)
    row = stored(path).results["scan"].iloc[0]
    columns = ["first_day", "last_day", "events", "scanned_events", "p"]
    assert row["scanned_events"] > 10
    assert row[columns].tolist() == tables_of(path)["scan"].loc[0, columns].tolist()


TWO = {"exposures": RISK | {"flu": RISK["vax"]}}


@pytest.mark.parametrize(
    ("scan", "settings", "message"),
    [
        ({"days": [1, 3]}, {}, "takes from 4 to 1,000. Lengthen"),
        ({"days": [1, 5000]}, {}, "takes from 4 to 1,000. Shorten"),
        ({"days": [-7, 20]}, {}, "starts before the dose"),
        ({"days": [1, "end"]}, {}, "whole days from the dose"),
        ({"days": "1-56"}, {}, "Write it like [1, 56]"),
        ({"shortest": 0}, {}, "Give 1 or more"),
        ({"shortest": 9, "longest": 8}, {}, "Give no more than that"),
        ({"starts": [40, 50], "ends": [1, 20]}, {}, "no window within days"),
        ({"days": [0, 20], "min_share": 0.2}, {}, "min_share counts from day 1"),
        ({"replicates": 98}, {}, "takes from 99"),
        ({"exposure": "vx"}, {}, "not an exposure. Use vax"),
        ({"other_doses": "vx"}, {}, "other_doses names 'vx'"),
        ({}, TWO, "Name vax or flu"),
        ({}, TWO | {"pairs": "all"}, "Set pair_reports"),
        ({}, {"analyses": {"other": {"scan": SCAN}}}, "scan belongs to the whole study"),
        (
            {},
            {
                "data": {"columns": COLUMNS | {"ended_early": "early"}},
                "method": "event_dependent_observation",
            },
            "scan needs the planned end",
        ),
    ],
)
def test_a_faulty_scan_is_refused_without_any_data(tmp_path, scan, settings, message):
    assert message in refusal(write_study(tmp_path, scan=SCAN | scan, **settings))


def test_observation_that_ends_with_the_event_is_refused(tmp_path):
    table = with_events(range(1, 20))
    path = write_study(tmp_path, table.assign(end=table["event"]), scan=SCAN)
    assert "scan: observation stops on the day of the event" in refusal(path)
