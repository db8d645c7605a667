"""The report says how far a finding moved, also where the verdict is that an analysis agrees."""

from dataclasses import replace

import pytest
from support import cases, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.sections.concerns import concerns
from sccs_core.report.sections.estimates.page_one import main_findings
from sccs_core.report.sections.robustness import sensitivity

WINDOWS = {"day 0": {"days": [0, 0], "kind": "set_apart"}, "early": [1, 14], "late": [15, 28]}


def plain(markdown):
    return markdown.replace("\\", "").replace("\u00a0", " ")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    table = cases(600)
    table["sex"] = ["F", "M"] * 300
    table["event"] = table["event"].mask(table.index % 20 < 2, table["vax"])
    table["event"] = table["event"].mask(table.index % 20 > 16, table["vax"] + 5)
    merged = {"merge_windows": {"month": ["early", "late"]}}
    settings = {
        "exposures": {"vax": {"start": "vax", "windows": WINDOWS}},
        "analyses": {"by_age": {"age": {"cuts": [250]}}},
        "secondary": {"month": merged, "men": merged | {"population": {"subgroup": {"sex": "M"}}}},
    }
    return stored(write_study(tmp_path_factory.mktemp("moves"), table, **settings, **NO_DEFAULTS))


def moved_by(study, factor):
    rows, primary = study.results["sensitivity"].copy(), study.headline().set_index("window")["ri"]
    rows["ri"] = rows["window"].map(primary) * rows["window"].map({"early": factor}).fillna(1)
    rows[["verdict", "reason", "change_lower", "change_upper"]] = "agrees", "", -0.2, 2.0
    return replace(study, results=study.results | {"sensitivity": rows}), primary["early"]


def test_a_small_move_is_given_as_a_bound(study):
    assert "no main finding moved by more than 4%." in plain(concerns(moved_by(study, 0.965)[0]))


def test_a_large_move_that_agrees_is_named_on_page_one_and_in_the_main_text(study):
    changed, before = moved_by(study, 1.7)
    for text in (concerns(changed), sensitivity(changed)):
        assert f"rose from {before:.2f} to {1.7 * before:.2f} (" in plain(text)
        assert "The events are too few to tell" in text
    assert "no clear change, although it moved a main finding by more than 20%" in plain(text)


def test_page_one_tells_of_a_raised_rate_in_time_that_is_set_apart(study):
    ratio = study.headline().set_index("window")["ri"]["day 0"]
    assert f"The rate was {ratio:.2f} times the baseline" in plain(concerns(study))


def test_a_subgroup_stands_beside_the_same_contrast_among_all_cases(study):
    ratio = study.headline("estimates", "month").set_index("window")["ri"]["month"]
    assert f"Among all cases that relative incidence was {ratio:.2f} (" in plain(
        main_findings(study)
    )
