"""The events that a look takes in, against a slow count of each person's days."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, refusal, write_study
from support.database import DRUG, EXAMPLE, database_study
from support.monitoring import DESIGN, command, extract, looks, monitored, refused_look

from sccs_core.analysis.monitoring.events import SeenEvent, events_as_of
from sccs_core.analysis.monitoring.intake import intake
from sccs_core.prepare.cases import read_records
from sccs_core.sources.records import Attrition
from sccs_core.study.base import merged
from sccs_core.study.plan import load_plan

LOOK_DAYS, LAG = [60, 95, 130, 170, 260], 4


def people():
    rng = np.random.default_rng(0)
    first = rng.integers(30, 120, 150)
    second = np.where(rng.random(150) < 0.8, first + rng.integers(5, 90, 150), np.nan)
    start, end = first + rng.integers(-60, 8, 150), first + rng.integers(10, 160, 150)
    table = pd.DataFrame({"start": start.clip(1), "end": end, "dose1": first, "dose2": second})
    table = table.assign(case=table.index).loc[table.index.repeat(2)]
    table["event"] = rng.integers(table["start"], table["end"] + 1)
    return table.drop_duplicates(["case", "event"]).assign(type=lambda rows: rows["event"] % 2)


def rate(day):
    return 1 + day // 20


def by_hand(table, control, control_of, strata):
    """Each event that can be counted, with the first look that can count it."""
    for row in table.itertuples():
        closed = -1000
        for look in LOOK_DAYS:
            doses = [int(dose) for dose in (row.dose1, row.dose2) if dose <= look]
            with_control = {"each": doses, "first": doses[:1], "last": doses[-1:]}[control_of]
            labels = {}
            for window, days, of in (("control", control, with_control), ("risk", (1, 10), doses)):
                for dose in of:
                    owner = dose if strata == "dose" else 0
                    labels |= {dose + day: (window, owner) for day in range(days[0], days[1] + 1)}
            if not labels or max(labels) + LAG > look:
                continue
            observed = [day for day in labels if day > closed and row.start <= day <= row.end]
            closed = max(labels)
            if row.event in observed:
                window, owner = labels[row.event]
                risk, other = (
                    sum(rate(day) for day in observed if labels[day] == (side, owner))
                    for side in ("risk", "control")
                )
                if risk and other:
                    yield look, str(row.case), row.event, window, round(other / risk, 9)


@pytest.mark.parametrize(
    ("control", "control_of", "strata"),
    [
        ((11, 30), "each", "person"),
        ((11, 30), "each", "dose"),
        ((11, 30), "last", "person"),
        ((-25, -6), "first", "person"),
        ((-25, -6), "each", "dose"),
    ],
)
def test_each_look_takes_the_events_of_a_count_by_hand(tmp_path, control, control_of, strata):
    table, days = people(), np.arange(0, 300, 20)
    pd.DataFrame({"day": days, "rate": rate(days)}).to_csv(tmp_path / "rates.csv", index=False)
    interval = {"exposure": "vax", "control": [list(control)], "control_of": control_of}
    doses = {"start": ["dose1", "dose2"], "doses": "separate", "windows": {"risk": [1, 10]}}
    path = write_study(
        tmp_path,
        table,
        data={"columns": COLUMNS | {"event_type": "type"}},
        exposures={"vax": doses},
        population={"risk_interval": interval | {"strata": strata}},
        calendar={"background": {"file": "rates.csv", "from": "day", "rate": "rate"}},
        monitoring={"max_events": 500, "lag": LAG},
    )
    study, counted, taken = load_plan(path)["primary"], [], []
    records = read_records(study, None, Attrition())
    for number, day in enumerate(LOOK_DAYS, start=1):
        look = intake(counted, events_as_of(records, study, LOOK_DAYS[:number]))
        assert look.vanished == look.moved == []
        counted += look.new
        taken += [(day, *event[:3], round(event.z, 9)) for event in look.new]
    assert len(taken) > 40
    assert sorted(taken) == sorted(by_hand(table, control, control_of, strata))


def test_an_event_waits_for_the_last_planned_day_and_the_lag(tmp_path):
    # The second person's observation stops with the extract, in the middle of the control window.
    table = extract().head(2).assign(vax=10, event=12, end=[400, 25])
    rows = looks(monitored(tmp_path, table), 11, 44, 45)
    assert rows["events"].tolist() == [0, 0, 2]
    assert rows["waiting"].tolist() == [0, 2, 0]
    assert rows["expected"].iloc[-1] == pytest.approx(10 / 30 + 10 / 15)


def test_the_lag_is_in_days_where_the_data_are_in_weeks(tmp_path):
    study = monitored(tmp_path, extract().head(1), data={"time_unit": "weeks"})
    assert looks(study, 40, 41)["events"].tolist() == [0, 1]


def test_an_event_without_control_time_is_counted_as_left_out(tmp_path):
    table = extract().head(2).assign(end=[400, 15])
    assert looks(monitored(tmp_path, table), 100)[["events", "left_out"]].values.tolist() == [
        [1, 1]
    ]


def test_a_dose_that_is_recorded_late_takes_back_no_event(tmp_path):
    table = extract().head(1).assign(second=np.nan)
    exposures = {"vax": DESIGN["exposures"]["vax"] | {"start": ["vax", "second"]}}
    study = monitored(tmp_path, table, exposures=exposures)
    looks(study, 45)
    table.assign(second=44).to_csv(tmp_path / "study.csv", index=False)
    assert looks(study, 50, 100)["events"].tolist() == [1, 1, 1]


def test_a_corrected_day_is_no_new_event_and_a_second_event_is():
    counted = SeenEvent("a", 5, "risk", 2, True)
    assert intake([counted], [counted._replace(day=6)]).new == []
    assert intake([counted], [second := counted._replace(day=3), counted]).new == [second]
    assert intake([counted], [counted._replace(window="other"), second]).moved == [counted]


def test_a_database_gives_the_events_of_a_count_by_hand(tmp_path):
    study = database_study(
        tmp_path,
        exposure={"windows": {"risk": [1, 30]}, "episodes": "first"},
        population={"risk_interval": {"exposure": "drug", "control": [[31, 120]]}},
        monitoring={"max_events": 1000, "min_risk_events": 1000, "lag": 10},
    )
    assert command("lock", study).exit_code == 0
    assert "the data hold dates" in refused_look(study, 100)
    assert "still to come" in refused_look(study, "2098-01-01")
    tables = ("condition_era", "observation_period", "drug_era")
    events, periods, eras = (pd.read_csv(EXAMPLE / f"{name}.csv") for name in tables)
    rows = events.query("condition_concept_id == 2000000101").merge(periods)
    rows = rows.merge(eras[eras["drug_concept_id"] == DRUG]).filter(regex="person|date")
    rows.columns = ["person", "event", "start", "end", "dose", "stop"]
    rows = rows.astype(dict.fromkeys(rows.columns[1:], "datetime64[s]"))
    rows = rows.query("start <= event <= end and stop >= start and dose <= end")
    rows = rows.sort_values("dose").drop_duplicates(["person", "event"])
    since, first, last = ((rows[day] - rows["dose"]).dt.days for day in ("event", "start", "end"))
    usable = since.between(1, 120) & (first <= 30) & (last > 30)
    for day in ("2017-06-30", "2019-06-30"):
        is_in = usable & (rows["dose"] + pd.Timedelta(days=130) <= day)
        look = looks(study, day).iloc[-1]
        assert (look["events"], look["risk_events"]) == (is_in.sum(), (since[is_in] <= 30).sum())
        assert look["events"] > 5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"monitoring": {"max_events": 2}}, "max_events to at least 3"),
        ({"monitoring": {"min_risk_events": 51}}, "above max_events"),
        ({"monitoring": {"alpha": 0.6}}, "monitoring.alpha"),
        ({"monitoring": {"rho": "inf"}}, "monitoring.rho"),
        ({"monitoring": {"max_events": 20.5}}, "monitoring.max_events"),
        ({"population": None}, "population.risk_interval"),
        ({"exposures": {"vax": {"windows": {"day 0": [0, 0]}}}}, "one risk window, and vax has 2"),
        ({"exposures": {"other": DESIGN["exposures"]["vax"]}}, "a second exposure"),
        ({"population": {"risk_interval": {"control": [[11, "open"]]}}}, "windows end"),
        ({"age": {"cuts": [100]}}, "age.background"),
        ({"population": {"sample": 10}}, "population.sample"),
        ({"data": {"columns": {"case": None}}}, "data.columns.case"),
        ({"analyses": {"more": {"monitoring": {"max_events": 9}}}}, "the whole study"),
        (
            {"data": {"columns": {"death": "end"}}, "population": {"exclude_last_days_of_life": 9}},
            "monitoring.lag to at least 9",
        ),
    ],
)
def test_what_a_look_cannot_allow_for_is_refused(tmp_path, change, words):
    settings = merged(DESIGN | {"data": {"columns": COLUMNS}}, change)
    assert words in refusal(write_study(tmp_path, extract(), **settings))
