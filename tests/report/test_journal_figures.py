"""Figures fit a journal's columns, say what their data say, and stand alone as files."""

import base64
import io
import math
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pypdf
import pytest
from fontTools.ttLib import TTFont
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from support import write_study

from sccs_core.report.figures.diagnostics import timing_plot
from sccs_core.report.figures.diagrams import design_diagram
from sccs_core.report.figures.fits import Panel, curve_plot
from sccs_core.report.figures.forest import estimates_forest, forest_plot, sensitivity_forest
from sccs_core.report.figures.style import save_with_data, styled
from sccs_core.report.render.vector_files import write_vector_files
from sccs_core.report.sections.flow import population
from sccs_core.report.stored import StoredStudy
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.units import TimeUnit

VACCINES = ["ChAdOx1", "BNT162b2", "mRNA-1273", "positive_test"]
WINDOWS = {"pre": [-28, -1], "0": [0, 0], "1-7": [1, 7], "8-14": [8, 14], "15-21": [15, 21]}
WINDOWS |= {"22-28": [22, 28]}
ESTIMATE = {"ri": 2.0, "lower": 1.1, "upper": 3.5, "status": "ok", "kind": "risk", "events": 12}


def plan_of(folder, **settings):
    table = pd.DataFrame(
        {"case": [1], "start": 1, "end": 99, "event": 5, "vax": 9, "sex_code": "F"}
    )
    exposures = {name: {"start": "vax", "windows": WINDOWS} for name in VACCINES}
    return load_plan(write_study(folder, table, exposures=exposures, **settings))


def texts_of(figure):
    """The texts, once none is seen to be too small, cut off or on top of another."""
    with styled():
        renderer = FigureCanvasAgg(figure).get_renderer()
        figure.draw(renderer)
        texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
        boxes = [text.get_window_extent(renderer).padded(-1) for text in texts]
    assert round(25.4 * figure.get_figwidth()) in (85, 170)
    assert min(text.get_fontsize() for text in texts) >= 7
    for text, box in zip(texts, boxes, strict=True):
        assert figure.bbox.count_contains(box.corners()) == 4, text
    for (first, box), (second, other) in combinations(zip(texts, boxes, strict=True), 2):
        assert not box.overlaps(other), (first, second)
    return [text.get_text() for text in texts]


def marks(figure, marker):
    lines = (line for axes in figure.axes for line in axes.lines if line.get_marker() == marker)
    return [x for line in lines for x in line.get_xdata() if not math.isnan(x)]


def test_a_forest_of_four_exposures_three_doses_and_six_windows_fits_a_page(tmp_path):
    names = product(VACCINES, "123", WINDOWS)
    rows = as_table(
        "estimates",
        (
            ESTIMATE | {"exposure": name, "dose": dose, "window": window, "analysis": PRIMARY}
            for name, dose, window in names
        ),
    ).assign(ri=np.linspace(1.2, 11, 72), upper=17.5, events=np.arange(100, 172))
    figure = estimates_forest(rows, plan_of(tmp_path)[PRIMARY])
    texts = texts_of(figure)
    assert figure.get_figheight() < 7
    assert {"mRNA-1273, dose 2", "Positive test, dose 3", "Days 1 to 7"} < set(texts)
    assert {"11.00 (1.10 to 17.50)", *map(str, rows["events"])} < set(texts)
    assert marks(figure, "s") == list(rows["ri"]) == list(figure.data["ri"])
    assert len({axes.get_xlim() for axes in figure.axes}) == 1


def test_a_forest_has_arrows_and_words_and_tells_windows_apart_by_shape():
    none = {"ri": math.nan, "lower": math.nan, "upper": math.nan}
    rows = [
        ESTIMATE | {"upper": 900},
        ESTIMATE | {"kind": "pre_exposure", "ri": 1.5},
        ESTIMATE | none | {"lower": 0, "upper": 4, "status": "no_events", "events": 0},
        ESTIMATE | none | {"status": "suppressed", "events": math.nan},
    ]
    figure = forest_plot(pd.DataFrame(rows).assign(label=list("abcd"), group=""), 0.95)
    assert {"no events (0 to 4.00)", "hidden", "2.00 (1.10 to 900.00)"} < set(texts_of(figure))
    assert (*marks(figure, "<"), *marks(figure, ">")) == figure.axes[0].get_xlim()
    assert (marks(figure, "s"), marks(figure, "o")) == ([2], [1.5])
    assert round(25.4 * figure.get_figwidth()) == 85


@pytest.mark.parametrize("count", [1, 2, 6])
def test_long_labels_of_sensitivity_analyses_are_whole(count):
    names = ["primary analysis", "without the cases who died soon after their event " * 2, "Q" * 90]
    rows = pd.DataFrame([ESTIMATE] * 3).assign(
        analysis=names, verdict=[PRIMARY, "changes", "agrees"]
    )
    figure = sensitivity_forest([("mRNA-1273, dose 2, days 1 to 7", rows)] * count, 0.2)
    assert "".join(texts_of(figure)).count("Q") == 90
    assert [len(marks(figure, marker)) for marker in "Dos"] == [count] * 3


def test_the_design_needs_no_data_and_exposures_share_a_panel(tmp_path):
    study = plan_of(tmp_path, report={"labels": {"ChAdOx1": "the vector vaccine"}})[PRIMARY]
    study.data.file.unlink()
    figure = design_diagram(study)
    assert "The vector vaccine, BNT162b2, mRNA-1273 and positive test" in texts_of(figure)
    assert len(figure.axes) == 1
    assert list(figure.data["kind"]) == ["pre_exposure", *["risk"] * 5, "baseline"]


def test_a_curve_is_drawn_only_where_it_has_a_band():
    curve = pd.DataFrame({"day": range(4), "date": "", "ri": [2, 1.5, 0.4, 0.1]})
    curve = curve.assign(lower=[1, 1, np.nan, np.nan], upper=[3, 3, np.nan, np.nan])
    steps = pd.DataFrame(columns=["first", "last", "ri", "lower", "upper"], dtype=float)
    panels = [Panel("banded", curve, steps), Panel("bare", curve[2:], steps)]
    figure = curve_plot(panels, "exposure", 2, TimeUnit.WEEKS)
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[-1].get_ydata(), [2, 1.5, np.nan, np.nan])
    assert list(figure.data["ri"]) == [2, 1.5]
    assert figure.get_suptitle().endswith("bare.")
    assert figure.get_supxlabel() == "Weeks since the start of exposure"


def test_merged_bins_are_drawn_as_events_per_week():
    bins = pd.DataFrame({"first": [-14, 0], "last": [-1, 27], "observed": [20, 60], "expected": 20})
    figure = timing_plot([("vaccine", bins)], [[(0, 13)]], TimeUnit.DAYS)
    assert list(figure.axes[0].patches[0].get_data().values) == [10, 15]
    assert list(figure.data["observed"]) == [20, 60]


def flow(folder, steps, **settings):
    rows = pd.DataFrame(steps, columns=["step", "people", "events"])
    attrition = as_table("attrition", rows.assign(analysis=PRIMARY, days=36_525))
    results = {"attrition": attrition} | {
        name: as_table(name, []) for name in ("analyses", "estimates")
    }
    text = population(StoredStudy(plan_of(folder, **settings), results, folder))
    drawing = folder / "figures" / "flow.svg"
    shown = re.findall(r"<text[^>]*>([^<]*)", drawing.read_text()) if drawing.exists() else []
    return text.replace("\\", ""), " ".join(shown)


def test_the_flow_gives_exclusions_in_words_and_nothing_else(tmp_path):
    steps = [
        ("In the extract", 100, 500),
        ("Look-up table practice.txt joined (data.join[1])", 100, 500),
        ("Events picked by the code lists", 100, 120),
        ("Left out: no date of birth (missing_birth)", 97, 116),
        ("Until death or censoring", 97, 116),
        ("With sex_code F", 50, 60),
        ("Cases analysed", 50, 60),
    ]
    _, shown = flow(tmp_path, steps, population={"subgroup": {"sex_code": "F"}})
    assert shown == (
        "In the extract 100 people and 500 records "
        "Excluded: 380 records No code of the outcome 100 people and 120 events "
        "Excluded: 3 people and 4 events Faulty records (no date of birth) "
        "97 people and 116 events "
        "Excluded: 47 people and 56 events Not in the subgroup (sex code F) "
        "Analysed 50 people and 60 events, observed for 100 person-years"
    )
    assert list(pd.read_csv(tmp_path / "figures/flow.csv")["events"]) == [500, 120, 116, 60]


def test_a_flow_of_one_step_is_a_sentence(tmp_path):
    steps = [("In the extract", 50, 60), ("First events", 50, 50), ("Cases analysed", 50, 50)]
    text, shown = flow(tmp_path, steps)
    assert not shown
    assert "excluded 10 events (not the person's first event)." in text


def test_the_flow_takes_a_hidden_step_with_the_next_and_prints_no_small_loss(tmp_path):
    steps = [
        ("In the extract", 200, 300),
        ("First events", None, None),
        ("Until death or censoring", 200, 195),
        ("Cases analysed", 195, 195),
    ]
    _, shown = flow(tmp_path, steps, small_cells={"minimum": 10, "round_to": 5})
    assert "about 105 events Not the person's first event; or event after death" in shown
    assert "Excluded: number hidden No eligible event" in shown


def test_the_files_hold_their_fonts_keep_text_as_text_and_do_not_vary(tmp_path):
    label, runs = "=1+$x$ <b>\N{GREEK SMALL LETTER BETA}", []
    for folder in (tmp_path / "first", tmp_path / "second"):
        rows = pd.DataFrame([ESTIMATE]).assign(label=label, group="")
        save_with_data(forest_plot(rows, 0.95), folder, "forest")
        write_vector_files(folder / "figures")
        runs.append({file.suffix: file.read_bytes() for file in folder.glob("figures/*")})
    files = runs[0]
    assert files == runs[1]
    assert pd.read_csv(io.BytesIO(files[".csv"])).loc[0, ["label", "ri"]].tolist() == [
        f"'{label}",
        2,
    ]
    (page,) = pypdf.PdfReader(io.BytesIO(files[".pdf"])).pages
    assert label in page.extract_text()
    assert not page.images
    assert b"/FontFile2" in files[".pdf"]
    regular, _ = re.findall(rb"font/woff;base64,([^)]+)", files[".svg"])
    assert (
        set(map(ord, label)) <= TTFont(io.BytesIO(base64.b64decode(regular))).getBestCmap().keys()
    )
