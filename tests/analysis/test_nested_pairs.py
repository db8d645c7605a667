"""A nesting cohort for each pair."""

import pytest
from support import fitted, refusal
from support.fault import copy_of, without_defaults
from support.steps import report_text, stored

from sccs_core.study.plan import load_plan
from sccs_core.study.sections.pairs import pairs_of

CASE = "nesting-per-pair"


def test_each_pair_is_the_study_of_its_drug_in_its_cohort(tmp_path):
    screen = stored(without_defaults(CASE, tmp_path))
    rows = screen.results["estimates"].set_index("exposure")
    for name, other, cohort in (("a", "b", 8), ("b", "a", 9)):
        alone = {
            "pairs": None,
            "exposures": {other: None},
            "population": {"nesting_cohort": cohort},
        }
        expected = fitted(copy_of(CASE, tmp_path / name, **alone)).iloc[0]
        for column in ("events", "person_days", "ri"):
            assert rows.loc[name, column] == pytest.approx(expected[column])
    assert rows["person_days"].tolist() == [93, 62]
    assert "For the pairs of b, only time in the cohort 9 was studied" in report_text(screen)


def test_an_entry_without_a_cohort_leaves_that_of_a_broader_one(tmp_path):
    pairs = [{"nesting_cohort": 8}, {"exposures": "a"}, {"exposures": "b", "nesting_cohort": 9}]
    study = load_plan(copy_of(CASE, tmp_path, pairs=pairs))["primary"]
    assert [pair.nesting_cohort for pair in pairs_of(study)] == [8, 9]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pairs": [{"nesting_cohort": 8}, {"nesting_cohort": 9}]}, "differ in nesting_cohort"),
        ({"pairs": [{"nesting_cohort": 77}]}, "cohort 77 has no entry"),
        ({"population": {"nesting_cohort": 8}}, "that of population is not used"),
        (
            {
                "data": {"outcomes": {"control": {"cohorts": 2}}},
                "pairs": [{"outcomes": "event", "nesting_cohort": 8}, {"true_ri": 1}],
            },
            "would calibrate a pair among other people",
        ),
    ],
)
def test_a_cohort_in_doubt_is_refused(tmp_path, settings, words):
    assert words in refusal(copy_of(CASE, tmp_path, **settings))
