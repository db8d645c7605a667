import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from support import ROOT, cases, fitted, sccs, write_study
from support.layouts import study_in

from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.study.plan import load_plan

GUESSED = "config/studies/study.yaml"


def test_help_imports_nothing_heavy():
    code = "import sys, sccs_core.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_fit_prints_the_fixed_columns_and_writes_nothing(tmp_path, monkeypatch):
    study = write_study(tmp_path, cases())
    monkeypatch.chdir(tmp_path)
    before, table = sorted(tmp_path.rglob("*")), fitted(study)
    fixed = "analysis model event_type exposure window events person_days "
    fixed += "log_ri se ri lower upper p status"
    assert list(table)[:14] == fixed.split()
    assert table.iloc[0, :5].tolist() == ["primary", "common", "all", "vax", "risk"]
    assert f"{table['ri'][0]:.2f}" in sccs("fit", study).stdout
    assert sorted(tmp_path.rglob("*")) == before


def test_check_shows_the_same_wherever_the_events_fall(tmp_path):
    shown = sccs("check", write_study(tmp_path, cases())).stdout
    assert "Detectable RI" in shown
    assert (
        shown == sccs("check", write_study(tmp_path, cases().assign(event=cases()["vax"]))).stdout
    )


def test_check_covers_the_further_analyses(tmp_path):
    override = {"other": {"exposures": {"vax": {"start": "absent"}}}}
    run = sccs("check", write_study(tmp_path, cases(), analyses=override))
    assert run.exit_code == 2
    assert "Analysis 'other'" in run.stderr


def test_the_detectable_ratio_has_the_stated_power():
    events, share = 400, 0.1
    ratio = minimum_detectable_ratio(events, share)
    inside = np.arange(events + 1)
    deviance = 2 * (
        stats.binom.logpmf(inside, events, inside / events)
        - stats.binom.logpmf(inside, events, share)
    )
    chances = stats.binom.pmf(inside, events, ratio * share / (ratio * share + 1 - share))
    assert chances[deviance > stats.chi2.ppf(0.95, 1)].sum() == pytest.approx(0.8, abs=0.03)


def test_init_keeps_a_users_files(tmp_path):
    assert sccs("init", tmp_path).exit_code == 0
    study = tmp_path / "config/studies/vaccine.yaml"
    assert sccs("check", study).exit_code == 0
    study.write_text("mine")
    assert sccs("init", tmp_path).exit_code == 2
    assert study.read_text() == "mine"


def guessed(folder, *files):
    run = sccs("init", folder / "new", *(part for file in files for part in ("--data", file)))
    assert run.exit_code == 0, run.stderr
    return folder / "new" / GUESSED


def test_init_guesses_the_example_and_marks_each_guess(tmp_path):
    path = guessed(tmp_path, ROOT / "data/simulated-vaccine.csv")
    study, example = (
        load_plan(one)["primary"] for one in (path, ROOT / "config/studies/vaccine.yaml")
    )
    assert study.data.columns == example.data.columns
    assert [one.start for one in study.exposures.values()] == [("dose1", "dose2")]
    named = [line for line in path.read_text().splitlines() if "_day" in line or "dose1" in line]
    assert all("# guess" in line for line in named)
    assert set(fitted(path)["status"]) == {"ok"}


def test_init_guesses_separate_tables(tmp_path):
    tables = [ROOT / f"data/simulated-drug/{name}.csv" for name in ("patients", "diagnoses")]
    supplies = pd.read_csv(ROOT / "data/simulated-drug/prescriptions.csv")
    supplies.rename(columns={"quantity": "days_supply"}).to_csv(tmp_path / "rx.csv", index=False)
    study = load_plan(guessed(tmp_path, *tables, tmp_path / "rx.csv"))["primary"]
    example = load_plan(ROOT / "config/studies/drug.yaml")["primary"]
    assert study.data.columns == example.data.columns.replace(start="registered", end="left")
    assert study.data.event_table.file.name == "diagnoses.csv"
    ((_, drug),) = study.exposures.items()
    assert (drug.start, drug.dispensings.duration) == (("issued",), ("days_supply",))


def test_init_copies_the_example_of_raw_tables(tmp_path):
    assert sccs("init", tmp_path, "--example", "drug").exit_code == 0
    study = load_plan(tmp_path / "config/studies/drug.yaml")["primary"]
    assert len({source.file.read_bytes() for source in study.sources}) == 6
    assert "Give one" in sccs("init", tmp_path, "--example", "drug", "--data", tmp_path).stderr


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize(
    ("layout", "words"), [(1, "one row an event"), (2, "each pair"), (3, "one row a person")]
)
def test_init_guesses_the_layout(tmp_path, layout, words, dates):
    study_in(tmp_path, layout, dates, "xlsx")
    path = guessed(tmp_path, tmp_path / "main.xlsx")
    assert words in path.read_text()
    assert sccs("check", path).exit_code == 0


def test_init_keeps_odd_column_names_as_text(tmp_path):
    odd = 'vax: "day" #1\nx'
    cases().rename(columns={"vax": odd}).to_csv(tmp_path / "x.csv", index=False)
    path = guessed(tmp_path, tmp_path / "x.csv")
    assert [one.start for one in load_plan(path)["primary"].exposures.values()] == [(odd,)]


def test_init_says_what_it_could_not_find(tmp_path):
    pd.DataFrame({"id": [1], "colour": "red"}).to_csv(tmp_path / "x.csv", index=False)
    assert "not found: name the column" in guessed(tmp_path, tmp_path / "x.csv").read_text()


def test_an_option_that_would_undo_the_run_is_refused(tmp_path):
    run = sccs("run", write_study(tmp_path, cases()), "--configfile=x.yaml")
    assert (run.exit_code, "Leave it out" in run.stderr) == (2, True)


def test_headers_in_another_language_are_told_apart_by_their_order(tmp_path):
    table = cases().assign(birth=-400)[["case", "birth", "end", "start", "event", "vax"]]
    dates = {
        name: pd.Timestamp("2020-01-01") + pd.to_timedelta(table[name], "D")
        for name in table.columns[1:]
    }
    headers = ["patient", "naissance", "fin", "début", "crise", "vaccin"]
    table.assign(**dates).set_axis(headers, axis=1).to_csv(tmp_path / "a.csv", index=False)
    assert sccs("init", tmp_path / "new", "--data", tmp_path / "a.csv").exit_code == 0
    draft = yaml.safe_load((tmp_path / "new/config/studies/study.yaml").read_text("utf-8"))
    roles = dict(zip(["case", "birth", "end", "start", "event"], headers, strict=False))
    assert draft["data"]["columns"] == roles
