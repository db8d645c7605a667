"""The main text's verdicts on the assumptions, and what it says of bias."""

import pandas as pd
import pytest
from support import cases, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.sections.assumption_table import assumptions, doubts
from sccs_core.report.sections.assumptions import assumption_details


def row_of(study, assumption):
    (row,) = (line for line in assumptions(study).splitlines() if assumption in line)
    return row.replace("\\", "")


@pytest.mark.parametrize(("prompts", "bias"), [(True, "understated"), (False, "overstated")])
def test_the_direction_of_bias_follows_the_rate_before_exposure(tmp_path, prompts, bias):
    table = cases(1000)
    if prompts:
        table["event"] = table["event"].mask(table.index % 5 == 0, table["vax"] - 5)
    else:
        just_before = (table["vax"] - table["event"]).between(1, 30)
        table = table[~just_before | (table.index % 8 == 0)]
    study = stored(write_study(tmp_path, table, **NO_DEFAULTS))
    (doubt,) = (doubt for doubt in doubts(study) if doubt.item == "A1")
    assert doubt.is_concern
    assert f"the effect is {bias}." in doubt.sentence
    assert "**Concern.**" in row_of(study, "neither delay nor hasten")


def test_clusters_are_no_doubt_where_only_first_events_are_analysed(tmp_path):
    first = cases(200)
    table = pd.concat([first, first.assign(event=first["event"] + 1)])
    for events, is_doubted in (("all", True), ("first", False)):
        study = stored(write_study(tmp_path, table, events=events, **NO_DEFAULTS))
        assert ("A5" in {doubt.item for doubt in doubts(study)}) == is_doubted
    assert "Not needed. Only first events" in row_of(study, "Recurrences are independent")
    assert "Their clusters do not bias it" in assumption_details(study)


def test_the_checks_of_33_cases_get_no_figure(tmp_path):
    study = stored(write_study(tmp_path, cases(33), age={"cuts": [250]}, **NO_DEFAULTS))
    assert "too imprecise to tell" in row_of(study, "constant within each window")
    assert "![" not in assumption_details(study)
