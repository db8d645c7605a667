"""The keys that say where observation stops for those who died."""

import pandas as pd
import pytest
from support import COLUMNS, cases, refusal, write_study
from support.database import EXAMPLE, database_study

from sccs_core import SCCS
from sccs_core.report.sections.methods.text import methods_of
from sccs_core.study.plan import load_plan

LAST_DAYS = {"exclude_last_days_of_life": 30}
PAST_DEATHS = {"follow_up": "planned", "event_deaths_within": 30}


def study_with(folder, columns, population):
    data = {"columns": COLUMNS | {name: name for name in columns}}
    return write_study(folder, cases(), data=data, population=population)


@pytest.mark.parametrize(
    ("columns", "population", "words"),
    [
        (["death"], LAST_DAYS, "The day of each death and the 30 days before it were left out"),
        (["death"], {"exclude_last_days_of_life": 0}, "The day of each death was left out"),
        (["ended_early"], LAST_DAYS, "each period that ended early and the 30 days before it"),
        (["death"], PAST_DEATHS, "past a death within 30 days of the first event"),
        (["death", "censor"], PAST_DEATHS, "stopped at censoring, unless"),
        (["death"], {"follow_up": "independent"}, "at death. Such an end was taken to be indep"),
        (["censor"], PAST_DEATHS, "Observation stopped at censoring."),
    ],
)
def test_the_methods_say_where_observation_stopped(tmp_path, columns, population, words):
    text = methods_of(load_plan(study_with(tmp_path, columns, population)))
    assert words in text.replace("\\", "")
    assert "ran on past" not in text


@pytest.mark.parametrize(
    ("columns", "population"),
    [([], LAST_DAYS), (["censor"], LAST_DAYS), ([], PAST_DEATHS), (["ended_early"], PAST_DEATHS)],
)
def test_they_are_refused_without_their_columns(tmp_path, columns, population):
    assert "Name data.columns.death or" in refusal(study_with(tmp_path, columns, population))


def test_a_database_loses_the_last_days_of_each_period_that_ended_early(tmp_path):
    def last_days(**population):
        intervals = SCCS.from_study(database_study(tmp_path, population=population)).intervals()
        return intervals.groupby(intervals["case_id"].astype(int))["last_day"].max()

    periods = pd.read_csv(next(EXAMPLE.glob("observation_period.*")), index_col="person_id")
    ends = periods["observation_period_end_date"]
    ended_early = (ends < ends.max())[~ends.index.duplicated(keep=False)]
    lost = (last_days() - last_days(**LAST_DAYS)).dropna()
    lost = lost[lost.index.isin(ended_early.index)]
    assert set(lost) == {0, 31}
    assert list(lost == 31) == list(ended_early[lost.index])
