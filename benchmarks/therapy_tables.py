"""Simulated primary care tables, in which a hundredth of the prescriptions are those of cases."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv, parquet

ROWS_A_PERSON, PEOPLE_A_CASE, PEOPLE_AT_ONCE, PRACTICES = 20, 100, 25_000, 60
DAY_0, DAYS = np.datetime64("2000-01-01"), 7_305
DATES = pd.date_range(DAY_0, periods=DAYS).strftime("%d/%m/%Y").tolist()
STUDY = """
data:
  file: {patients}.txt
  partial_dates: middle
  exclude_faults: [{faults}]
  join: [{{file: practice.txt, by: pracid}}]
  derive:
    entry: greatest(crd, uts) + 365
    exit: least(tod, lcd)
  event_table: {{file: clinical.txt}}
  columns:
    {{case: patid, start: entry, censor: exit, birth: yob, event: eventdate, event_type: medcode}}
  event_codes: {{stroke: [5001]}}
population:
  study_start: 2005-01-01
  study_end: 2019-12-31
  unobserved: {{stays: {{table: {{file: hospital.txt}}, start: admitted, end: discharged}}}}
events: first
exposures:
  antipsychotic:
    table:
      file: {therapy}
      derive:
        supply: qty / nullif(ndd, 0)
        strength: case when ndd >= 2 then 'high' else 'low' end
    start: eventdate
    code: prodcode
    codes: {{table: {{file: codes.csv, column: prodcode}}}}
    dispensings: {{duration: supply, when_missing: assume, assumed_days: 28, gap: 30}}
    level: strength
    clip_at_end: true
    windows: {{pre: [-30, -1], early: [1, 35], rest: [36, end], washout: [end+1, end+35]}}
  nsaid:
    role: adjuster
    table: {{file: {therapy}, where: "prodcode in (201, 202)", derive: {{supply: qty / ndd}}}}
    start: eventdate
    dispensings: {{duration: supply}}
    windows: {{use: [0, end]}}
age: {{unit: years, every: 1, from: 50, to: 90}}
"""


def write_tables(rows: int, folder: Path) -> None:
    """`therapy` has that many rows, and `patient` all people. `_of_cases` marks the cases' part."""
    generator, people = np.random.default_rng(1), rows // ROWS_A_PERSON
    patid = 1_000_003 + 7 * np.arange(people)
    is_case = np.arange(people) % PEOPLE_A_CASE == 0

    def dates(first: int, last: int, count: int) -> pa.Array:
        return pa.array(DATES).take(generator.integers(first, last, count))

    practice = {"uts": dates(0, 1_500, PRACTICES), "lcd": dates(7_000, DAYS, PRACTICES)}
    _write_text([pa.table({"pracid": range(PRACTICES), **practice})], folder / "practice.txt")
    has_left = pa.array(generator.random(people) < 0.3)
    patient = pa.table(
        {
            "patid": patid,
            "pracid": generator.integers(0, PRACTICES, people),
            "yob": generator.integers(1925, 1955, people),
            "crd": dates(0, 2_000, people),
            "tod": compute.if_else(has_left, dates(6_500, DAYS, people), None),
        }
    )
    _write_text([patient], folder / "patient.txt")
    _write_text([patient.filter(is_case)], folder / "patient_of_cases.txt")
    cases = patid[is_case]
    strokes = {"eventdate": dates(2_400, 6_500, len(cases)), "medcode": [5001] * len(cases)}
    _write_text([pa.table({"patid": cases, **strokes})], folder / "clinical.txt")
    admitted = generator.integers(2_000, 7_000, people)
    stays = {"admitted": admitted, "discharged": admitted + generator.integers(0, 30, people)}
    stays = {name: pa.array(DATES).take(days) for name, days in stays.items()}
    _write_text([pa.table({"patid": patid, **stays})], folder / "hospital.txt")
    (folder / "codes.csv").write_text("prodcode\n101\n102\n103\n104\n")

    def as_text(table: pa.Table) -> pa.Table:
        days = table["eventdate"].to_numpy() - DAY_0
        return table.set_column(1, "eventdate", pa.array(DATES).take(days.astype(int)))

    _write_text(map(as_text, _therapy(patid)), folder / "therapy.txt")
    of_cases = (part.filter(np.isin(part["patid"], cases)) for part in _therapy(patid))
    _write_text(map(as_text, of_cases), folder / "therapy_of_cases.txt")
    with parquet.ParquetWriter(folder / "therapy.parquet", next(_therapy(patid)).schema) as file:
        for part in _therapy(patid):
            file.write_table(part)


def _therapy(patid: np.ndarray) -> Iterator[pa.Table]:
    """Each has four courses of five prescriptions. 60% are of the exposure, and 17% of NSAIDs."""
    generator = np.random.default_rng(2)
    products = [101, 102, 103, 104, 201, 202, *range(300, 400)]
    shares = [0.15] * 4 + [0.085] * 2 + [0.0023] * 100
    for first in range(0, len(patid), PEOPLE_AT_ONCE):
        people = np.repeat(patid[first : first + PEOPLE_AT_ONCE], ROWS_A_PERSON)
        rows, courses = len(people), len(people) // 5
        day = np.repeat(generator.integers(1_800, 7_000, courses), 5) + 28 * (np.arange(rows) % 5)
        product = np.repeat(generator.choice(products, courses, p=shares), 5)
        daily = generator.choice([0.5, 1, 1, 2], rows)
        daily[(product < 200) & (generator.random(rows) < 0.05)] = 0
        yield pa.table(
            {
                "patid": people,
                "eventdate": DAY_0 + day + generator.integers(0, 7, rows),
                "prodcode": product,
                "qty": generator.choice([14, 28, 28, 56], rows),
                "ndd": daily,
            }
        )


def _write_text(parts: Iterable[pa.Table], path: Path) -> None:
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with path.open("wb") as file:
        for part in parts:
            if not file.tell():
                file.write("\t".join(part.column_names).encode() + b"\n")
            csv.write_csv(part, file, options)
