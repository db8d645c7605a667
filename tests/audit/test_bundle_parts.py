"""What a bundle's inputs, transport files and comparisons hold, without a run."""

import base64
import hashlib
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, ROOT, SHARED, cases, fitted, write_study
from support.rendering import FORMATS, rendered
from support.steps import stored

from sccs_core.audit.bundles.agreement import difference
from sccs_core.audit.bundles.transport import write_transport
from sccs_core.audit.plan.lock import meaning_of
from sccs_core.audit.runs.manifest import inputs_of, portable_study
from sccs_core.report.figures.style import panel_grid, save_figure, styled
from sccs_core.report.layouts import sections
from sccs_core.study.plan import load_plan


def travelled(study, folder):
    plan = load_plan(study)
    inputs = inputs_of(study, plan, folder)
    for name, source in inputs.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source.path, folder / name)
    (folder / study.name).write_bytes(portable_study(study, plan))
    moved = load_plan(folder / study.name)
    assert meaning_of(moved) == meaning_of(plan)
    for name, analysis in moved.items():
        for new, old in zip(analysis.sources, plan[name].sources, strict=True):
            assert new.file.is_relative_to(folder / "data")
            assert (new.file.name, new.file.read_bytes()) == (old.file.name, old.file.read_bytes())
    return inputs


@pytest.mark.parametrize("name", ["drug", "database"])
def test_an_example_travels_with_its_data(tmp_path, name):
    inputs = travelled(ROOT / f"config/studies/{name}.yaml", tmp_path)
    assert len(inputs) > 3
    for place, source in list(inputs.items())[1:]:
        assert source.sha256 == hashlib.sha256((tmp_path / place).read_bytes()).hexdigest()


def test_files_of_one_name_stay_apart_and_code_lists_are_told_from_data(tmp_path):
    (tmp_path / "old").mkdir()
    cases(seed=1).to_csv(tmp_path / "old/study.csv", index=False)
    (tmp_path / "codes.csv").write_text("code\nF\n")
    codes = {"code": "sex", "codes": {"table": {"file": "codes.csv", "column": "code"}}}
    exposures = {"vax": {"codes": {"table": {"file": "study.csv", "column": "sex"}}}}
    analyses = {"old": {"data": {"file": "old\\study.csv"}}, "own": {"exposures": exposures}}
    study = write_study(
        tmp_path, cases(), exposures={"vax": RISK["vax"] | codes}, analyses=analyses
    )
    assert {name: source.role for name, source in travelled(study, tmp_path / "new").items()} == {
        "study.yaml": "study",
        "data/study.csv": "data",
        "data/codes.csv": "codes",
        "data/1/study.csv": "data",
    }


def test_another_reader_gets_the_data_back_from_the_transport_files(tmp_path):
    names = {"start": "observation start", "end": "observation end"}
    table = cases().assign(case=lambda rows: rows["case"].map("{:05}".format)).rename(columns=names)
    table.loc[3, "vax"] = None
    study = write_study(tmp_path, table, data={"columns": COLUMNS | names})
    write_transport(load_plan(study), None, tmp_path / "xpt")
    dictionary = pd.read_csv(tmp_path / "xpt/dictionary.csv")
    assert dictionary["variable"].str.fullmatch(r"[A-Z][A-Z0-9_]{0,7}").all()
    assert set(dictionary["version"]) == {5}

    def read(name):
        columns = dictionary[dictionary["file"] == name].set_index("variable")["column"]
        return pd.read_sas(tmp_path / "xpt" / name, encoding="utf-8").rename(columns=columns)

    back = read("study.xpt")
    pd.testing.assert_frame_equal(back, table.drop(columns="sex")[list(back)], check_dtype=False)
    assert len(back.columns) == 5
    risk = read("interval.xpt").query("vax == 'risk'")
    np.testing.assert_allclose(
        risk[["events", "days"]].sum(),
        fitted(study).loc[0, ["events", "person_days"]].astype(float),
    )


@pytest.mark.parametrize(
    ("row", "found"),
    [
        ("risk,12345678,2.5000000000001,3e-17", None),
        ("risk,12345679,2.5,0.0", "in row 1, days was 12345678 and is 12345679"),
        ("risk,12345678,2.50001,0.0", "in row 1, ri was 2.5 and is 2.50001"),
        ("risk,12345678,,0.0", "in row 1, ri was 2.5 and is blank"),
        ("pre,12345678,2.5,0.0", "in row 1, window was risk and is pre"),
        ("risk,12345678,2.5,0.0\nrisk,1,1.0,1.0", "it had 1 rows, and has 2"),
    ],
)
def test_tables_agree_only_in_their_last_digits(row, found):
    original, rebuilt = (f"window,days,ri,p\n{line}\n" for line in ("risk,12345678,2.5,0.0", row))
    assert difference("a.csv", original.encode(), rebuilt.encode()) == found


def test_figures_agree_while_no_point_or_word_moves(tmp_path):
    def drawn(value, label="RI 2.50"):
        with styled():
            figure, (axes,) = panel_grid([""], 1, share=False)
            axes.plot([0, 1, 2], [1, value, 3], marker="o")
            axes.text(0, 2, label)
        save_figure(figure, tmp_path / "a.svg")
        return (tmp_path / "a.svg").read_bytes()

    def page(svg):
        return b'<p>Text</p><img src="data:image/svg+xml;base64,%s">' % base64.b64encode(svg)

    original, near, far, relabelled = (
        drawn(2.5),
        drawn(2.500001),
        drawn(2.51),
        drawn(2.5, "RI 2.51"),
    )
    assert original != near
    for name, shown in (("a.svg", bytes), ("a.html", page)):
        assert difference(name, shown(original), shown(near)) is None
        assert "a point moved" in difference(name, shown(original), shown(far))
        assert "'2.50' where it has '2.51'" in difference(name, shown(original), shown(relabelled))


def test_reports_agree_while_their_text_does(tmp_path):
    for name, text in {"a": "It is 2.50.", "b": "It is *2.50.*", "c": "It is 2.51."}.items():
        rendered(tmp_path / name, [text])
    for ending in FORMATS:
        a, b, c = ((tmp_path / name / f"report.{ending}").read_bytes() for name in "abc")
        assert a != b
        assert difference(f"report.{ending}", a, b) is None
        assert "2.51" in difference(f"report.{ending}", a, c)
        assert difference(f"report.{ending}", a, b"\xff") == "it cannot be read"


def test_each_interval_in_the_report_is_a_row_of_a_table_that_the_provenance_names(tmp_path):
    skip = ["smooth_age", "smooth_exposure", "semiparametric"]
    study = write_study(
        tmp_path, cases(), sensitivity={"skip": skip}, denominators={"doses": {"vax": 50_000}}
    )
    text = " ".join(sections(stored(study))).replace("\\", "")
    rows = set()
    for name in set(re.findall(r"\w+\.csv", text.partition("{#provenance}")[2])):
        table = pd.read_csv(tmp_path / "tables" / name)
        for ends in (
            ["lower", "upper"],
            ["tolerated_min", "tolerated_max"],
            ["wider_min", "wider_max"],
        ):
            rows |= {
                f"{low:.2f} {high:.2f}" for low, high in table.reindex(columns=ends).to_numpy()
            }
    shown = re.findall(r"(?<![\d.])(\d+\.\d\d)(?: to |\u2013)(\d+\.\d\d)(?!\d)", text)
    assert len(shown) > 10
    assert set(map(" ".join, shown)) <= rows


def test_every_example_keeps_its_meaning_and_its_words_when_it_travels(tmp_path):
    odd = write_study(tmp_path, name="odd")
    odd.write_text(f'{odd.read_text()}title: "\\u201cnull\\u00a0\\u201d"\n')
    for study in (odd, *ROOT.glob("config/*/*.yaml"), *SHARED.glob("studies/*.yaml")):
        plan = load_plan(study)
        (tmp_path / "moved.yaml").write_bytes(portable_study(study, plan))
        moved = load_plan(tmp_path / "moved.yaml")
        assert meaning_of(moved) == meaning_of(plan)
        assert moved["primary"].title == plan["primary"].title
