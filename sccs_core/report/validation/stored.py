"""The stored results of the validation studies."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from sccs_core.results.storage import read_csv
from sccs_core.simulation.performance import MET, NOT_JUDGED, NOT_MET
from sccs_core.simulation.replicates import NAMES
from sccs_core.study.plan import Plan, plan_from_json
from sccs_core.text import counted

TITLE = "Validation by simulation"
_TEXTS = ["study", *NAMES, "measure", "item", "answer", "against", "verdict", "reason"]
_TEXTS += ["experiment", "setting"]


@dataclass(frozen=True)
class StoredValidation:
    plans: dict[str, Plan]
    folder: Path
    performance: pd.DataFrame
    criteria: pd.DataFrame
    answers: pd.DataFrame
    rates: pd.DataFrame

    @classmethod
    def load(cls, plans_file: str, folder: str) -> Self:
        names = ("performance", "criteria", "answers", "rates")
        tables = (read_table(Path(folder, "tables", f"{name}.csv")) for name in names)
        return cls(read_plans(Path(plans_file)), Path(folder), *tables)


def read_plans(path: Path) -> dict[str, Plan]:
    plans = json.loads(path.read_text("utf-8"))
    return {name: plan_from_json(plan) for name, plan in plans.items()}


def read_table(path: Path) -> pd.DataFrame:
    return read_csv(path, lambda column: column not in _TEXTS)


def tally(*tables: pd.DataFrame) -> str:
    verdicts = [verdict for table in tables for verdict in table["verdict"]]
    met, unmet, unjudged = map(verdicts.count, (MET, NOT_MET, NOT_JUDGED))
    if not met + unmet:
        return "No criterion was judged."
    others = f" {counted(unjudged, 'further figure')} had no verdict." if unjudged else ""
    return f"Criteria met: {met} of {met + unmet}.{others}"
