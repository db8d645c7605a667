"""Whether each analysis leaves the primary conclusion standing."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.analysis.effects import QUANTITY
from sccs_core.analysis.status import BLINDED, OK, SUPPRESSED
from sccs_core.study.data_section import ALL_TYPES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study

AGREES, CHANGES, FAILED, NOT_COMPARED = "agrees", "changes", "failed", "not compared"
SIDE_CHANGES = "The interval's side of 1 changes."
NO_PRIMARY = "The primary analysis has no estimate to compare with."
EFFECT = ["event_type", "exposure", "window", "dose", "subgroup"]
"""The columns that name a primary estimate."""

_Row = dict[Any, Any]


def asked_rows(estimates: pd.DataFrame, plan: Plan, analysis: str) -> pd.DataFrame:
    """The headline model's estimates that answer the study's question."""
    own = (estimates["analysis"] == analysis) & estimates["kind"].isin(["risk", QUANTITY])
    return estimates[own & (estimates["model"] == plan[analysis].headline_model)]


def verdicts(estimates: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """A row for each analysis and primary estimate, or for each part into which it divides one."""
    primary, rows = asked_rows(estimates, plan, PRIMARY).to_dict("records"), []
    if any(row["status"] == BLINDED for row in primary):
        return pd.DataFrame()
    for name in list(plan)[1:]:
        own = asked_rows(estimates, plan, name).to_dict("records")
        for first in primary:
            names = {"analysis": name} | {key: first[key] for key in EFFECT}
            matches = _matches(first, own, plan[PRIMARY], plan[name])
            rows += [names | _compared(first, row, plan[PRIMARY]) for row in matches]
            if not matches:
                reason = "It has no such estimate." if first["status"] == OK else NO_PRIMARY
                rows.append(names | {"verdict": NOT_COMPARED, "reason": reason})
    return pd.DataFrame(rows)


def verdict_by_analysis(table: pd.DataFrame) -> dict[str, set[str]]:
    """Of the estimates that the primary analysis gives."""
    groups = table[table["reason"] != NO_PRIMARY].groupby("analysis", sort=False)["verdict"]
    return {str(name): set(own) for name, own in groups}


def side_of_1(row: _Row) -> int:
    return int(row["lower"] > 1) - int(row["upper"] < 1)


def _matches(first: _Row, rows: list[_Row], primary: Study, study: Study) -> list[_Row]:
    rows = [row for row in rows if row["exposure"] == first["exposure"]]
    for key, whole in (("event_type", ALL_TYPES), ("dose", ""), ("subgroup", "")):
        same = [row for row in rows if row[key] == first[key]]
        rows = same or [row for row in rows if whole in (row[key], first[key])]
    named = [row for row in rows if row["window"] == first["window"]]
    return named or [row for row in rows if _share_days(first, row, primary, study)]


def _share_days(first: _Row, row: _Row, primary: Study, study: Study) -> bool:
    if QUANTITY in (first["kind"], row["kind"]):
        return False
    one, other = (
        of.exposures[own["exposure"]].windows_of(own["event_type"]).get(own["window"])
        for of, own in ((primary, first), (study, row))
    )
    return bool(one and other and one.overlaps(other))


def _compared(first: _Row, row: _Row, primary: Study) -> _Row:
    shown = {key: row[key] for key in ("ri", "lower", "upper")} | {
        "part": ", ".join(_differences(first, row))
    }
    if first["status"] != OK:
        return shown | {"verdict": NOT_COMPARED, "reason": NO_PRIMARY}
    if row["status"] != OK:
        # Under these statuses, the model was fitted and has no number to show for the window.
        verdict = NOT_COMPARED if row["status"] in ("too_few_knots", SUPPRESSED) else FAILED
        return shown | {"verdict": verdict, "reason": row["reason"]}
    change, most = math.expm1(row["log_ri"] - first["log_ri"]), primary.sensitivity.change
    reasons = [SIDE_CHANGES] * (side_of_1(row) != side_of_1(first))
    reasons += [f"The estimate moves by more than {100 * most:g}%."] * (abs(change) > most)
    verdict = CHANGES if reasons else AGREES
    return shown | {"change": change, "verdict": verdict, "reason": " ".join(reasons)}


def _differences(first: _Row, row: _Row) -> Iterator[str]:
    for key in ("event_type", "window", "dose", "subgroup"):
        if row[key] != first[key]:
            yield f"dose {row[key] or 'any'}" if key == "dose" else row[key] or "everyone"
