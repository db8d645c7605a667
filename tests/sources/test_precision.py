"""Codes and identifiers keep their digits in every type of number, or their loss is named."""

import re
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import COLUMNS, ROOT, assert_same_estimates, cases, fitted, refusal, sccs, write_study

from sccs_core.parsing.numbers import without_exponents
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Table
from sccs_core.sources.values import as_typed
from sccs_core.study.sources import Source

CODES = ["410", "410.1", "410.91", "250.01"]
BY_CODE = {"columns": COLUMNS | {"event_type": "icd"}, "event_codes": {"mi": CODES[:3]}}


def coded(convert=pd.Series):
    return cases().assign(icd=convert(pd.Series(CODES * 30)))


def single(codes):
    return codes.astype(np.float32)


def widened(codes):
    return single(codes).astype(float)


def texts(table, name):
    column = table.columns[name]
    return [column.values[code] for code in column.codes]


def events_analysed(study):
    return int(re.search(r"Cases analysed +\d+ +(\d+)", sccs("check", study).stdout)[1])


def write_short_transport_file(values, width, file):
    """One column of SAS's `LENGTH width`, which the library cannot write."""
    pyreadstat.write_xport(pd.DataFrame({"x": values}), file, file_format_version=5)
    raw = bytearray(file.read_bytes())
    struct.pack_into(">h", raw, raw.index(b"HEADER RECORD*******NAMESTR") + 84, width)
    start = raw.index(b"HEADER RECORD*******OBS") + 80
    rows = b"".join(raw[start + 8 * row :][:width] for row in range(len(values)))
    file.write_bytes(raw[:start] + rows.ljust(80))


def test_single_precision_of_stata_meets_its_code_list():
    assert events_analysed(ROOT / "tests/faults/stata-float-codes/study.yaml") == 60


WRITERS = {
    "single.parquet": lambda file: coded(single).to_parquet(file),
    "single.feather": lambda file: coded(single).to_feather(file),
    "single.dta": lambda file: coded(single).to_stata(file),
    "widened.sav": lambda file: pyreadstat.write_sav(coded(widened), file),
    "widened.xlsx": lambda file: coded(widened).to_excel(file),
    "by_r.csv": lambda file: coded(widened).to_csv(file, float_format="%.15g"),
    "by_stata.csv": lambda file: coded(widened).to_csv(file, float_format="%.8g"),
}


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize("name", WRITERS)
def test_codes_that_were_in_single_precision(tmp_path, name):
    expected = fitted(write_study(tmp_path, coded(), data=BY_CODE))
    WRITERS[name](tmp_path / name)
    reserved = {"case": "_case", "end": "_end"} if name.endswith(".dta") else {}
    data = BY_CODE | {"file": name, "columns": BY_CODE["columns"] | reserved}
    assert_same_estimates(expected, fitted(write_study(tmp_path, data=data)))


@pytest.mark.parametrize(
    "kinds", [["float32"], ["Float32"], ["float[pyarrow]"], ["f4", "category"]]
)
def test_single_precision_in_a_frame(kinds):
    codes = pd.Series([410.1, 410, None, 410.1])
    for kind in kinds:
        codes = codes.astype(kind)
    table = Table.of_frame(codes.to_frame("icd"), "frame", ["icd"])
    assert texts(table, "icd") == ["410.1", "410", "", "410.1"]


@pytest.mark.parametrize("width", [4, 5, 6, 7])
def test_short_numbers_of_sas(tmp_path, width):
    write_short_transport_file([410.1, 250.01, -0.3, 22_000, np.nan], width, tmp_path / "x.xpt")
    table = read_table(Source(file=tmp_path / "x.xpt"), ["x"])
    assert texts(table, "x") == ["410.1", "250.01", "-0.3", "22000", ""]


def test_every_code_of_five_digits_comes_back_and_no_other_is_touched():
    for number in np.random.default_rng(0).integers(100, 100_000, 2000):
        code = f"{number / 100:g}"
        stored = float(np.float32(code))
        assert {as_typed(f"{stored:.{digits}g}") for digits in (8, 9, 15, 17)} == {code}
    for code in ("410.10", "410.100000", "410.10002", "410.1234567", "0410.10001", "V10.100006"):
        assert as_typed(code) == code


def test_identifiers_that_single_precision_has_merged_are_refused(tmp_path):
    cases().assign(case=lambda rows: single(rows["case"] + 10**8)).to_parquet(tmp_path / "x.pq")
    assert "has lost digits" in refusal(write_study(tmp_path, data={"file": "x.pq"}))


def test_a_long_code_that_was_rounded_is_no_silent_miss(tmp_path):
    table = cases().assign(icd=["22298006", "1.08908E+15"] * 60)
    data = BY_CODE | {"event_codes": {"mi": ["22298006", "1089081000000102"]}}
    assert "60 rows with a code that has lost digits" in refusal(
        write_study(tmp_path, table, data=data)
    )
    data = BY_CODE | {"event_codes": {"mi": "22298006"}}
    assert events_analysed(write_study(tmp_path, data=data)) == 60
    data = BY_CODE | {"event_codes": {"mi": {"table": {"file": "study.csv", "column": "icd"}}}}
    assert "its codes have lost digits" in refusal(write_study(tmp_path, data=data))


@pytest.mark.parametrize("fraction", ["", ".000"])
def test_exact_decimals_keep_all_their_digits(tmp_path, fraction):
    table = cases()
    expected = fitted(write_study(tmp_path, table))
    table["case"] = [Decimal(f"{10**30 + case}{fraction}") for case in table["case"]]
    table.to_parquet(tmp_path / "x.parquet")
    assert_same_estimates(expected, fitted(write_study(tmp_path, data={"file": "x.parquet"})))
    read = read_table(Source(file=tmp_path / "x.parquet"), ["case"])
    assert texts(read, "case")[0] == str(10**30 + 1)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1e+05", "1.2e+07", "2e+09", "7"], ["100000", "12000000", "2000000000", "7"]),
        (["1,2e+07"], ["12000000"]),
        (["1.23457e+11", "123456789012"], ["123457000000", "123456789012"]),
        (["1.23457e+11", "1.2346e+11"], None),
        (["1.23457e+06", "1e+06"], None),
        (["1.23457E+15"], None),
        (["1e+16"], None),
    ],
)
def test_an_exponent_is_exact_only_as_r_writes_it(written, meant):
    assert without_exponents(written) == (meant or written)


def test_one_person_is_the_same_with_and_without_an_exponent(tmp_path):
    table = cases().assign(case=lambda rows: rows["case"] + 99_990)
    expected = fitted(write_study(tmp_path, table))
    doses = table[["case", "vax"]].to_csv(index=False)
    (tmp_path / "doses.csv").write_text(doses.replace("100000,", "1e+05,"))
    exposures = {
        "vax": {"table": {"file": "doses.csv"}, "start": "vax", "windows": {"risk": [0, 27]}}
    }
    assert_same_estimates(expected, fitted(write_study(tmp_path, exposures=exposures)))
