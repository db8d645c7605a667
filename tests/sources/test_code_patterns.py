"""Patterns match inside a name, and a code that matches nothing is named."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, ROOT, cases, sccs, write_study

from sccs_core import SCCS, SccsWarning
from sccs_core.sources.formats.table import Column
from sccs_core.sources.values import picked_by, unmatched

NAMES = [
    "DIAZEPAM",
    "DIAZEPAM 5MG",
    "diazepam",
    "ALPRAZOLAM (ORAL)",
    "A.B",
    "AXB",
    "AB",
    "[A]+",
    "",
]


def column_of(values):
    return Column.of(np.array(values, dtype=object))


def drug(codes, **more):
    exposure = {"start": "vax", "code": "name", "codes": codes, "windows": {"risk": [0, 27]}}
    return {"drug": exposure | more}


def named_cases(names=("DIAZEPAM", "ALPRAZOLAM")):
    table = cases()
    return table.assign(name=np.resize(names, len(table)))


def test_a_pattern_matches_inside_a_name():
    counts = SCCS.from_study(ROOT / "tests/faults/code-contains/study.yaml").counts()
    assert counts.set_index("window").loc["risk", "cases"] == 3


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("*PAM", ["DIAZEPAM"]),
        ("*PAM*", ["DIAZEPAM", "DIAZEPAM 5MG"]),
        ("A*B", ["A.B", "AXB", "AB"]),
        ("A.B", ["A.B"]),
        ("*.*", ["A.B"]),
        ("*(ORAL)", ["ALPRAZOLAM (ORAL)"]),
        ("[A]*", ["[A]+"]),
        ("A?B", []),
        ("AB*B", []),
        ("*", NAMES[:-1]),
    ],
)
def test_only_the_star_is_special(code, expected):
    assert list(np.array(NAMES)[picked_by([code], column_of(NAMES))]) == expected


def test_patterns_agree_with_regular_expressions():
    rng = np.random.default_rng(1)

    def words(letters, count):
        return ["".join(rng.choice(list(letters), rng.integers(1, 7))) for _ in range(count)]

    values = words("abB.*", 150)
    column = column_of(values)
    for code in words("ab.**", 400):
        pattern = ".*".join(map(re.escape, code.split("*")))
        expected = [bool(re.fullmatch(pattern, value)) for value in values]
        assert list(picked_by([code], column)) == expected, code
        assert unmatched([code], [column]) == ([] if any(expected) else [code])


def test_many_stars_take_no_backtracking():
    assert not picked_by(["*a" * 40 + "*b"], column_of(["b" + "a" * 5_000])).any()


def test_patterns_serve_events_subgroups_and_files():
    table = named_cases().assign(diagnosis=np.resize(["ACUTE MI", "OLD MI", "STROKE"], 120))
    listed = {"table": {"file": pd.DataFrame({"code": ["*ZOL*"]}), "column": "code"}}
    counts = SCCS(
        table.assign(site=np.resize(["North ward"] * 6 + ["South wing"] * 6, 120)),
        columns=COLUMNS | {"event_type": "diagnosis"},
        event_codes={"mi": ["* MI"]},
        population={"subgroup": {"site": ["*ward"]}},
        exposures=drug(listed),
    ).counts()
    assert counts.set_index("window")["cases"].to_dict() == {"baseline": 40, "risk": 20}


@pytest.mark.parametrize("command", ["check", "fit"])
def test_a_code_that_matches_nothing_is_named_once(tmp_path, command):
    codes = ["DIAZEPAM", "LORAZEPAM", "*zolam", "%PAM"]
    analyses = {"first": {"events": "first"}}
    run = sccs(
        command, write_study(tmp_path, named_cases(), exposures=drug(codes), analyses=analyses)
    )
    assert run.exit_code == 0
    (warning,) = run.stderr.splitlines()
    assert "3 of the 4 codes of drug: 'LORAZEPAM', '*zolam' and '%PAM'." in warning
    assert "keep out '*zolam'." in warning
    assert "Only * stands for" in warning
    assert "Codes of drug that match no record: 'LORAZEPAM'" in run.stdout


def test_the_code_of_a_further_analysis_is_named_with_it(tmp_path):
    analyses = {"wide": {"exposures": {"drug": {"codes": ["DIAZEPAM", "TYPO"]}}}}
    study = write_study(tmp_path, named_cases(), exposures=drug(["DIAZEPAM"]), analyses=analyses)
    assert "Analysis 'wide': No record matches 1 of the 2" in sccs("check", study).stderr


def test_the_codes_and_values_of_events_are_named():
    settings = {"columns": COLUMNS | {"event_type": "name"}, "exposures": drug(["*"])}
    with pytest.warns(SccsWarning, match="any code of b: 'I21\\*'"):
        SCCS(named_cases(), event_codes={"a": ["*AM"], "b": ["I21*"]}, **settings)
    types = {"DIAZEPAM": "a", "ALPRAZOLAM": "a", "unused spelling": "a", "X": "b"}
    with pytest.warns(SccsWarning, match="the value 'X' of the event type b") as caught:
        SCCS(named_cases(), event_types=types, **settings)
    assert len(caught) == 1


def test_a_code_in_the_column_of_any_dose_is_matched():
    table = cases().assign(vax2=lambda rows: rows["vax"] + 40, first="A", second="B")
    exposures = drug(["A", "B"], start=["vax", "vax2"], code=["first", "second"])
    with warnings.catch_warnings(action="error"):
        steps = SCCS(table, columns=COLUMNS, exposures=exposures).attrition()["step"]
    assert len(steps) == 2


def test_a_long_list_is_counted_and_the_study_files_own_codes_come_first():
    file = pd.DataFrame({"code": ["DIAZEPAM", *(f"X{number}" for number in range(5_000))]})
    codes = {"values": ["TYPO"], "table": {"file": file, "column": "code"}}
    with pytest.warns(
        SccsWarning, match="5,001 of the 5,002 codes of drug: 'TYPO', 'X0'"
    ) as caught:
        SCCS(named_cases(), columns=COLUMNS, exposures=drug(codes))
    assert "4,981 more" in str(caught[0].message)
    assert len(str(caught[0].message)) < 400


def test_under_small_cells_no_released_table_tells_which_codes_are_left(tmp_path):
    study = write_study(
        tmp_path, named_cases(), exposures=drug(["DIAZEPAM", "TYPO"]), small_cells="minimum_count"
    )
    run = sccs("check", study)
    assert "'TYPO'" in run.stderr
    # The list of codes hides a count of zero as it does a small one.
    lines = [line.split() for line in run.stdout.splitlines() if "TYPO" in line]
    assert lines == [["TYPO", "\N{EN DASH}"]]
