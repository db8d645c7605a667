"""No sentence of page one or of the main results can be contradicted by the numbers."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import COLUMNS, cases, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.conclusions import with_conclusions
from sccs_core.report.layouts import layout
from sccs_core.report.sections.estimates import phrases
from sccs_core.report.sections.estimates.heterogeneity import heterogeneity
from sccs_core.report.sections.estimates.main import estimates
from sccs_core.report.sections.estimates.page_one import forest, main_findings
from sccs_core.report.sections.summary import summary
from sccs_core.results.release.rules import blinded, without_small_cells
from sccs_core.results.storage import as_table
from sccs_core.study.sections.headline import Finding
from sccs_core.study.sections.report import SmallCells

WEEKS = {f"week {week + 1}": [7 * week, 7 * week + 6] for week in range(12)}
TYPED = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "rash", 2: "fever"}}


def plain(markdown):
    return markdown.replace("\\", "")


def findings_in(study):
    return re.findall(r"(?m)^- \*\*(.*)", plain(main_findings(study)))


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    """Two types in twelve windows."""
    settings = {
        "exposures": {"vax": {"start": "vax", "windows": WEEKS}},
        "denominators": {"doses": {"vax": 100_000}},
    }
    folder = tmp_path_factory.mktemp("weekly")
    return stored(write_study(folder, cases(600, types=2), data=TYPED, **settings, **NO_DEFAULTS))


def with_z(study, z):
    """The study as if its 24 estimates lay this many standard errors from 1."""
    table, z = study.results["estimates"].copy(), np.array(z, float)
    rows = study.headline().index
    table.loc[rows, ["log_ri", "se", "status", "reason"]] = 0, 0.3, "ok", ""
    for name, shift in {"ri": 0, "lower": -1.96, "upper": 1.96}.items():
        table.loc[rows, name] = np.exp(0.3 * (z + shift))
    table.loc[rows, "p"] = [math.erfc(abs(value) / math.sqrt(2)) for value in z]
    hidden = {
        name: as_table(name, [])
        for name in ("joint_covariances", "doses", "doses_steps", "changes")
    }
    results = with_conclusions(study.results | hidden | {"estimates": table}, study.plan)
    return replace(study, results=results)


def nominating(study, *findings):
    headline = tuple(Finding(**finding) for finding in findings)
    return replace(study, plan={"primary": study.study.replace(headline=headline)})


def test_only_differences_that_survive_the_adjustment_are_named(weekly):
    study = with_z(weekly, [6, 2.2, -5] + [0.5] * 21)
    text = plain(main_findings(study))
    assert text.startswith(
        "The rate of rash was raised in some comparisons and lowered in others after vax. The rate "
        "of fever did not clearly change after vax."
    )
    assert "were not named in advance. Of 24 comparisons, these 2 differed" in text
    higher, lower = findings_in(study)
    row = study.table("attributable").iloc[0]
    assert higher.startswith(
        "Rash, vax, days 0 to 6**: relative incidence 6.05 (95% CI 3.36 to 10.89), based on "
        f"{row['events']} events; {row['per_million']:,.0f} ("
    )
    assert re.match(r"Rash, vax, days 14 to 20\*\*: .*; \u2212.* per million doses", lower)
    assert "a negative excess is events prevented" in text
    table = plain(estimates(study))
    assert "Of 24 comparisons, 2 had a higher rate, 1 a lower rate and 21 no clear" in table
    assert "Holm's method, 2 of the 3 differences remained" in table
    assert re.findall(r"\*\*([\d.]+) ", table) == ["6.05", "0.22"]
    assert re.search(r"largest rise .{30,60} 6.05.* largest fall .{30,60} 0.22", table)


def test_twenty_findings_leave_room_for_the_one_of_another_outcome(weekly):
    study = with_z(weekly, [*range(19, 7, -1), *[3.3] * 8, 0, 0, 0, 0])
    assert "Of 24 comparisons, 20 differed" in plain(main_findings(study))
    assert "The 6 above have the smallest" in main_findings(study)
    assert [line.split(",")[0] for line in findings_in(study)] == ["Rash"] * 5 + ["Fever"]


def test_a_null_study_still_has_an_estimate_and_claims_nothing(weekly):
    study = with_z(weekly, [0.1] * 21 + [1.5, 2.3, -1.0])
    assert "did not clearly change after vax once multiple testing" in main_findings(study)
    assert "was raised" not in main_findings(study)
    assert "which chance could explain" in main_findings(study)
    assert [re.search(r"\*\*: ([^.]*)", line)[1] for line in findings_in(study)] == [
        "no clear difference",
        "a higher rate, but not after adjustment for multiple testing",
        "no clear difference",
    ]
    assert "**" not in estimates(study)


def test_a_rate_with_only_a_lower_limit_is_not_passed_over(weekly):
    study = with_z(weekly, [0.1] * 24)
    table, row = study.results["estimates"], study.headline().index[5]
    table.loc[row, ["ri", "lower", "upper", "p"]] = math.nan, 9, math.inf, math.nan
    table.loc[row, "status"] = "separation"
    study.results["multiplicity"].loc[5, "adjusted_p"] = math.nan
    (line,) = findings_in(study)
    assert "a higher rate" in line
    assert "95% CI 9.00 to \u221e" in line
    assert "chance could explain" not in main_findings(study)
    assert plain(main_findings(study)).startswith("The rate of rash was raised after vax.")


def test_a_nominated_finding_is_given_whatever_its_result(weekly):
    study = nominating(with_z(weekly, [6] + [0] * 23), {"window": "week 9", "event_type": "fever"})
    (line,) = findings_in(study)
    assert line.startswith("Fever, vax, days 56 to 62**: no clear difference")
    assert main_findings(study).startswith("The rate of fever did not clearly change in the main")
    assert "1 had a higher rate" in main_findings(study)
    assert "The plan was not locked" in main_findings(study)
    assert forest(study) == ""
    study = nominating(weekly, {"event_type": "rash"}, {"window": "week 1"}, {"level": "high"})
    assert len(findings_in(study)) == 6
    assert "@tbl-findings has all 13" in main_findings(study)
    assert 'title="A main finding has no estimate"' in main_findings(study)
    assert "The plan names level high. The data have no such" in plain(main_findings(study))
    assert "{#tbl-findings}" in estimates(study)


@pytest.mark.parametrize(
    ("versions", "words"),
    [
        ([("", 0), ("seed from 1 to 2", 1)], "those that the locked plan names"),
        ([("", 1)], "locked after estimates were made"),
        ([("", 0), ("headline from unset to [{}]", 0)], "by an amendment to the locked plan."),
        ([("", 0), ("blind from unset to true; headline from x to y", 1)], "after estimates had"),
    ],
)
def test_page_one_says_when_the_findings_were_named(weekly, versions, words):
    rows = pd.DataFrame(versions, columns=["changes", "estimates_came_first"])
    study = replace(weekly, results=weekly.results | {"amendments": as_table("amendments", rows)})
    assert words in main_findings(nominating(study, {"window": "week 1"}))


@pytest.mark.parametrize(
    ("lower", "upper", "status", "verdict", "limits"),
    [
        (1.0004, 3, "ok", "a higher rate", "1.0004 to 3.00"),
        (0.9996, 3, "ok", "no clear difference", "1.00 to 3.00"),
        (0, 0.998, "no_events", "a lower rate", "0 to 0.998"),
        (0, 4, "no_events", "no estimate", "0 to 4.00"),
        (7, math.inf, "separation", "a higher rate", "7.00 to \u221e"),
    ],
)
def test_a_verdict_agrees_with_the_limits_as_printed(lower, upper, status, verdict, limits):
    row = {"lower": lower, "upper": upper, "status": status}
    assert (phrases.verdict(row), phrases.limits_of(row)) == (verdict, limits)


def test_a_person_with_two_types_of_event_is_observed_once(tmp_path):
    table = cases(100)
    both = pd.concat([table.assign(type=1), table.assign(type=2, event=table["event"] + 1)])
    text = plain(summary(stored(write_study(tmp_path, both, data=TYPED, **NO_DEFAULTS))))
    years = (table["end"] - table["start"] + 1).sum() / 365.25
    assert f"200 events (rash: 100; fever: 100), observed for {years:.0f} person-years" in text


def test_the_main_table_accounts_for_every_event(weekly):
    rows = re.findall(
        r"(?m)^\|[^|]*\|[^|]*\| (?:Baseline|Days[^|]*) \| (\d+) \|", estimates(weekly)
    )
    assert (len(rows), sum(map(int, rows))) == (26, 600)


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    table, folder = cases(300, types=2), tmp_path_factory.mktemp("aged")
    return table, stored(write_study(folder, table, data=TYPED, age={"cuts": [250]}, **NO_DEFAULTS))


def test_the_models_are_compared_as_a_day_by_day_fit_compares_them(aged):
    table, study = aged
    days = np.arange(1, 501)
    observed = (days >= table[["start"]].to_numpy()) & (days <= table[["end"]].to_numpy())
    since = days - table[["vax"]].to_numpy()
    risk, old = (since >= 0) & (since <= 27), np.broadcast_to(days >= 250, since.shape)
    fever, on_day = table[["type"]].to_numpy() == 2, days == table[["event"]].to_numpy()
    terms = np.stack([risk, old, risk & fever, old & fever], axis=-1).astype(float)

    def deviance(slopes):
        log_rate = terms[..., : len(slopes)] @ slopes
        return -2 * (log_rate[on_day].sum() - np.log((np.exp(log_rate) * observed).sum(1)).sum())

    expected = [minimize(deviance, np.zeros(count)).fun for count in (2, 3, 4)]
    text = plain(heterogeneity(study))
    cells = re.findall(r"(?m)^\| [^|]+ \| (\d) \| ([\d,.]+) \| ([\d.]*) \| (\d?) \|", text)
    parameters, deviances, statistics, df = zip(*cells, strict=True)
    assert (parameters, df) == (("2", "3", "4"), ("", "1", "1"))
    assert [float(cell.replace(",", "")) for cell in deviances] == pytest.approx(
        expected, abs=0.006
    )
    assert list(map(float, statistics[1:])) == pytest.approx(-np.diff(expected), abs=0.006)
    assert expected[0] - expected[1] < 3.84
    assert "no clear evidence that the effect of exposure differed" in text
    assert "compatible with one relative incidence for all types" in text


def test_a_clear_difference_between_types_warns_of_pooled_results(aged):
    study = aged[1]
    results = study.results | {"tests": study.results["tests"].assign(p=0.01)}
    assert "each type needs its own" in heterogeneity(replace(study, results=results))
    pooled = replace(study, results=results, plan={"primary": study.study.replace(model="common")})
    assert "which pool the types" in heterogeneity(pooled)
    assert "can bias them" in heterogeneity(pooled)


def test_no_likelihood_is_released_under_blinding_or_small_counts(aged):
    study = aged[1]
    likelihoods = ["reduced_log_likelihood", "full_log_likelihood"]
    hidden = replace(
        study, results=without_small_cells(study.results, SmallCells(minimum=5), study.plan)
    )
    assert hidden.results["tests"][likelihoods].isna().all(axis=None)
    assert "| Parameters |" in heterogeneity(hidden)
    assert "log L" not in heterogeneity(hidden)
    blind = replace(study, results=blinded(study.results))
    assert blind.results["tests"][[*likelihoods, "full_parameters"]].isna().all(axis=None)
    assert heterogeneity(blind) == forest(blind) == ""
    assert not re.search(r"\d", main_findings(blind) + estimates(blind))


@pytest.mark.parametrize("name", ["standard", "pass"])
@pytest.mark.parametrize("is_screen", [False, True])
def test_every_layout_ends_in_one_appendix_on_a_new_page(name, is_screen):
    parts = layout(name, is_screen)
    (appendix,) = (part for part in parts if part.starts_page)
    names = [part.name for part in parts]
    assert appendix.heading.startswith("Appendix")
    assert names[names.index("references") + 1 :] == appendix.names
    assert len(set(names)) == len(names)
