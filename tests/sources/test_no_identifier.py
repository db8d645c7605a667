"""Without an identifier, each row is a case."""

import pytest
from support import COLUMNS, assert_same_estimates, cases, fitted, refusal, sccs, write_study
from support.fault import copy_of, without_defaults
from support.steps import report_text, stored

UNNAMED = {"columns": {key: name for key, name in COLUMNS.items() if key != "case"}}


def test_the_estimates_are_those_of_numbered_rows(tmp_path):
    table = cases()
    table = table.iloc[[*range(len(table)), 0, 0]].assign(case=range(len(table) + 2))
    numbered = fitted(write_study(tmp_path, table, "numbered"))
    unnamed = fitted(write_study(tmp_path, table.drop(columns="case"), data=UNNAMED))
    assert_same_estimates(numbered, unnamed)


def test_the_report_says_so_and_does_not_vouch_for_recurrences(tmp_path):
    study = stored(without_defaults("no-identifier", tmp_path))
    assert study.table("cases")["cases"].tolist() == [4]
    assert "each row was taken as a case" in report_text(study)
    checks = study.results["diagnostics"].set_index("diagnostic")
    assert checks.loc["recurrence_gaps", "answer"] == "not assessed"


@pytest.mark.parametrize(
    "settings",
    [
        {"data": {"event_table": {"file": "data.csv", "case": "onset"}}},
        {"exposures": {"vaccine": {"table": {"file": "data.csv"}}}},
        {"data": {"rows_disagree": "merge"}},
    ],
)
def test_what_needs_an_identifier_is_refused(tmp_path, settings):
    assert "data.columns.case" in refusal(copy_of("no-identifier", tmp_path, **settings))


def test_first_events_cannot_be_told(tmp_path):
    run = sccs("check", copy_of("no-identifier", tmp_path, events="first"))
    assert run.exit_code == 0
    assert "leave out no later event" in " ".join(run.stderr.split())
