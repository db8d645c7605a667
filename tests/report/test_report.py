"""The rendered report, under each renderer that is at hand."""

import base64
import html
import re
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, ROOT, cases, write_study
from support.rendering import RENDERERS, needs_quarto
from support.steps import NO_DEFAULTS, stored

from sccs_core.report.columns import estimate_columns_across
from sccs_core.report.notebook.running import run_notebook
from sccs_core.report.render import render
from sccs_core.report.sections.summary import summary
from sccs_core.results.storage import write_results
from sccs_core.study.plan import load_plan
from sccs_core.study.variants import Variant

pytestmark = pytest.mark.slow
ODD = '<b>A</b> {{< env HOME >}} #x $y$ *z* @fig-a | "q" -- \\n `c` [l](u)'


def executed(path, folder):
    study = stored(path, folder)
    run_notebook(folder / "plan.json", folder, folder / "report.ipynb")
    return study


def page(study, renderer="pandoc"):
    folder = study.folder
    render(
        folder / "report.ipynb", folder / "figures", study.study.title, renderer, folder / "x.html"
    )
    return (folder / "x.html").read_text("utf-8")


def words(markup):
    body = re.sub(r"(?s)<(head|script|style)\b.*?</\1>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def pictures(markup):
    encoded = re.findall(r'<img[^>]* src="data:image/svg\+xml;base64,([^"]*)"', markup)
    return [base64.b64decode(image).decode() for image in encoded]


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Odd text wherever a user can put it, and most features at once."""
    folder = tmp_path_factory.mktemp("crowded")
    table = cases(200, types=2).assign(drug=lambda rows: rows["case"] * 2, born="2020-01-01")
    section = {
        "columns": COLUMNS | {"event_type": "type", "birth": "born"},
        "event_types": {1: ODD, 2: "=1+1", 3: "NA"},
    }
    exposures = {
        ODD: {"start": "vax", "windows": {"-7 to -1": [-7, -1], ODD: [0, 27], "never": [900, 901]}},
        "drug": {"start": "drug", "by": "sex", "windows": {"on": [0, 99]}},
    }
    settings = {
        "title": ODD,
        "interactions": [[ODD, "drug"]],
        "age": {"quantiles": 3},
        "season": {"cuts": ["Apr", "Oct"]},
        "sensitivity": {"skip": ["smooth_age", "smooth_exposure", "spline_calendar", "firth"]},
        "calendar": {"cuts": ["2020-06-01"]},
        "analyses": {"other": {"data": {"event_types": {3: ODD + "!"}}}},
    }
    return executed(
        write_study(folder, table, data=section, exposures=exposures, **settings), folder
    )


@pytest.mark.parametrize("renderer", RENDERERS)
def test_users_text_prints_as_typed(crowded, renderer):
    markup = page(crowded, renderer)
    assert f"<title>{html.escape(ODD)}</title>" in markup
    assert words(re.search(r"(?s)<h1.*?</h1>", markup)[0]) == ODD
    assert ODD in map(words, re.findall(r"(?s)<td.*?</td>", markup))
    assert "<b>" not in markup
    assert any(
        "&lt;b&gt;A&lt;/b&gt; {{&lt; env HOME &gt;}} #x $y$" in picture
        for picture in pictures(markup)
    )


@pytest.mark.parametrize("renderer", RENDERERS)
def test_it_is_one_offline_file_with_every_estimate(crowded, renderer):
    markup = page(crowded, renderer)
    assert not re.findall(r'<(?:img|script|link)\b[^>]*\b(?:src|href)="(?!data:)', markup)
    assert len(pictures(markup)) == len(re.findall(r'<img[^>]* alt="\w', markup))
    assert len(pictures(markup)) == len(list(crowded.folder.glob("figures/*.svg"))) > 15
    assert set(re.findall(r'href="#([^"]+)"', markup)) <= set(re.findall(r' id="([^"]+)"', markup))
    shown = words(markup)
    assert not re.findall(r":::|\{#|@tbl|\bnan\b|<NA>|\bNone\b", shown)
    rows = crowded.results["estimates"].query("status == 'ok' and lower > 0.005")
    for row in rows[rows["analysis"].isin(["primary", "other"])].itertuples():
        ratio = (
            re.escape(f"{row.ri:.2f}") + r" \(?" + re.escape(f"{row.lower:.2f} to {row.upper:.2f}")
        )
        assert re.search(rf" {row.events} (?:[\d,.]+ )?{ratio}", shown)
    for row in crowded.results["sensitivity"].query("ri > 0.005 and lower > 0.005").itertuples():
        assert f"{row.ri:.2f} ({row.lower:.2f} to {row.upper:.2f})" in shown


@needs_quarto
def test_both_renderers_give_the_same_content(crowded):
    quarto, pandoc = page(crowded, "quarto"), page(crowded, "pandoc")
    assert words(quarto) == words(pandoc)
    assert pictures(quarto) == pictures(pandoc)


def test_stored_tables_hold_no_formula_and_read_back_whole(crowded, tmp_path):
    text = pd.read_csv(crowded.folder / "tables/counts.csv", keep_default_na=False)
    assert {"'=1+1", "NA"} <= set(text["event_type"])
    assert "'-7 to -1" in set(text["window"])
    assert {"=1+1", "NA"} <= set(crowded.results["counts"]["event_type"])
    write_results(crowded.results, tmp_path)
    for path in (crowded.folder / "tables").iterdir():
        assert not re.search(r'(?m)(^|,)"?=', path.read_text("utf-8"))
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("shift", "settings", "expected"),
    [
        (None, {}, ["was raised after vax", "neither age nor calendar time"]),
        (40, {}, ["a lower rate", "No event fell", "CI 0 to 0"]),
        (None, {"age": {"cuts": [2000]}}, ["falls into one age group"]),
        (
            None,
            {"exposures": {"vax": RISK["vax"] | {"windows": {"r": [28, 400]}}}},
            ["was lowered after vax"],
        ),
        (
            None,
            {"exposures": {"vax": RISK["vax"] | {"windows": {"r": [40, 42]}}}},
            ["no clear", "Fewer than 5"],
        ),
        (
            -3,
            {"exposures": {"vax": RISK["vax"] | {"windows": {"p": [-9, -1]}}}},
            ["before exposure"],
        ),
    ],
)
def test_the_words_follow_the_numbers(tmp_path, shift, settings, expected):
    table = cases(300)
    if shift:
        exposed = (table["event"] - table["vax"]).between(0, 27)
        table["event"] = table["event"].mask(exposed, table["vax"] + shift)
    text = summary(stored(write_study(tmp_path, table, **settings, **NO_DEFAULTS)))
    assert [phrase for phrase in expected if phrase not in text] == []


def test_a_study_without_cases_still_has_a_report(tmp_path):
    section = {"columns": COLUMNS | {"event_type": "type"}}
    path = write_study(
        tmp_path, cases(types=2), data=section, age={"cuts": [9]}, population={"study_start": 900}
    )
    assert "No case is left" in words(page(executed(path, tmp_path)))


def test_the_drug_example_is_labelled_and_accounts_for_its_rows(tmp_path):
    shown = words(page(executed(ROOT / "config/studies/drug.yaml", tmp_path)))
    assert shown.index("These data are simulated") < shown.index("Summary") < shown.index("Design")
    assert "of no known length, given 28 days" in shown


def every_variant(folder, **settings):
    """Three types, of which one is rare and one absent, under every model."""
    table, rng = cases(260, types=2), np.random.default_rng(0)
    table["type"] = np.where(table["case"] > 4, 1, 2)
    died = table["event"] + rng.integers(2, 900, len(table))
    table["died"] = died.where(died <= table["end"])
    table["born"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["case"], "D")
    days = pd.date_range("2019-12-01", "2022-06-01")
    pd.DataFrame({"day": days, "heat": rng.normal(size=len(days))}).to_csv(folder / "heat.csv")
    heat = {"file": "heat.csv", "day": "day", "value": "heat", "lags": [0, 1]}
    section = {
        "columns": COLUMNS | {"event_type": "type", "birth": "born", "death": "died"},
        "event_types": {1: ODD, 2: "rare", 3: "absent"},
    }
    # A fractional polynomial takes 36 fits, and shows as the other regression curves do.
    variants = [name for name in get_args(Variant) if name != "fractional_age"]
    settings |= {"variants": variants, "analyses": {"heat": {"quantities": {ODD: heat}}}}
    exposures = {ODD + "!": RISK["vax"]}
    return write_study(folder, table, data=section, exposures=exposures, **settings)


def test_every_variant_has_its_section(tmp_path):
    study = executed(every_variant(tmp_path, age={"cuts": [250]}, **NO_DEFAULTS), tmp_path)
    markup = page(study)
    text = words(markup)
    headings = [
        "The estimates under each form of the model",
        "Time since exposure",
        "Quantitative exposures",
    ]
    headings += ["If the event prevents later exposure", "If the event ends observation early"]
    assert [phrase for phrase in [*headings, "too few events"] if phrase not in text] == []
    assert not re.search(r"@(fig|tbl)-(?!a )|\bnan\b|<NA>", text)
    cautions = ("limits are widened", "mean over the window", "chosen smoothing as known")
    assert [caution for caution in cautions if caution not in " ".join(text.split())] == []
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"exposure-curve", "cross-validation", "time-to-end"} <= drawn
    assert {"age-curves", "season-curves", "calendar-curves"} <= drawn
    assert len(pictures(markup)) == len(drawn)
    rows = study.results["estimates"].query("kind == 'risk' and model == 'type_exposure_age'")
    statuses = rows.groupby("event_type")["status"].agg(set)
    assert (statuses[ODD], statuses["absent"]) == ({"ok"}, {"no_cases"})
    assert rows.groupby("analysis").size()[list(study.plan)].eq(3).all()


def test_every_variant_of_a_study_without_cases_has_a_report(tmp_path):
    study = executed(every_variant(tmp_path, population={"min_age": "9 years"}), tmp_path)
    assert set(study.results["estimates"]["status"]) == {"no_cases"}
    assert "No case is left to analyse" in words(page(study))


def test_an_interval_stands_under_its_own_analysis_level(tmp_path):
    analyses = {"narrow": {"inference": {"level": 0.9}}}
    plan = load_plan(write_study(tmp_path, cases(), analyses=analyses))
    rows = pd.DataFrame({"analysis": ["primary", "narrow"], "lower": [1, 1.5], "upper": [4, 3]})
    rows = rows.assign(events=9, status="ok", ri=2.0, p=0.01)
    assert estimate_columns_across(rows, plan)["CI"] == ["1.00 to 4.00 (95%)", "1.50 to 3.00 (90%)"]
    assert estimate_columns_across(rows[1:], plan)["90% CI"] == ["1.50 to 3.00"]
