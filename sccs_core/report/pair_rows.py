"""The pairs' estimates and their calibration, as the report and the terminal show them."""

import math
from collections.abc import Iterable

import pandas as pd

from sccs_core.frames import Results
from sccs_core.report.columns import Columns
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.pairs import PAIR
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS, window_name

NOT_FITTED = ("no_cases", "bad_input", "failed")


def risk_rows(results: Results, analysis: str = PRIMARY) -> pd.DataFrame:
    """A row for each risk window of each pair. Without controls, the calibrated cells are blank."""
    estimates, pairs, calibrated = (
        results[name][results[name]["analysis"] == analysis]
        for name in ("estimates", "pairs", "calibrated")
    )
    rows = estimates[estimates["kind"] == "risk"]
    rows = rows.merge(pairs[[*PAIR, "control", "true_ri", "concerns"]], on=PAIR)
    rows = rows.merge(calibrated.drop(columns=["analysis", "control"]), "left", on=EFFECT)
    return rows.fillna({"in_null": 0, "calibration_status": "", "calibration_reason": ""})


def pair_names(rows: pd.DataFrame) -> Columns:
    return {
        "Exposure": list(rows["exposure"]),
        "Outcome": ["" if label == ALL_TYPES else label for label in rows["event_type"]],
    }


def window_names(rows: pd.DataFrame) -> Columns:
    return {"Window": [window_name(row, False) for row in rows.to_dict("records")]}


def ratio_cells(rows: pd.DataFrame, prefix: str = "") -> list[str]:
    """With the prefix `calibrated_`, a pair's own lack of an estimate is not told again."""
    columns = (rows[prefix + name] for name in ("ri", "lower", "upper"))
    words = [numbers.NOTHING] * len(rows) if prefix else map(STATUS_WORDS.get, rows["status"])
    return [
        f"{numbers.ratio(ri)} ({numbers.limits(lower, upper)})" if not math.isnan(ri) else str(word)
        for ri, lower, upper, word in zip(*columns, words, strict=True)
    ]


def tally(lower: Iterable[float], upper: Iterable[float]) -> str:
    """Count the intervals that lie above 1, below it and across it."""
    sides = [int(low > 1) - int(high < 1) for low, high in zip(lower, upper, strict=True)]
    words = {1: "a higher rate", -1: "a lower rate", 0: "no clear difference"}
    return listed([f"{sides.count(side):,} with {finding}" for side, finding in words.items()])
