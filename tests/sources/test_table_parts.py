"""A database's table in a folder of parts has every row of them once, or is refused."""

import gzip
import shutil

import pandas as pd
import pyarrow
import pytest
from support import assert_same_estimates, fitted, refusal
from support.database import DRUG, EXAMPLE, database_study, tables_in

from sccs_core.study.plan import PRIMARY, load_plan

ERAS = tables_in(EXAMPLE)["drug_era"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return fitted(database_study(tmp_path_factory.mktemp("whole")))


@pytest.fixture
def parts(tmp_path):
    """The example database, with an empty folder for its drug eras."""
    shutil.copytree(EXAMPLE, tmp_path / "omop", ignore=shutil.ignore_patterns("drug_era*"))
    (folder := tmp_path / "omop/drug_era").mkdir()
    return folder


def as_csv(rows):
    return rows.to_csv(index=False).encode()


LAYOUTS = {
    "plain": lambda: {"a.csv": as_csv(ERAS[::2]), "b.CSV": as_csv(ERAS[1::2])},
    "packed, with empty parts": lambda: {
        "0.csv.gz": gzip.compress(b""),
        "1.csv.gz": gzip.compress(as_csv(ERAS[::2])),
        "2.csv.zst": pyarrow.compress(as_csv(ERAS[1::2]), "zstd", asbytes=True),
        "3.csv": as_csv(ERAS[:0]),
    },
    "columns in another order": lambda: {
        "a.csv": as_csv(ERAS[::2]),
        "b.csv": as_csv(ERAS[1::2][swapped("person_id", "drug_concept_id")]),
    },
    "partitioned": lambda: {
        f"drug_concept_id={drug}/part.csv": as_csv(rows.drop(columns="drug_concept_id"))
        for drug, rows in ERAS.groupby("drug_concept_id")
    },
}


def swapped(first, second):
    return [{first: second, second: first}.get(name, name) for name in ERAS]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_parts_of_text_are_read_and_are_all_among_the_sources(tmp_path, parts, expected, layout):
    files = LAYOUTS[layout]()
    for name, content in (files | {"_SUCCESS": b"", "README.txt": b"Eras"}).items():
        (parts / name).parent.mkdir(exist_ok=True)
        (parts / name).write_bytes(content)
    study = database_study(tmp_path, parts.parent)
    assert_same_estimates(expected, fitted(study))
    sources = {source.file for source in load_plan(study)[PRIMARY].sources}
    assert {file for file in sources if parts in file.parents} == {parts / name for name in files}


def test_a_linked_folder_of_parts_is_read(tmp_path, parts, expected):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    ERAS[::2].to_parquet(parts / "a.parquet")
    ERAS[1::2].to_parquet(elsewhere / "b.parquet")
    (parts / "more").symlink_to(elsewhere)
    (parts / "loop").symlink_to(parts)
    assert_same_estimates(expected, fitted(database_study(tmp_path, parts.parent)))


@pytest.mark.parametrize(
    ("mark", "words"),
    [
        ("metadata/v2.metadata.json", "an Iceberg table"),
        ("metadata/00001-9f.gz.metadata.json", "an Iceberg table"),
        ("current/metadata/v1.metadata.json.gz", "an Iceberg table"),
        ("current/_delta_log/0.json", "a Delta table"),
        (".hoodie/hoodie.properties", "a Hudi table"),
        ("snapshot/snapshot-1", "a Paimon table"),
        ("more.csv", "both Parquet and text"),
        ("000001_0", "give it its ending"),
    ],
)
def test_a_folder_whose_rows_are_in_doubt_is_refused(tmp_path, parts, mark, words):
    (parts / "data").mkdir()
    ERAS.to_parquet(parts / "data/0.parquet")
    (parts / mark).parent.mkdir(parents=True, exist_ok=True)
    (parts / mark).write_text("{}")
    assert words in refusal(database_study(tmp_path, parts.parent))


def test_a_part_without_a_header_does_not_lose_its_first_row(tmp_path, parts):
    ERAS[::2].to_csv(parts / "a.csv", index=False)
    ERAS[1::2].to_csv(parts / "b.csv", index=False, header=False)
    assert "has a header row" in refusal(database_study(tmp_path, parts.parent))


def test_the_exponents_of_r_are_read(tmp_path, expected):
    (folder := tmp_path / "omop").mkdir()
    for name, table in tables_in(EXAMPLE).items():
        table = table.astype(object).replace({DRUG: "2e+09"})
        if "person_id" in table:
            table["person_id"] = table["person_id"].map(lambda number: number + 99_950)
            table = table.replace({"person_id": {100_000: "1e+05"}})
        table.to_csv(folder / f"{name}.csv", index=False)
    assert "1e+05" in set(pd.read_csv(folder / "person.csv", dtype=str)["person_id"])
    study = database_study(tmp_path, folder, exposure={"concepts": 2 * 10**9})
    assert_same_estimates(expected, fitted(study))
