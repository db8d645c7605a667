"""The checks of a risk-interval study, whose strata and ends are partly the design's own."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, write_study

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.analysis.sensitivity.choice import choose_analyses
from sccs_core.diagnostics.gates import answer_of
from sccs_core.diagnostics.run import diagnose
from sccs_core.study.plan import load_plan

ENDS = ["end_probe", "time_to_end", "ends_at_event"]


def interval_study(folder, table, control=(15, 42), population=None, strata="person", **settings):
    start = [name for name in ("vax", "second") if name in table]
    interval = {"exposure": "vax", "control": [list(control)], "strata": strata}
    return write_study(
        folder,
        table,
        exposures={"vax": {"start": start, "windows": {"risk": [1, 14]}}},
        population={"risk_interval": interval} | (population or {}),
        **settings,
    )


def checked(path, names):
    run = AnalysisRun(load_plan(path)["primary"])
    return diagnose(run.data, run.study, only=names)["diagnostics"], run


def level_cases(count, days=42):
    rng = np.random.default_rng(2)
    vax = rng.integers(50, 150, count)
    table = pd.DataFrame({"case": range(count), "start": 1, "end": 600, "vax": vax})
    return table.assign(event=vax + rng.integers(1, days + 1, count))


def answers(path):
    rows, run = checked(path, ENDS)
    return [answer_of(rows, run.study, item) for item in ("A3", "A4")]


def test_the_end_of_a_control_window_is_no_end_of_observation(tmp_path):
    table = level_cases(40)
    # Every event is late in its intervals, and observation stops as they do.
    table = table.assign(event=table["vax"] + np.tile([5, 42, 42, 41], 10), end=table["vax"] + 42)
    assert answers(interval_study(tmp_path, table)) == ["met", "met"]


@pytest.mark.parametrize(("fatal", "answer"), [(20, "met"), (100, "not assessed")])
def test_short_intervals_cannot_clear_deaths_that_follow_events(tmp_path, fatal, answer):
    table = level_cases(300)
    table.loc[: fatal - 1, "end"] = table["event"] + 5
    assert answers(interval_study(tmp_path, table))[0] == answer


def test_long_intervals_show_deaths_that_follow_events(tmp_path):
    table = level_cases(300, days=365)
    table.loc[:149, "end"] = table["event"] + 5
    assert answers(interval_study(tmp_path, table, control=(15, 365)))[0] == "concern"


def test_ends_that_no_event_can_have_caused_do_not_count(tmp_path):
    table = level_cases(300)
    assert answers(interval_study(tmp_path, table, population={"study_end": 120}))[0] == "met"
    table = table.assign(end=np.maximum(table["event"], table["vax"] + 30), death=np.nan)
    data = {"columns": COLUMNS | {"death": "death"}}
    assert answers(interval_study(tmp_path, table, data=data))[0] == "met"


def test_an_extract_that_stops_at_the_event_is_a_concern(tmp_path):
    table = level_cases(60)
    assert answers(interval_study(tmp_path, table.assign(end=table["event"])))[1] == "concern"


def test_recurrences_are_seen_across_the_strata_of_two_doses(tmp_path):
    table = level_cases(80).assign(second=lambda rows: rows["vax"] + 42)
    twice = pd.concat([table.assign(event=table["second"] + gap) for gap in (-2, 3)])
    path = interval_study(tmp_path, twice, strata="dose")
    rows, run = checked(path, ["recurrence_gaps"])
    assert rows[["answer", "observed"]].to_numpy().tolist() == [["concern", 80]]
    analyses = choose_analyses(load_plan(path), run.data.series)
    assert {"first_events", "episodes"} <= {each.name for each in analyses if each.study}
