"""The table `death`, held to the same people as a file with deaths, censoring and planned ends."""

import pandas as pd
import pytest
from support import assert_same_estimates, fitted, refusal
from support.site import LAST_DAY, PEOPLE, RECORDS, as_files, on, prepared, site_study, write_site

from sccs_core.report.sections.methods.database import database_cases
from sccs_core.study.plan import load_plan

DEATHS = {"path": "site", "deaths": True}
WINDOWS = {"windows": {"risk": [0, 28]}, "episodes": "first"}
DOSES = RECORDS | WINDOWS | {"single_days": True}
RUN_ON = {"follow_up": "planned", "event_deaths_within": 30}


def study_with_deaths(tmp_path, **settings):
    return site_study(tmp_path, DOSES, database=DEATHS, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"population": {"exclude_deaths_within": 30}},
        {"population": {"exclude_last_days_of_life": 30}},
        {"population": RUN_ON, "method": "event_dependent_exposure", "events": "first"},
    ],
)
def test_the_keys_for_deaths_do_what_they_do_in_a_file(tmp_path, settings):
    write_site(tmp_path / "site")
    files = fitted(as_files(tmp_path, WINDOWS, **settings))
    assert_same_estimates(files, fitted(study_with_deaths(tmp_path, **settings)))


def test_a_death_ends_a_period_that_went_on_and_only_if_the_study_asks(tmp_path):
    end = "observation_period_end_date"
    write_site(
        tmp_path / "site", observation_period=lambda rows: rows.assign(**{end: on(LAST_DAY)})
    )
    assert not prepared(site_study(tmp_path, DOSES))[0].ended_early.any()
    series, _ = prepared(study_with_deaths(tmp_path))
    assert series.ended_early.sum() == PEOPLE // 4
    last = (series.periods.origin + series.periods.end)[series.ended_early].astype("datetime64[D]")
    assert list(map(str, last)) == pd.read_csv(tmp_path / "site/death.csv")["death_date"].tolist()


def test_planned_follow_up_passes_deaths_within_a_cohort_but_no_censoring(tmp_path):
    site = write_site(tmp_path / "site")
    entries = pd.read_csv(site / "observation_period.csv").assign(cohort_definition_id=7)
    names = ["subject_id", "cohort_start_date", "cohort_end_date", "cohort_definition_id"]
    entries.set_axis(names, axis=1).to_csv(site / "cohort.csv", index=False)
    population = {"follow_up": "planned", "nesting_cohort": 7}
    series, _ = prepared(study_with_deaths(tmp_path, population=population))
    has_left = series.identifiers[series.periods.person] % 4 == 1
    assert ((series.periods.end - series.periods.start < LAST_DAY) == has_left).all()


def test_a_record_after_death_stops_the_study_or_is_left_out_alone(tmp_path):
    def early(rows):
        return rows.assign(death_date=rows["death_date"].mask(rows["person_id"] == 8, on(0)))

    write_site(tmp_path / "site", death=early)
    assert "1 record of an outcome after the day of death" in refusal(study_with_deaths(tmp_path))
    series, _ = prepared(
        study_with_deaths(tmp_path, data={"exclude_faults": ["event_after_death"]})
    )
    assert len(series.events) == PEOPLE - 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (None, "the table death is missing"),
        (lambda rows: rows[:0], "death has no rows"),
        (lambda rows: rows.assign(death_date=None), "no date of death"),
        (
            lambda rows: pd.concat([rows, rows[:1].assign(death_date=on(1))]),
            "another date of death",
        ),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, change, words):
    write_site(tmp_path / "site", death=change)
    assert words in refusal(study_with_deaths(tmp_path))


def test_a_key_that_needs_deaths_names_the_one_that_reads_them(tmp_path):
    assert "data.database.deaths: true" in refusal(site_study(tmp_path, population=RUN_ON))


def test_a_remedy_runs_past_deaths_and_the_methods_tell_of_the_table(tmp_path):
    plan = load_plan(study_with_deaths(tmp_path, variants=["from_exposure"]))
    assert plan["from_exposure"].population.event_deaths_within == 90
    sentences = " ".join(database_cases(plan["primary"], plan["primary"].data.database))
    assert "Deaths were those of the table death" in sentences
