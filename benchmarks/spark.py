"""How the time and memory of an extraction on local Spark grow, and those of a screen's pair.

Each person has five conditions among 5,000 and five drug eras among 20. The screen has one drug
and 20 outcomes. Spark has one core, and Java only its quick compiler, since the time of the
other would hide how the work grows.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", SCCS_SPARK_CORES="1")
os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"

import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pyarrow
import yaml
from pyarrow import parquet

from sccs_core.analysis.pairs.screen import screen_pair
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.prepare.cases import read_once
from sccs_core.sources.extracts import AnyExtract, extract_of
from sccs_core.study.plan import PRIMARY, PairStudies, load_plan
from sccs_core.study.schema import Study

SIZES, WARM_UP, PEOPLE_IN_PART = (1_000_000, 4_000_000), 20_000, 250_000
RECORDS, CONDITIONS, DRUGS, OUTCOMES, PAIRS_TIMED = 5, 5_000, 20, 20, 3
FIRST_DAY, DAYS = 16_436, 3_650
SCREEN = {"pairs": "all", "season": {"curve": "monthly"}}
WINDOWS = {"windows": {"pre": [-30, -1], "risk": [1, "end"]}}


def write_part(folder: Path, first: int, people: int) -> None:
    draw, person = np.random.default_rng(first), np.arange(first, first + people) + 1
    of_record = np.repeat(person, RECORDS)

    def dates(days: np.ndarray) -> pyarrow.Array:
        return pyarrow.array((FIRST_DAY + days).astype(np.int32), pyarrow.date32())

    start = draw.integers(DAYS - 100, size=len(of_record))
    tables = {
        "person": {
            "person_id": person,
            "gender_concept_id": draw.choice([8507, 8532], people),
            "year_of_birth": draw.integers(1930, 2000, people),
            "month_of_birth": draw.integers(1, 13, people),
            "day_of_birth": draw.integers(1, 29, people),
        },
        "observation_period": {
            "person_id": person,
            "observation_period_start_date": dates(np.zeros(people)),
            "observation_period_end_date": dates(np.full(people, DAYS)),
        },
        "condition_era": {
            "person_id": of_record,
            "condition_concept_id": draw.integers(1, CONDITIONS + 1, len(of_record)),
            "condition_era_start_date": dates(draw.integers(DAYS, size=len(of_record))),
        },
        "drug_era": {
            "person_id": of_record,
            "drug_concept_id": draw.integers(1, DRUGS + 1, len(of_record)),
            "drug_era_start_date": dates(start),
            "drug_era_end_date": dates(start + 89),
        },
    }
    for name, columns in tables.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        parquet.write_table(pyarrow.table(columns), folder / name / f"{first:09}.parquet")


def as_database() -> dict[str, object]:
    outcomes = {f"outcome {number}": number for number in range(1, OUTCOMES + 1)}
    data = {"database": {"path": ".", "engine": "spark"}, "outcomes": outcomes}
    return SCREEN | {"data": data, "exposures": {"drug": {"concepts": 1} | WINDOWS}}


def as_raw_tables() -> dict[str, object]:
    data = {
        "file": "observation_period",
        "engine": "spark",
        "only_cases": True,
        "event_table": {"file": "condition_era"},
        "columns": {
            "case": "person_id",
            "start": "observation_period_start_date",
            "end": "observation_period_end_date",
            "event": "condition_era_start_date",
            "event_type": "condition_concept_id",
        },
        "event_codes": {f"outcome {number}": [number] for number in range(1, OUTCOMES + 1)},
    }
    table = {"file": "drug_era", "where": "drug_concept_id = 1"}
    drug = {"table": table, "start": "drug_era_start_date", "end": "drug_era_end_date"}
    return SCREEN | {"data": data, "exposures": {"drug": drug | WINDOWS}}


def cpu_seconds() -> float:
    java = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(process.cpu_times()[:2]) for process in java)


def a_pair(study: Study, extract: AnyExtract) -> float:
    """With its diagnostics. The first pair pays for the imports, and does not count."""
    studies, source, times = PairStudies(study), read_once(study, extract), []
    for pair in studies.pairs[: PAIRS_TIMED + 1]:
        screen_pair(pair, AnalysisRun(studies[pair], source), keep_going=False)
        times.append(time.process_time())
    return (times[-1] - times[0]) / PAIRS_TIMED


def measure(folder: Path, people: int) -> None:
    for first in range(0, people, PEOPLE_IN_PART):
        write_part(folder, first, min(PEOPLE_IN_PART, people - first))
    # Raw tables take longer, so their two sizes are the smaller ones.
    studies = {"OMOP": as_database()} | (
        {"Raw tables": as_raw_tables()} if people < max(SIZES) else {}
    )
    for name, settings in studies.items():
        (study := folder / "study.yaml").write_text(yaml.safe_dump(settings))
        plan, started = load_plan(study), cpu_seconds()
        extract = extract_of(plan)
        line = f"{name}, {people:,} people: {cpu_seconds() - started:.0f} s to extract"
        java = sum(process.memory_info().rss for process in psutil.Process().children(True))
        python = psutil.Process().memory_info().rss
        print(f"{line}, then {java / 1e9:.2f} GB in Java and {python / 1e9:.2f} in Python")
        if people > WARM_UP:
            print(f"  {a_pair(plan[PRIMARY], extract):.2f} s a pair", flush=True)


if __name__ == "__main__":
    if not find_spec("pyspark"):
        print("PySpark is not installed, so this benchmark is skipped.")
        raise SystemExit
    for size in (WARM_UP, *SIZES):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), size)
