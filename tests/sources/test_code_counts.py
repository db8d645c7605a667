"""The records of each code, as counted, printed, stored and hidden."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, cases, sccs, write_study
from support.steps import stored

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.api.interactive import released_counts
from sccs_core.study.plan import PRIMARY, load_plan

pytestmark = pytest.mark.filterwarnings("ignore:No record matches")
LISTED = ["I2*", "I21", "K92", "Z99"]


def study_with_codes(folder, **settings):
    """The drug has 500 codes in a file. One person has 40 records of D001."""
    rng, table = np.random.default_rng(1), cases(200)
    table = table.assign(**{name: rng.choice(["I21", "I22", "J06"], 200) for name in ("a", "b")})
    table.loc[:2, "b"] = "K92"
    drugs = pd.DataFrame({"case": rng.integers(1, 201, 900), "day": rng.integers(1, 400, 900)})
    drugs["drug"] = [f"D{code:03}" for code in rng.integers(2, 300, 900)]
    drugs.loc[:39, ["case", "drug"]] = [7, "D001"]
    drugs.loc[40:136, "drug"] = "D000"
    drugs.to_csv(folder / "drugs.csv", index=False)
    (folder / "list.csv").write_text("code\n" + "".join(f"D{code:03}\n" for code in range(500)))
    codes = {"values": ["D000"], "table": {"file": "list.csv", "column": "code"}}
    drug = {"table": {"file": "drugs.csv"}, "start": "day", "code": "drug", "codes": codes}
    data = {"columns": COLUMNS | {"event_type": ["a", "b"]}, "event_codes": {"clot": LISTED}}
    exposures = {"drug": drug | {"windows": {"risk": [0, 27]}}}
    return write_study(folder, table, data=data, exposures=exposures, **settings), table, drugs


def released_codes(path):
    return released_counts(AnalysisRun(load_plan(path)[PRIMARY]))["codes"].set_index("code")


def test_the_counts_are_those_of_a_plain_loop(tmp_path):
    path, table, drugs = study_with_codes(tmp_path)
    codes = released_codes(path)
    for code in LISTED:
        rows = table[["a", "b"]].map(lambda text, code=code: fnmatchcase(text, code))
        assert codes.loc[code, "records"] == rows.any(axis=1).sum()
    of_drug = codes[codes["name"] == "drug"]
    expected = drugs.groupby("drug")["case"].agg(["size", "nunique"])
    expected = expected.reindex(of_drug.index, fill_value=0)
    assert of_drug[["records", "people"]].to_numpy().tolist() == expected.to_numpy().tolist()
    assert of_drug["file"].tolist() == ["", *["list.csv"] * 499]


def test_check_prints_a_long_list_on_a_page(tmp_path):
    path, _, drugs = study_with_codes(tmp_path)
    shown = sccs("check", path).stdout.partition("the exposure drug (500 codes)\n")[2]
    lines = shown.partition("\n\n")[0].splitlines()
    assert len(lines) < 50
    assert lines[0].split()[:2] == ["D000", "97"]
    assert sum(line.count("D") for line in lines) == drugs["drug"].nunique()
    assert lines[-1].endswith(f"match no record: {500 - drugs['drug'].nunique()}")


def test_codes_of_few_people_look_like_those_of_none(tmp_path):
    path, *_ = study_with_codes(tmp_path, small_cells="minimum_count")
    codes = released_codes(path)
    assert len(codes) == 504
    assert codes["people"].isna().all()
    assert codes["records"].dropna().index.tolist() == ["I2*", "I21", "D000"]
    assert codes.loc["D000", "records"] == 100
    printed = sccs("check", path).stdout
    assert "D001" not in printed.partition("Records by code")[2]
    assert "whose count is hidden: 499" in printed


def test_a_blinded_study_stores_every_list_and_only_the_primary_counts(tmp_path):
    analyses = {"narrow": {"data": {"event_codes": {"clot": ["I21"]}}}}
    path, *_ = study_with_codes(
        tmp_path, blind=True, analyses=analyses, sensitivity={"defaults": False}
    )
    study = stored(path)
    assert study.table("codes")["records"].notna().sum() == 504
    narrow = study.table("codes", "narrow")
    assert narrow["code"].tolist()[:2] == ["I21", "D000"]
    assert narrow[["records", "people"]].isna().all(axis=None)
