"""Files as people save them give the clean file's answer, and unreadable ones a clear error."""

import gzip
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import (
    COLUMNS,
    assert_same_estimates,
    cases,
    fitted,
    needs_r,
    refusal,
    sccs,
    write_study,
)

from sccs_core.sources.formats import limits

TYPED = {"columns": COLUMNS | {"event_type": "type"}}
TABLE = cases(types=2).replace({"type": {1: "fièvre", 2: "rash"}})
TABLE["vax"] = TABLE["vax"].astype("Int64").mask(TABLE.index % 9 == 0)


def text(table=TABLE, **options):
    return table.to_csv(**({"index": False} | options))


FLOATS = TABLE.astype(dict.fromkeys(("case", "start", "end", "event", "vax"), float))
SAVED = {
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "semicolons and decimal commas": text(FLOATS, sep=";", decimal=","),
    "three decimals": text(FLOATS, float_format="%.3f"),
    "bars": text(sep="|"),
    "aligned with spaces": TABLE.to_string(index=False),
    "spaces after commas": text().replace(",", " , "),
    "all quoted": text(quoting=1),
    "old Mac line ends": text(lineterminator="\r"),
    "title and empty rows": 'Extract "A", 2021\n\n,,,\n'
    + text().replace("\n7,", "\n\n,,,,,,\n7,")
    + "\n\n",
    "separator line": "sep=;\n" + text(sep=";"),
    "headers in capitals": text(TABLE.rename(columns=lambda name: f" {name.upper()}\u00a0")),
    "trailing separators": text(lineterminator=",\n"),
    "R row names": text(TABLE.set_axis(TABLE.index + 1), index=True, sep=" ", na_rep="NA").lstrip(),
    "gzip under a plain name": gzip.compress(text().encode()),
    **{f"{mark} for missing": text(na_rep=mark) for mark in ("NA", ".", "NULL", "#N/A", " ")},
}


@pytest.mark.parametrize("way", SAVED)
def test_saved_another_way(tmp_path, way):
    study = write_study(tmp_path, TABLE, data=TYPED)
    clean, saved = fitted(study), SAVED[way]
    (tmp_path / "study.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert_same_estimates(clean, fitted(study))
    assert list(fitted(study)["event_type"]) == list(clean["event_type"])


def test_a_guessed_code_page_is_told_and_can_be_named(tmp_path):
    (tmp_path / "study.csv").write_bytes(text(TABLE.replace("fièvre", "жар")).encode("cp1251"))
    assert "was read as cp1252" in sccs("check", write_study(tmp_path, data=TYPED)).stdout
    named = write_study(tmp_path, data=TYPED | {"encoding": "cp1251"})
    assert "жар" in set(fitted(named)["event_type"])


def test_identifiers_are_text(tmp_path):
    (tmp_path / "study.csv").write_text(
        "case,start,end,event,vax\n007,1,99,5,1\n7,1,99,5,50\n7.0,1,99,60,50\n"
    )
    assert "Cases analysed       2       3" in sccs("check", write_study(tmp_path)).stdout


def test_thousands_are_read_only_once_the_mark_is_known(tmp_path):
    later = cases().drop(columns="sex") + 1000
    clean = fitted(write_study(tmp_path, later))
    grouped = later.map("{:,}".format).assign(case=later["case"])
    assert "data.decimal_mark" in refusal(write_study(tmp_path, grouped))
    assert_same_estimates(clean, fitted(write_study(tmp_path, data={"decimal_mark": "point"})))


def test_the_worksheet_with_the_columns_is_found_or_asked_for(tmp_path):
    clean = fitted(write_study(tmp_path, TABLE))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        TABLE.to_excel(book, sheet_name="Cases", startrow=3, startcol=1)
    study = write_study(tmp_path, data={"file": "book.xlsx"})
    assert_same_estimates(clean, fitted(study))
    with pd.ExcelWriter(tmp_path / "book.xlsx", mode="a") as book:
        TABLE.head().to_excel(book, sheet_name="Old")
    assert "set sheet to one of: Cases, Old" in refusal(study)
    assert_same_estimates(
        clean, fitted(write_study(tmp_path, data={"file": "book.xlsx", "sheet": "Cases"}))
    )


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_name_the_types(tmp_path, suffix):
    labels = {"type": {1: "fever", 2: "rash"}}
    getattr(pyreadstat, f"write_{suffix}")(
        cases(types=2), tmp_path / f"x.{suffix}", variable_value_labels=labels
    )
    section = TYPED | {"file": f"x.{suffix}"}
    assert set(fitted(write_study(tmp_path, data=section))["event_type"]) == {
        "all",
        "fever",
        "rash",
    }
    renamed = section | {"event_types": {1: "a", "rash": "b"}}
    assert set(fitted(write_study(tmp_path, data=renamed))["event_type"]) == {"all", "a", "b"}


@needs_r
def test_r_classes(tmp_path):
    clean = fitted(write_study(tmp_path, cases(types=2), data=TYPED))
    script = """
        d <- read.csv("study.csv")
        for (name in c("start", "end")) d[[name]] <- as.Date("2020-01-01") + d[[name]]
        d$event <- as.POSIXct(format(as.Date("2020-01-01") + d$event), tz = "Europe/Berlin")
        d$vax <- structure(18262L + d$vax, class = c("IDate", "Date"))
        d$type <- structure(d$type, labels = c(fever = 1L, rash = 2L),
                            class = c("haven_labelled", "vctrs_vctr", "integer"))
        class(d) <- c("tbl_df", "tbl", "data.frame")
        saveRDS(d, "x.rds", compress = "xz")
    """
    subprocess.check_call(["Rscript", "-e", script], cwd=tmp_path)
    read = fitted(write_study(tmp_path, data=TYPED | {"file": "x.rds"}))
    assert_same_estimates(clean, read)
    assert set(read["event_type"]) == {"all", "fever", "rash"}


@pytest.mark.parametrize(
    "suffix", ["xlsx", "xls", "parquet", "feather", "dta", "sas7bdat", "xpt", "sav", "rds", "csv"]
)
def test_a_damaged_file_is_refused(tmp_path, suffix):
    (tmp_path / f"x.{suffix}").write_bytes(b"\0\0\0" + np.random.default_rng(0).bytes(3000))
    assert f"x.{suffix}: " in refusal(write_study(tmp_path, data={"file": f"x.{suffix}"}))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "holds no table"),
        (b"case,start,end,event,vax\n", "a header and no rows"),
        (b"case,start,end,evnt,vax\n1,1,9,5,1\n", "no column 'event'. Did you mean 'evnt'?"),
        (b"case,start,end,event,vax,vax\n1,1,9,5,1,2\n", "'vax' stands 2 times"),
        (b'case,start,end,event,vax\n1,1,9,5,1\n2,1,9,"5,1\n3,1,9,5,1\n', "line 3: a quoted field"),
        (b"case,start,end,event,vax\n1,1,9,5,1\n2,1,9,5,\0\n", "line 3: it holds a zero byte"),
        (b"PK\x03\x04\n\0\0", "not a text file"),
        (b"case,start,end,vax\n1,1,9,1\n", "no column 'event'. Its columns are"),
        (gzip.compress(text().encode())[:-40], "cut short"),
    ],
)
def test_a_file_without_a_sound_table(tmp_path, content, words):
    (tmp_path / "study.csv").write_bytes(content)
    assert words in refusal(write_study(tmp_path))


def test_a_file_without_a_header_is_not_quoted(tmp_path):
    (tmp_path / "study.csv").write_text("Smith,1,730,412,380\nJones,1,730,90,11\n")
    message = refusal(write_study(tmp_path))
    assert "header row" in message
    assert "Smith" not in message


def test_size_limits(tmp_path, monkeypatch):
    study = write_study(tmp_path)
    (tmp_path / "study.csv").write_bytes(gzip.compress(b"1" * (limits.ALWAYS_UNPACKED + 1), 6))
    assert "200 times its size" in refusal(study)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    assert "a data file may have" in refusal(study)


@pytest.mark.parametrize("letters", ["a", "a, ", "a\n"])
@pytest.mark.parametrize("row", [0, 110])
def test_a_field_that_is_too_long_is_called_so(tmp_path, letters, row):
    table, text = cases().assign(notes=""), letters * 2 * limits.MAX_FIELD_LENGTH
    table.loc[row, "notes"] = text[: limits.MAX_FIELD_LENGTH]
    assert sccs("check", write_study(tmp_path, table)).exit_code == 0
    table.loc[row, "notes"] = text[: limits.MAX_FIELD_LENGTH + 1]
    assert f"line {row + 2}: a field is too long" in refusal(write_study(tmp_path, table))


def test_a_name_that_is_too_long_is_called_so(tmp_path):
    table = cases().assign(**{"a" * (limits.MAX_FIELD_LENGTH + 1): 1})
    assert "line 1: a field is too long" in refusal(write_study(tmp_path, table))


def test_a_formula_that_was_never_calculated_is_no_blank(tmp_path):
    table = cases().astype({"vax": object})
    table.loc[3, "vax"] = "=B5+100"
    table.to_excel(tmp_path / "study.xlsx", index=False)
    message = refusal(write_study(tmp_path, data={"file": "study.xlsx"}))
    assert "'vax': 1 row with a value that cannot be read" in message


def test_a_row_of_words_is_not_quoted_as_the_header(tmp_path):
    (tmp_path / "study.csv").write_text("P1,Ann,2021-01-01\nP2,Bob,\nP3,Cy,2021-03-01\n")
    assert "Bob" not in refusal(write_study(tmp_path))


def test_serial_numbers_are_named_where_the_study_needs_dates(tmp_path):
    table = cases()
    table[["start", "end", "event", "vax"]] += 44_000
    study = write_study(tmp_path, table, population={"study_start": "2020-07-01"})
    assert "serial numbers" in refusal(study)
