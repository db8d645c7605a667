"""A search of every file that can be released, for what it must not hold."""

import re
import zipfile

import numpy as np
import pytest
from support import COLUMNS, RISK, cases, fitted, sccs, write_study
from support.audit import command
from support.rendering import text_of

pytestmark = pytest.mark.slow
# So large a minimum hides counts of three digits, which a search can tell from other numbers.
POLICY, IN_WINDOW, EARLY, EXCLUDED = {"minimum": 900}, 653, 827, 739


def extract():
    """Of the cases that are analysed, so many have their event on days 0 to 6, and before dose."""
    table = cases(6_000 + EXCLUDED).assign(start=1, end=500)
    place, rng = np.arange(len(table)), np.random.default_rng(1)
    later = table["vax"] + rng.integers(7, 101, len(table))
    table["event"] = np.select(
        [place < IN_WINDOW, place < IN_WINDOW + EARLY],
        [table["vax"] + place % 7, table["vax"] - 1 - place % 50],
        later,
    )
    table["sex"] = np.where(place < 6_000, "F", "M")
    return table.assign(case="Zq" + table["case"].astype(str))


def study_file(folder, name, **settings):
    windows = {"pre": [-50, -1], "week": [0, 6], "later": [7, 34]}
    skip = ["smooth_age", "semiparametric", "smooth_exposure", "firth", "event_dependent_exposure"]
    settings |= {"population": {"subgroup": {"sex": "F"}}, "sensitivity": {"skip": skip}}
    exposures = {"vax": RISK["vax"] | {"windows": windows}}
    return write_study(
        folder, extract(), name, {"columns": COLUMNS}, exposures=exposures, **settings
    )


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    """By study and name, the text of its results, its bundle and its logs."""
    folder = tmp_path_factory.mktemp("release")
    studies = {"blind": {"blind": True}, "hidden": {"small_cells": POLICY}}
    files = [study_file(folder, name, **settings) for name, settings in studies.items()]
    run = command(folder, "run", *files, "--renderer=pandoc", "--cores=1")
    assert run.returncode == 0, run.stderr
    found = {}
    for file in files:
        bundle, results = folder / f"{file.stem}.zip", folder / "results"
        assert sccs("bundle", file, "--results", results, "--output", bundle).exit_code == 0
        zipfile.ZipFile(bundle).extractall(folder / "opened" / file.stem)
        places = [results / file.stem, results / "_logs" / file.stem, folder / "opened" / file.stem]
        paths = [results / "index.html", *(path for place in places for path in place.rglob("*"))]
        # The code is the same for every study.
        paths = [path for path in paths if path.is_file() and "code" not in path.parts]
        found[file.stem] = {str(path.relative_to(folder)): words_of(path) for path in paths}
        found[file.stem]["terminal"] = run.stdout + run.stderr + sccs("fit", file).output
    del found["blind"]["results/index.html"]
    return found, fitted(study_file(folder, "open")), fitted(files[1])


def words_of(path):
    """Without markup, whose coordinates and embedded pictures hold every number."""
    text = text_of(path)
    return re.sub(r"<[^>]*>", " ", text) if path.suffix in (".svg", ".html", ".docx") else text


def holding(texts, pattern):
    searched = {name.split("/")[-1] for name in texts}
    assert {"report.pdf", "report.docx", "ledger.jsonl", "design.csv", "design.pdf"} < searched
    return [name for name, text in texts.items() if re.search(pattern, text)]


def count(*numbers):
    """Not within a longer number, a hash or a log's time."""
    forms = "|".join(f"{number}|{number:,}" for number in numbers)
    return rf"(?<![\w.])(?<!:\d\d,)({forms})(?![\w.]|,\d\d\d\b)"


def limits(row):
    return rf"{row.lower:.2f}\s+to\s+{row.upper:.2f}"


def test_no_file_holds_an_identifier(texts):
    assert [holding(files, r"Zq\d") for files in texts[0].values()] == [[], []]


def test_no_file_of_a_blinded_study_holds_an_estimate_or_its_events(texts):
    (found, true, restated), patterns = texts, []
    for row in true.itertuples():
        patterns += [re.escape(f"{value:.9f}"[:-4]) for value in (row.ri, abs(row.log_ri))]
        patterns.append(limits(row))
    assert holding(found["hidden"], limits(restated.iloc[-1])), "the search finds an estimate"
    assert holding(found["blind"], "|".join([*patterns, count(*true["events"])])) == []


def test_no_file_holds_a_hidden_count(texts):
    found, true, _ = texts
    assert list(true["events"][:2]) == [EARLY, IN_WINDOW]
    assert holding(found["hidden"], count(true["events"][2])), "the search finds a count"
    baseline = 6_000 - true["events"].sum()
    hidden = count(IN_WINDOW, EARLY, EXCLUDED, baseline, 6_000 + EXCLUDED)
    assert holding(found["hidden"], hidden) == []
