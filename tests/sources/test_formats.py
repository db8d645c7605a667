"""Quirks of each file format that would otherwise change the data without a word."""

import re
import subprocess
import zipfile

import duckdb
import pandas as pd
import pyarrow
import pyreadstat
import pytest
from support import assert_same_estimates, cases, fitted, needs_r, refusal, sccs, write_study
from support.database import EXAMPLE, database_study, tables_in

from sccs_core.sources.formats.reading import read_table
from sccs_core.study.sources import Source


def study_of(folder, file, **data):
    return write_study(folder, data={"file": file} | data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda raw: raw[:-805], "cut short"), (lambda raw: raw + raw[240:], "several data sets")],
)
def test_a_transport_file_has_one_whole_data_set(tmp_path, spoil, words):
    file = tmp_path / "study.xpt"
    pyreadstat.write_xport(cases(), file)
    file.write_bytes(spoil(file.read_bytes()))
    assert words in refusal(study_of(tmp_path, file.name))


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize("version", [117, 118, 119])
def test_long_texts_of_stata_stay_in_their_rows(tmp_path, version, byteorder):
    file = tmp_path / "study.dta"
    table = pd.DataFrame(
        {"id": [f"p{row}" for row in range(300)], "code": ["I21", "I63", ""] * 100}
    )
    table.to_stata(file, version=version, byteorder=byteorder, convert_strl=["code"])
    column = read_table(Source(file=file), ["code"]).columns["code"]
    assert [column.values[code] for code in column.codes] == list(table["code"])


def write_stream(table, file):
    rows = pyarrow.Table.from_pandas(table)
    with pyarrow.ipc.new_stream(file, rows.schema) as writer:
        writer.write_table(rows, max_chunksize=50)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("name", ["version1.feather", "stream.arrow", "stream.arrows"])
def test_every_layout_of_arrow_is_read(tmp_path, name):
    if name.startswith("stream"):
        write_stream(cases(), tmp_path / name)
    else:
        cases().to_feather(tmp_path / name, version=1)
    expected = fitted(write_study(tmp_path, cases()))
    assert_same_estimates(expected, fitted(study_of(tmp_path, name)))


def test_a_stream_that_was_cut_between_batches_is_refused(tmp_path):
    write_stream(cases()[:100], tmp_path / "two_batches.arrows")
    write_stream(cases(), file := tmp_path / "study.arrows")
    end_mark = 8
    file.write_bytes(
        file.read_bytes()[: (tmp_path / "two_batches.arrows").stat().st_size - end_mark]
    )
    assert "cut short" in refusal(study_of(tmp_path, file.name))


def test_text_in_zstd_is_read(tmp_path):
    expected = fitted(study := write_study(tmp_path, cases()))
    file = tmp_path / "study.csv"
    file.write_bytes(pyarrow.compress(file.read_bytes(), "zstd", asbytes=True))
    assert_same_estimates(expected, fitted(study))


def test_weeks_of_stata_are_no_days(tmp_path):
    pyreadstat.write_dta(cases(), tmp_path / "study.dta", variable_format={"vax": "%tw"})
    assert "does not count days" in refusal(study_of(tmp_path, "study.dta"))


@pytest.mark.parametrize("cell", ["><f>B5+100</f><v>0</v></c>", ' t="str"><f>B5+100</f></c>'])
def test_a_formula_that_waits_for_excel_is_no_value(tmp_path, cell):
    cases().to_excel(tmp_path / "plain.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "study.xlsx", "w") as edited,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode()
            edited.writestr(name, re.sub(r'(<c r="E5").*?</c>', rf"\1{cell}", text))
    assert "'vax': 1 row with a value that cannot" in refusal(study_of(tmp_path, "study.xlsx"))


def in_r(folder, change):
    cases().to_csv(folder / "cases.csv", index=False)
    script = f"d <- read.csv('cases.csv'); {change}; saveRDS(d, 'study.rds')"
    subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
    return study_of(folder, "study.rds")


@needs_r
def test_a_name_that_stands_twice_in_r_is_refused(tmp_path):
    assert "stands 2 times" in refusal(in_r(tmp_path, "d <- cbind(d, data.frame(vax = 1))"))


@needs_r
def test_missing_codes_of_spss_are_missing_in_r(tmp_path):
    change = (
        "d$vax[1:9] <- c(999, rep(-5, 8)); d$vax <- structure(d$vax, na_values = 999, "
        "na_range = c(-9, -1), class = c('haven_labelled_spss', 'haven_labelled', 'double'))"
    )
    table = cases().assign(vax=lambda rows: rows["vax"].mask(rows.index < 9))
    expected = fitted(write_study(tmp_path, table, "plain"))
    assert_same_estimates(expected, fitted(in_r(tmp_path, change)))


@pytest.fixture
def parts(tmp_path):
    """The example database, with its drug eras in two parts."""
    for name, table in tables_in(EXAMPLE).items():
        (folder := tmp_path / "omop" / name).mkdir(parents=True)
        for number, part in enumerate((table[::2], table[1::2])):
            part.to_parquet(folder / f"{number}.parquet", index=False)
    return tmp_path / "omop/drug_era"


def test_unfinished_parts_are_no_data(tmp_path, parts):
    (parts / "_temporary").mkdir()
    later = pd.read_parquet(parts / "0.parquet")
    later.assign(person_id=later["person_id"][::-1].array).to_parquet(
        parts / "_temporary/0.parquet"
    )
    expected = fitted(database_study(tmp_path))
    assert_same_estimates(expected, fitted(database_study(tmp_path, parts.parent)))
    (parts / "_delta_log").mkdir()
    assert "Delta table" in refusal(database_study(tmp_path, parts.parent))
    assert "Delta table" in sccs("run", tmp_path / "study.yaml", "--results", tmp_path / "r").stderr


def test_a_part_that_lacks_a_column_is_refused(tmp_path, parts):
    pd.read_parquet(parts / "1.parquet").drop(columns="drug_concept_id").to_parquet(
        parts / "1.parquet"
    )
    assert "no column 'drug_concept_id'" in refusal(database_study(tmp_path, parts.parent))


def test_times_that_spark_turned_to_utc_do_not_move_a_day(tmp_path, parts):
    expected, study = fitted(database_study(tmp_path)), database_study(tmp_path, parts.parent)
    tables = {file: pd.read_parquet(file) for file in parts.iterdir()}

    def write(hours):
        for file, table in tables.items():
            days = pd.to_datetime(table["drug_era_start_date"].astype(str))
            moved = table.assign(drug_era_start_date=days - pd.Timedelta(hours=hours))
            moved.to_parquet(file, use_deprecated_int96_timestamps=True)

    write(0)
    assert_same_estimates(expected, fitted(study))
    write(1)
    assert "drug_era_start_date" in refusal(study)


def test_a_duckdb_file_reads_nothing_outside_itself(tmp_path, parts):
    with duckdb.connect(tmp_path / "cdm.duckdb") as duck:
        for folder in parts.parent.iterdir():
            duck.execute(f"CREATE VIEW {folder.name} AS FROM '{folder}/*.parquet'")
    assert "reads other files" in refusal(database_study(tmp_path, tmp_path / "cdm.duckdb"))


def test_a_row_of_totals_is_no_case(tmp_path):
    table = cases(40).drop(columns="sex").astype(object)
    table.loc[len(table)] = ["Total", *table.sum()[1:]]
    assert "1 row with no identifier (row 42)" in refusal(write_study(tmp_path, table))
