"""A pair under `pair_reports` has all that a study file of its own would give it."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, cases, refusal, sccs, write_study
from support.pair import controlled, outcome
from support.steps import NO_DEFAULTS, report_text, stored, stored_pairs

from sccs_core.study.plan import load_plan, pair_plan
from sccs_core.study.sections.pairs import reported_pairs

WINDOWS = {"pre": [-14, -1], "risk": [0, 27]}
VAX, DRUG, FLU = ({name: {"start": name, "windows": WINDOWS}} for name in ("vax", "drug", "flu"))
TYPED = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "fit", 2: "faint"}}
SCREEN = {"data": TYPED, "pairs": [{"exposures": ["vax", "drug"]}]}
FIT_AND_VAX = [{"exposures": "vax", "outcomes": "fit"}]
SLOW_REMEDIES = ["smooth_age", "semiparametric", "smooth_exposure"]


def three_exposures():
    table = cases(300, types=2)
    drawn = np.random.default_rng(5).integers(40, 420, (2, len(table)))
    return table.assign(drug=drawn[0], flu=drawn[1])


def test_a_pair_has_the_tables_of_its_own_study_file(tmp_path):
    def settings(*exposures):
        return {
            "exposures": {key: value for exposure in exposures for key, value in exposure.items()},
            "age": {"cuts": [250]},
            "comparators": {"vax": "flu"},
            "interactions": [["vax", "flu"]],
            "variants": ["spline_age"],
            "analyses": {"first": {"events": "first"}},
            "denominators": {"doses": {name: 5000 for exposure in exposures for name in exposure}},
            "sensitivity": {
                "skip": SLOW_REMEDIES,
                "grid": {name: {"risk": [14]} for exposure in exposures for name in exposure},
            },
        }

    table = three_exposures()
    screen = write_study(
        tmp_path, table, pair_reports=FIT_AND_VAX, **SCREEN, **settings(VAX, DRUG, FLU)
    )
    data = TYPED | {"only_type": "fit"}
    alone = write_study(tmp_path, table, "alone", data=data, **settings(VAX, FLU))
    screen, alone = stored(screen, tmp_path / "screen"), stored(alone, tmp_path / "own")
    (pair,) = stored_pairs(screen)
    for name in alone.results.keys() - {"pairs"}:
        pd.testing.assert_frame_equal(pair.results[name], alone.results[name], obj=name)
    for name in ("sensitivity", "attributable", "comparators", "time_effects", "curves"):
        assert len(pair.results[name])
    assert {"author", "grid", "default"} < set(pair.results["analyses"]["origin"])
    assert "neither calibrated nor adjusted" in report_text(pair)
    assert "pairs/1-vax-and-fit" in report_text(screen)


SHORT = {"windows": {"risk": [0, 13]}}


@pytest.mark.parametrize(
    ("in_screen", "alone"),
    [
        ({"exposures": {"drug": SHORT}}, {}),
        ({"exposures": {"drug": SHORT, "vax": SHORT}}, {"exposures": {"vax": SHORT}}),
        ({"exposures": {"flu": None}}, {"exposures": {"flu": None}}),
        ({"population": {"exposed_to": "drug"}}, {"population": {"exposed_to": "vax"}}),
    ],
)
def test_a_pair_takes_its_share_of_an_analysis_that_names_other_exposures(
    tmp_path, in_screen, alone
):
    def plan(override, **settings):
        return load_plan(write_study(tmp_path, analyses={"further": override}, **settings))

    screen = plan(in_screen, exposures=VAX | DRUG | FLU, pair_reports=FIT_AND_VAX, **SCREEN)
    (pair,) = reported_pairs(screen["primary"]).values()
    expected = plan(alone, exposures=VAX | FLU, data=TYPED | {"only_type": "fit"})["further"]
    actual = pair_plan(screen, pair)["further"]
    assert actual.model_dump(exclude={"title"}) == expected.model_dump(exclude={"title"})


def test_a_pair_stays_blinded_while_its_screen_waits_for_the_systematic_error(tmp_path):
    rng = np.random.default_rng(1)
    outcomes = [outcome("bleed", 2, rng, 3000), outcome("sprain", 1, rng)]
    settings = {"blind": True, "denominators": {"people": 10**6}, **NO_DEFAULTS}
    alone = stored(controlled(tmp_path, outcomes[:1], [], **settings), tmp_path / "alone")
    assert not alone.blinded
    pairs = [{"outcomes": "bleed"}, {"true_ri": 1}]
    (pair,) = stored_pairs(
        stored(controlled(tmp_path, outcomes, pairs, pair_reports="all", **settings))
    )
    assert pair.blinded
    assert pair.results["estimates"]["ri"].isna().all()
    assert "systematic error" in report_text(pair).partition("Blinded")[2][:200]


def small_count_screen(tmp_path, table, **settings):
    settings = {"small_cells": {"minimum": 5}, "pair_reports": FIT_AND_VAX} | settings
    screen = stored(write_study(tmp_path, table, **settings, **NO_DEFAULTS))
    return screen, *stored_pairs(screen)


def shows_a_count(study):
    return any(study.results[name]["events"].notna().any() for name in ("counts", "cases"))


def test_under_small_cells_a_pair_shows_the_numbers_of_its_screen(tmp_path):
    screen, pair = small_count_screen(tmp_path, three_exposures(), exposures=VAX | DRUG, **SCREEN)
    in_screen = screen.results["estimates"].query("event_type == 'fit' and exposure == 'vax'")
    assert in_screen["ri"].notna().any()
    np.testing.assert_array_equal(pair.results["estimates"]["ri"], in_screen["ri"])


def test_a_pair_that_holds_another_shows_no_count(tmp_path):
    data = {"columns": TYPED["columns"], "event_codes": {"fit": [1, 2], "faint": [2]}}
    screen, pair = small_count_screen(
        tmp_path, three_exposures(), data=data, exposures=VAX, pairs="all"
    )
    assert shows_a_count(screen)
    assert not shows_a_count(pair)
    assert pair.results["estimates"]["ri"].isna().all()


def test_a_pair_shows_no_count_if_it_would_hide_one_that_its_screen_shows(tmp_path):
    """The screen has no rows, and so no small counts, of an exposure that it adjusts for."""
    table = three_exposures()
    first_fits = table.index[table["type"] == 1][:2]
    table["flu"] = table["event"].where(table.index.isin(first_fits))
    screen, pair = small_count_screen(tmp_path, table, exposures=VAX | DRUG | FLU, **SCREEN)
    assert shows_a_count(screen)
    assert not shows_a_count(pair)


def test_analyses_that_are_asked_for_after_the_lock_are_post_hoc(tmp_path):
    settings = SCREEN | {"exposures": VAX | DRUG, "sensitivity": {"skip": SLOW_REMEDIES}}
    study = write_study(tmp_path, three_exposures(), **settings)
    assert sccs("lock", study, "--results", tmp_path / "results").exit_code == 0
    write_study(tmp_path, three_exposures(), pair_reports=FIT_AND_VAX, **settings)
    amend = "--reason", "A signal", "--results", tmp_path / "results"
    assert sccs("lock", study, *amend).exit_code == 0
    analyses = stored_pairs(stored(study))[0].results["analyses"].query("status == 'run'")
    timing = dict(zip(analyses["origin"], analyses["timing"], strict=True))
    assert timing == {"primary": "planned", "default": "post hoc"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pairs": []}, "pair_reports needs pairs"),
        ({"pair_reports": [{"outcomes": "fitt"}]}, "pair_reports names the outcome 'fitt'"),
        ({"pair_reports": [{"exposures": "flu"}]}, "holds no pair of interest"),
        ({"comparators": {"vax": "drug"}}, "no model holds both"),
        ({"interactions": [["vax", "flu"]], "small_cells": "minimum_count"}, "small one"),
        ({"pair_reports": [], "denominators": {"doses": {"vax": 9}}}, "Set pair_reports"),
    ],
)
def test_what_no_pair_could_have_is_refused(tmp_path, settings, words):
    settings = SCREEN | {"exposures": VAX | DRUG | FLU, "pair_reports": "all"} | settings
    assert words in refusal(write_study(tmp_path, three_exposures(), **settings))
