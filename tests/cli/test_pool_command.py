"""`sccs profile` and `sccs pool`, as sites and their coordinator use them."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, ROOT, cases, fitted, sccs, write_study

from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site, profiles_of
from sccs_core.analysis.pooling.site_files import read_profiles, write_profiles
from sccs_core.analysis.pooling.table import COLUMNS as POOLED_COLUMNS
from sccs_core.analysis.pooling.table import REASONS, pool_sites
from sccs_core.errors import SccsError
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.study.plan import load_plan

WINDOWS = {"pre": [-14, -1], "risk": [0, 27]}
AGE = {"cuts": [200]}


def exposures(**windows):
    return {"vax": {"start": "vax", "windows": windows or WINDOWS}}


def export(folder, site, table, **settings):
    study = write_study(folder, table, site, **{"exposures": exposures(), "age": AGE} | settings)
    run = sccs("profile", study, "--site", site, "--output", folder / f"{site}.json")
    assert run.exit_code == 0, run.stderr
    return folder / f"{site}.json"


def pooled(folder, *arguments):
    run = sccs("pool", *arguments, "--output", folder / "out")
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(folder / "out/pooled.csv").fillna({"site": ""}), run


def refusal(folder, *arguments):
    run = sccs("pool", *arguments, "--output", folder / "out")
    assert run.exit_code == 2, run.output
    assert not (folder / "out").exists()
    return run.stderr


def estimates_file(folder, text):
    (folder / "sites.csv").write_text(text, encoding="utf-8")
    return folder / "sites.csv"


@pytest.fixture(scope="module")
def north(tmp_path_factory):
    return export(tmp_path_factory.mktemp("north"), "north", cases(seed=1))


@pytest.mark.parametrize(
    "text",
    ["site,log_ri,se\nA,0.4,0.2\nB,0.8,0.2\n", "\ufeffSE;Site;log_ri\n0,200;A;0,4\n0,2;B;0,8"],
)
def test_two_plain_estimates_pool_to_their_middle(tmp_path, text):
    table, run = pooled(tmp_path, estimates_file(tmp_path, text))
    fixed, random = table.iloc[2], table.iloc[3]
    assert (fixed["log_ri"], random["log_ri"]) == pytest.approx((0.6, 0.6), abs=1e-9)
    assert (fixed["se"], fixed["q"], fixed["i_squared"]) == pytest.approx((0.02**0.5, 2, 0.5))
    assert re.search(r"Fixed effect +1.82 +1.38 to 2.40", run.stdout)


def test_sites_far_apart_call_for_a_wider_prior_which_widens_the_interval(tmp_path):
    file = estimates_file(tmp_path, "site,log_ri,se\nA,-1,0.1\nB,1,0.1\n")
    usual, run = pooled(tmp_path, file)
    assert "larger --tau-scale" in run.stdout
    wide, run = pooled(tmp_path, file, "--tau-scale", 2)
    assert "larger --tau-scale" not in run.stdout
    assert wide["upper"].iloc[3] > 2 * usual["upper"].iloc[3]


def test_the_command_says_when_its_intervals_and_its_test_hold(tmp_path):
    _, run = pooled(tmp_path, estimates_file(tmp_path, "site,log_ri,se\nA,0,0.1\nB,0,0.4\n"))
    assert "only if all sites share one true ratio" in run.stdout
    assert "few exposed events" not in run.stdout
    _, run = pooled(tmp_path, estimates_file(tmp_path, "site,log_ri,se\nA,0,0.1\nB,0,0.7\n"))
    assert "few exposed events" in run.stdout


def joint_fit(parts):
    """Poisson regression on single days, in which the sites share the risk window alone."""
    import statsmodels.api as sm

    days = pd.DataFrame(
        (case.case, site, day == case.event, day >= 200, day - case.vax)
        for site, part in enumerate(parts)
        for case in part.itertuples()
        for day in range(case.start, case.end + 1)
    ).set_axis(["case", "site", "event", "old", "since"], axis=1)
    days = days.assign(pre=days["since"].between(-14, -1), risk=days["since"].between(0, 27))
    cells = days.groupby(["case", "site", "old", "pre", "risk"])["event"].agg(["sum", "size"])
    cells = cells.reset_index()
    by_site = [
        cells[term] & (cells["site"] == site) for term in ("old", "pre") for site in range(3)
    ]
    design = np.column_stack([cells["risk"], *by_site, pd.get_dummies(cells["case"])]).astype(float)
    return sm.GLM(cells["sum"], design, sm.families.Poisson(), exposure=cells["size"]).fit(
        tol=1e-11
    )


def test_three_sites_give_the_joint_fit_though_one_has_no_exposed_event(tmp_path):
    table = cases(130, seed=4)
    unexposed = table[~(table["event"] - table["vax"]).between(0, 27)].head(20)
    rest = table.drop(unexposed.index)
    parts = [unexposed, rest.iloc[:40], rest.iloc[40:]]
    files = [export(tmp_path, name, part) for name, part in zip("abc", parts, strict=True)]
    found, run = pooled(tmp_path, *files)
    risk, joint = found[found["window"] == "risk"], joint_fit(parts)
    assert risk["status"].tolist() == ["no_events", "ok", "ok", "ok", "ok"]
    assert risk["sites"].tolist() == [1, 1, 1, 3, 3]
    assert risk["log_ri"].iloc[3] == pytest.approx(joint.params.iloc[0], abs=2e-5)
    assert risk["se"].iloc[3] == pytest.approx(joint.bse.iloc[0], rel=1e-3)
    assert "no events, pooled" in run.stdout
    assert run.stderr == ""


@pytest.mark.parametrize("model", ["type_exposure", "separate"])
def test_a_site_alone_has_the_profile_intervals_of_its_headline_model(tmp_path, model):
    data = {"columns": COLUMNS | {"event_type": "type"}}
    settings = {"data": data, "model": model, "inference": {"interval": "profile"}}
    file = export(tmp_path, "a", cases(200, types=2), **settings)
    site_fit = fitted(tmp_path / "a.yaml").query("model == @model")
    table = pool_sites([read_profiles(file)])
    columns = ["log_ri", "lower", "upper", "p"]
    np.testing.assert_allclose(
        table.query("estimate == 'fixed'")[columns], site_fit[columns], atol=3e-4
    )
    assert set(table.query("estimate == 'random'")["status"]) == {"one_site"}


def test_the_profile_keeps_the_weights_of_event_dependent_observation(tmp_path):
    study = load_plan(ROOT / "config/studies/stroke.yaml")["event_dependent_observation"]
    model = FittedModel(format_data(study), study.headline_model)
    table = pool_sites([Site("a", tuple(profiles_of(model)))])
    assert table["log_ri"].iloc[0] == pytest.approx(model.table()["log_ri"].iloc[0], abs=1e-6)


def test_firths_penalty_stays_out_of_the_profile(tmp_path, north):
    settings = {"exposures": exposures(), "age": AGE, "inference": {"firth": True}}
    study, file = write_study(tmp_path, cases(seed=1), **settings), tmp_path / "a.json"
    assert "without Firth" in sccs("profile", study, "--site", "a", "--output", file).stderr
    for ours, plain in zip(read_profiles(file).effects, read_profiles(north).effects, strict=True):
        np.testing.assert_allclose(ours.curve.values, plain.curve.values, atol=1e-9)


def test_a_site_without_exposed_time_is_listed(tmp_path, north):
    table, run = pooled(tmp_path, north, export(tmp_path, "late", cases().assign(vax=900)))
    risk = table[table["window"] == "risk"]
    assert risk["status"].tolist() == ["ok", "no_person_time", "ok", "one_site"]
    assert risk["log_ri"].iloc[2] == pytest.approx(risk["log_ri"].iloc[0])
    assert "no person-time, not pooled" in run.stdout


def test_a_file_holds_many_pairs_and_a_site_may_lack_one(tmp_path, north):
    def effects(pair, seed):
        study = load_plan(write_study(tmp_path, cases(seed=seed)))["primary"]
        return profiles_of(FittedModel(format_data(study), "common"), pair)

    write_profiles(Site("a", (*effects("x", 1), *effects("y", 2))), tmp_path / "a.json")
    write_profiles(Site("b", (*effects("y", 3),)), tmp_path / "b.json")
    table, _ = pooled(tmp_path, tmp_path / "a.json", tmp_path / "b.json")
    assert table.query("estimate == 'fixed'")["sites"].tolist() == [1, 2]
    assert table.query("site == 'b'")["status"].tolist() == ["not_reported", "ok"]
    with pytest.raises(SccsError, match="stands twice"):
        write_profiles(Site("a", (*effects("x", 1), *effects("x", 2))), tmp_path / "a.json")


def test_an_estimate_beyond_a_grid_is_withheld():
    short = ProfileCurve(*np.array([[-1, 0, 1], [-0.5, 0, -0.5], [1, 0, -1]]))
    curves = {"a": short, "b": ProfileCurve.normal(3, 0.1)}
    sites = [
        Site(k, (EffectProfile(EffectName(), "ok", "", curve),)) for k, curve in curves.items()
    ]
    assert pool_sites(sites)["status"].tolist()[2:] == ["beyond_grid"] * 2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (exposures(pre=[-14, -1], risk=[0, 28]), r"risk \[0, 27\].*risk \[0, 28\].*same setting"),
        (exposures(risk=[0, 27]), "vax.windows"),
        (exposures(pre=[-14, -1], acute=[0, 27]), "vax.windows"),
        ({"jab": exposures()["vax"]}, "shares no effect"),
    ],
)
def test_sites_that_estimate_different_effects_are_refused(tmp_path, north, settings, words):
    other = export(tmp_path, "south", cases(), exposures=settings)
    assert re.search(words, refusal(tmp_path, north, other))


def test_other_differences_and_copies_are_warned_of(tmp_path, north):
    copy = export(tmp_path, "copy", cases(seed=1), title="Another outcome")
    with pytest.warns(UserWarning, match="differ in title|very same") as caught:
        pool_sites([read_profiles(north), read_profiles(copy)])
    assert len(caught) == 2


def test_a_site_counts_once(tmp_path, north):
    assert "stands twice" in refusal(tmp_path, north, north)
    file = estimates_file(tmp_path, "site,log_ri,se\nA,0.4,0.2\na ,0.8,0.2\n")
    assert re.search("row 2 and in .*row 3", refusal(tmp_path, file))
    assert "Give profiles alone" in refusal(tmp_path, north, file)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: text.replace("[0, 27]", "[0, 28]"), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "Upgrade"),
        (lambda text: "[1]", "not a file of profiles"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, north, change, words):
    (tmp_path / "a.json").write_text(change(north.read_text()))
    assert words in refusal(tmp_path, tmp_path / "a.json")


def test_a_curve_that_is_no_likelihood_is_refused(tmp_path, north):
    effect = read_profiles(north).effects[0]
    flipped = replace(effect, curve=replace(effect.curve, values=-effect.curve.values))
    write_profiles(Site("a", (flipped,)), tmp_path / "a.json")
    assert "not those of a log likelihood" in refusal(tmp_path, tmp_path / "a.json")


def test_a_file_survives_an_editor(tmp_path, north):
    text = json.dumps(json.loads(north.read_text()), indent=4, sort_keys=True)
    (tmp_path / "a.json").write_text(text, encoding="utf-16", newline="\r\n")
    ours, theirs = (pool_sites([read_profiles(path)]) for path in (north, tmp_path / "a.json"))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,0.8,0", "se '0'"),
        ("B,inf,0.2", "log_ri 'inf'"),
        ("B,0.8,", "only one"),
        ("B,0,8,0,2", "do not match"),
        (",0.8,0.2", "no name"),
        ("Total,0.8,0.2", "summary of the sites"),
    ],
)
def test_a_faulty_estimate_is_refused_by_its_row(tmp_path, row, words):
    message = refusal(tmp_path, estimates_file(tmp_path, f"site,log_ri,se\nA,0.4,0.2\n{row}\n"))
    assert re.search(f"row 3: .*{words}", message)


def test_names_stay_text(tmp_path):
    file = estimates_file(tmp_path, "site,log_ri,se\n=1+1,0.4,0.2\n$a$ <b>\a,0.8,0.2\nNA,NA,NA\n")
    _, run = pooled(tmp_path, file)
    assert ",site,'=1+1," in (tmp_path / "out/pooled.csv").read_text("utf-8")
    texts = set(ElementTree.parse(tmp_path / "out/forest.svg").getroot().itertext())
    assert {"=1+1", "$a$ <b>", "NA", "no estimate"} <= texts
    assert re.search("NA .* no estimate, not pooled", run.stdout)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}},
        {"age": {"curve": "semiparametric"}},
    ],
)
def test_a_model_without_a_profile_is_refused_with_a_cure(tmp_path, settings):
    study = write_study(tmp_path, cases(), events="first", **settings)
    run = sccs("profile", study, "--site", "a", "--output", tmp_path / "a.json")
    assert run.exit_code == 2
    assert "CSV of site estimates" in run.stderr


def test_an_export_never_replaces_the_data(tmp_path):
    study = write_study(tmp_path, cases())
    run = sccs("profile", study, "--site", "a", "--output", tmp_path / "study.csv")
    assert run.exit_code == 2
    assert len(pd.read_csv(tmp_path / "study.csv")) == 120


def test_every_column_and_status_is_in_the_manual():
    words = set(re.findall(r"`(\w+)`", (ROOT / "docs/how-to/pooling.md").read_text("utf-8")))
    assert {*POOLED_COLUMNS, *REASONS} <= words
