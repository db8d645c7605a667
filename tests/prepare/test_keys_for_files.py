"""Blanks in a subgroup, study periods and a sample, where the data are files."""

import pytest
from support import COLUMNS, RISK, cases, refusal, write_study
from support.fault import copy_of

from sccs_core import SCCS


def analysed(model):
    return model.attrition().set_index("step").loc["Cases analysed", ["people", "days"]].tolist()


@pytest.mark.parametrize(("wanted", "people"), [(["Alpha", ""], 4), (["Alpha", None], 4), ("", 2)])
def test_a_blank_is_a_value_that_can_be_asked_for(tmp_path, wanted, people):
    population = {"subgroup": {"brand1": wanted}}
    study = copy_of("subgroup-brand-or-unvaccinated", tmp_path, population=population)
    assert analysed(SCCS.from_study(study))[0] == people


def test_a_blank_that_is_not_asked_for_is_still_a_fault(tmp_path):
    population = {"subgroup": {"brand1": "Alpha"}}
    study = copy_of("subgroup-brand-or-unvaccinated", tmp_path, population=population)
    assert "a blank covariate" in refusal(study)


@pytest.mark.parametrize(
    ("periods", "days"), [("separate", 425 + 365), ("pooled", 2 * (425 + 365))]
)
@pytest.mark.parametrize("columns", [{}, {"start": None, "end": None}])
def test_study_periods_leave_two_cases(tmp_path, periods, days, columns):
    settings = {"population": {"periods": periods}, "data": {"columns": columns}}
    study = copy_of("study-periods-in-files", tmp_path, **settings)
    assert analysed(SCCS.from_study(study)) == [2, days]


def test_study_periods_are_on_the_scale_of_the_data(tmp_path):
    population = {"study_periods": [["2019-01-01", "2019-12-31"]]}
    assert "study_periods needs dates" in refusal(
        write_study(tmp_path, cases(), population=population)
    )
    study = copy_of("study-periods-in-files", tmp_path, population={"study_periods": [[1, 99]]})
    assert "study_periods is a day number" in refusal(study)


def test_a_sample_does_not_depend_on_the_order_of_the_rows():
    first, second = (
        set(
            SCCS(table, columns=COLUMNS, exposures=RISK, population={"sample": 9}).intervals()[
                "case_id"
            ]
        )
        for table in (cases(), cases()[::-1])
    )
    assert first == second
    assert len(first) == 9


def test_a_sample_gives_no_risks(tmp_path):
    study = write_study(tmp_path, cases(), population={"sample": 9}, denominators={"people": 999})
    assert "would be too low" in refusal(study)
