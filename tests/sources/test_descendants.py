"""Concepts with their descendants, and what `sccs check` says of them."""

import pandas as pd
import pytest
from support import assert_same_estimates, fitted, refusal, sccs
from support.site import (
    BLEEDING,
    BRANDED_CREAM,
    CLASS,
    CREAM,
    GASTRIC,
    INGREDIENT,
    NASAL,
    OTHER,
    RECORDS,
    STRONG,
    WEAK,
    prepared,
    site_study,
    write_site,
)

ERAS = {"concepts": INGREDIENT}
ANY_BLEED = {"concepts": BLEEDING, "descendants": True}


@pytest.fixture(autouse=True)
def site(tmp_path):
    return write_site(tmp_path / "site")


def test_descendants_less_exclusions_are_the_concepts_written_out(tmp_path):
    listed = fitted(
        site_study(tmp_path, {"concepts": [WEAK, STRONG], "drug_table": "drug_exposure"})
    )
    study = site_study(tmp_path, RECORDS | {"concepts": CLASS}, ANY_BLEED | {"exclude": NASAL})
    assert_same_estimates(listed, fitted(study))


def test_each_drug_apart_has_its_own_descendants(tmp_path):
    drugs = RECORDS | {"concepts": [WEAK, CREAM], "exclude": None, "drugs": "separate"}
    rows = fitted(site_study(tmp_path, drugs, pairs="all"))
    creams = {"concepts": [CREAM, BRANDED_CREAM], "drug_table": "drug_exposure"}
    assert_same_estimates(
        fitted(site_study(tmp_path, creams)), rows[rows["exposure"] == f"drug:{CREAM}"]
    )


def test_other_drugs_leave_out_the_ingredients_of_a_class(tmp_path):
    others = {"exclude": CLASS, "descendants": True}
    series, _ = prepared(site_study(tmp_path, {"concepts": OTHER}, other_drugs=others))
    assert not len(series.other_drugs.concepts)


def test_check_counts_the_records_of_each_concept(site, tmp_path):
    counts = pd.read_csv(site / "drug_exposure.csv")["drug_concept_id"].value_counts()
    for settings in ({}, {"pairs": "all"}):
        output = " ".join(sccs("check", site_study(tmp_path, **settings)).stdout.split())
        assert f"Name {WEAK} {counts[WEAK]} " in output
        assert f"Name {INGREDIENT} 0 " in output
        assert f"Name {CREAM}" not in output


@pytest.mark.parametrize(
    ("drug", "outcome", "words"),
    [
        (ERAS, [BLEEDING, NASAL], "Set data.outcomes.bleed.descendants: true"),
        (
            {"concepts": [INGREDIENT, WEAK]},
            GASTRIC,
            "Set exposures.drug.drug_table: drug_exposure.",
        ),
        ({"concepts": OTHER, "drug_table": "drug_exposure"}, GASTRIC, "drug_table: drug_era."),
        ({"concepts": CREAM, "drug_table": "drug_exposure"}, GASTRIC, "these do not count"),
    ],
)
def test_check_warns_of_records_that_another_key_would_find(tmp_path, drug, outcome, words):
    assert words in sccs("check", site_study(tmp_path, drug, outcome)).stderr


@pytest.mark.parametrize(
    ("drug", "words"),
    [
        (RECORDS | {"exclude": 999}, "exclude has 999, which is neither"),
        (RECORDS | {"exclude": CLASS}, f"an ancestor of {INGREDIENT}"),
        (RECORDS | {"descendants": False}, "Set descendants: true"),
        (RECORDS | {"concepts": 999}, "concept 999 is neither"),
        ({"cohorts": 1, "descendants": True}, "only a database's concepts have descendants"),
    ],
)
def test_a_faulty_set_is_refused(tmp_path, drug, words):
    assert words in refusal(site_study(tmp_path, drug))


def test_descendants_need_their_table(site, tmp_path):
    (site / "concept_ancestor.csv").write_text("ancestor_concept_id,descendant_concept_id\n")
    assert "concept_ancestor has no rows" in refusal(site_study(tmp_path))


def test_a_screen_with_small_counts_has_to_show_which_outcome_is_a_part(tmp_path):
    def screen(whole):
        data = {"outcomes": {"any": whole, "gastric": GASTRIC}}
        return site_study(tmp_path, ERAS, data=data, pairs="all", small_cells={"minimum": 5})

    assert "gastric is a part of any" in refusal(screen(ANY_BLEED))
    assert sccs("check", screen(ANY_BLEED | {"concepts": [BLEEDING, GASTRIC]})).exit_code == 0
