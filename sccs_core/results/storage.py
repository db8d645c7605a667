"""The result tables: their columns, and their files."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sccs_core.frames import Results

_NUMBERS = (
    "events",
    "person_days",
    "log_ri",
    "se",
    "ri",
    "lower",
    "upper",
    "p",
    "status",
    "reason",
)
_CURVE = ("analysis", "model", "event_type", "factor", "exposure", "kind")
EFFECT = ["event_type", "exposure", "window", "dose", "subgroup"]
"""The columns that name an estimate within its analysis."""
_PAIR = ("event_type", "exposure")
CALIBRATED = tuple(f"calibrated_{one}" for one in ("log_ri", "se", "ri", "lower", "upper", "p"))
_CONTROLS = ("negative_controls", "negative_usable", "positive_controls", "positive_usable")
_ERROR = (
    *("null_mean", "null_sd", "ease", "ease_lower", "ease_upper"),
    *("mean_intercept", "mean_slope", "sd_intercept", "sd_slope"),
    *("error_lower", "error_upper", "p_no_error"),
)
_THRESHOLDS = ("tolerated_min", "tolerated_max", "wider_min", "wider_max")
_ATTRIBUTABLE = tuple(
    name + end for name in ("attributable", "per_million") for end in ("", "_lower", "_upper")
)
CURVE_FLAGS = ("at_edge", "has_zero", "is_partial", "weak_trend")
COLUMNS = {
    "estimates": (
        *("analysis", "model", "event_type", "exposure", "window", *_NUMBERS),
        *("kind", "dose", "subgroup"),
    ),
    "time_effects": ("analysis", "model", "event_type", "factor", "group", *_NUMBERS, "subgroup"),
    "tests": (
        "analysis",
        "reduced",
        "full",
        "statistic",
        "df",
        "p",
        "status",
        "reason",
        "question",
    ),
    "cases": ("analysis", "event_type", "cases", "events", "person_days"),
    "counts": (
        *("analysis", "event_type", "exposure", "window", "cases", "events", "person_days"),
        *("kind", "dose", "subgroup"),
    ),
    "attrition": ("analysis", "step", "people", "events", "days", "records", *_PAIR),
    "curves": (*_CURVE, "subgroup", "day", "date", "ri", "lower", "upper"),
    "curve_fits": (
        *(*_CURVE, "size", "powers", "smoothing"),
        *(*CURVE_FLAGS, "without_trend", "status", "reason"),
    ),
    "cross_validation": (*_CURVE, "smoothing", "score"),
    "end_models": (
        *("analysis", "event_type", "mixture"),
        *("parameters", "log_likelihood", "aic", "chosen"),
    ),
    "time_to_end": (
        *("analysis", "event_type", "first_day", "last_day", "at_risk", "person_days"),
        *("observed_ends", "fitted_ends", "observed_remaining", "fitted_remaining"),
    ),
    "other_drugs": (
        *("analysis", "model", "event_type", "concept", "drug", "window"),
        *("log_ri", "ri", "variance"),
    ),
    "diagnostics": (
        *("event_type", "item", "diagnostic", "exposure", "subject", "answer", "reason"),
        *("value", "lower", "upper", "observed", "expected", *_THRESHOLDS),
    ),
    "diagnostic_counts": (
        *("event_type", "diagnostic", "series", "first", "last", "observed", "expected"),
    ),
    "influence": ("event_type", "exposure", "window", "rank", "change"),
    "analyses": (
        *("analysis", "origin", "item", "remedy", "description", "changes", "status", "reason"),
        "timing",
    ),
    "amendments": ("amendment", "plan_sha256", "changes", "reason", "estimates_came_first"),
    "sensitivity": (
        *("analysis", *EFFECT, "part", "ri", "lower", "upper", "change", "verdict", "reason"),
        *("change_lower", "change_upper"),
    ),
    "checklist": ("item", "question", "answer", "evidence", "link"),
    "attributable": (*EFFECT, "events", "doses", *_ATTRIBUTABLE, "status", "reason"),
    "comparators": ("model", *EFFECT, "comparator", "kind", *_NUMBERS[2:]),
    "multiplicity": ("family", *EFFECT, "question", "p", "adjusted_p", "tests", "method"),
    "cross_check": (
        *("model", *EFFECT, "kind", "sampled"),
        *("log_ri", "second_log_ri", "se", "second_se", "agrees"),
    ),
    "pairs": (
        *("analysis", *_PAIR, "control", "true_ri", "cases", "events", "status", "reason"),
        *("concerns", "not_assessed"),
    ),
    "calibrated": (
        *("analysis", *EFFECT, "control", "in_null", *CALIBRATED),
        *("calibration_status", "calibration_reason"),
    ),
    "calibration": ("analysis", *EFFECT, *_CONTROLS, *_ERROR, "interval_from", "status", "reason"),
}
INTERNAL_COLUMNS = {
    "changes": ("analysis", *EFFECT, "part", "log_change", "se"),
    "joint_covariances": (*EFFECT, "events", "expected", "se", "reason"),
    "control_profiles": ("analysis", *EFFECT, "log_ri", "value", "slope"),
}
"""These go from the fits to the tables that are derived from them, and are never written."""
_ALL_COLUMNS = COLUMNS | INTERNAL_COLUMNS
_WHOLE = {"cases", "events", "person_days", "df", "people", "days", "records", "day", "size"}
_WHOLE |= {*CURVE_FLAGS, "without_trend", "parameters", "chosen"}
_WHOLE |= {"first_day", "last_day", "at_risk", "observed_ends"}
_WHOLE |= {"observed", "first", "last", "rank", "doses", "tests", "agrees", "sampled"}
_WHOLE |= {"amendment", "estimates_came_first"}
_REAL = {"log_ri", "se", "ri", "lower", "upper", "p", "statistic", "smoothing", "score"}
_REAL |= {"log_likelihood", "aic", "fitted_ends", "observed_remaining", "fitted_remaining"}
_REAL |= {"value", "expected", "change", "adjusted_p", "second_log_ri", "second_se"}
_REAL |= {*_THRESHOLDS, *_ATTRIBUTABLE, "variance"}
_REAL |= {"slope", "log_change", "change_lower", "change_upper"}
_WHOLE |= {"in_null", *_CONTROLS}
_REAL |= {"true_ri", *CALIBRATED, *_ERROR}

# A spreadsheet runs text that starts like a formula. An apostrophe before it keeps it text.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
_GUARDED = re.compile(r"^'(?='*[=+\-@\t\r])")


def as_table(name: str, rows: pd.DataFrame | Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """With the table's own columns and types. Missing text is empty."""
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
    columns = {column: _typed(frame, column) for column in _ALL_COLUMNS[name]}
    return pd.DataFrame(columns, copy=False)


def _typed(frame: pd.DataFrame, column: str) -> Any:
    kind = "Int64" if column in _WHOLE else "float" if column in _REAL else "str"
    if column not in frame:
        return _blanks(kind, len(frame)).copy()
    values = frame[column].astype(kind)  # type: ignore[call-overload]
    if kind == "float":
        return values.to_numpy(copy=True)
    return (values.fillna("") if kind == "str" else values).array.copy()


@lru_cache(maxsize=64)
def _blanks(kind: str, count: int) -> Any:
    if kind == "float":
        return np.full(count, np.nan)
    return pd.array([""] * count, "str") if kind == "str" else pd.array([None] * count, "Int64")


def combined(parts: Iterable[tuple[str, Results]]) -> Results:
    """Every table, from the parts of each named analysis."""
    parts = list(parts)
    results = {}
    for name in _ALL_COLUMNS:
        own = [as_table(name, _of_analysis(part[name], of)) for of, part in parts if name in part]
        results[name] = pd.concat(own, ignore_index=True) if own else as_table(name, [])
    return results


def _of_analysis(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table if "analysis" in table else table.assign(analysis=name)


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    texts = table.select_dtypes(["str", "object", "category"])
    guarded = {
        str(name): texts[name].astype(str).str.replace(_FORMULA, "'", regex=True) for name in texts
    }
    table.assign(**guarded).to_csv(target, index=False, lineterminator="\n")


def write_results(results: Results, folder: Path) -> None:
    for name, table in results.items():
        if name not in INTERNAL_COLUMNS:
            write_csv(table, folder / f"{name}.csv")


def read_csv(path: Path, is_number: Callable[[str], bool]) -> pd.DataFrame:
    """What `write_csv` wrote. Texts lose the apostrophe that keeps them from running."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in table.columns:
        if is_number(column):
            table[column] = table[column].map(lambda text: float(text or "nan"))
        else:
            table[column] = table[column].map(lambda text: _GUARDED.sub("", text))
    return table


def read_results(folder: Path) -> Results:
    return {
        name: as_table(name, read_csv(folder / f"{name}.csv", lambda one: one in _WHOLE | _REAL))
        for name in COLUMNS
    }
