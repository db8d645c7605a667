"""Whether each analysis leaves the primary conclusion standing, and what that says about A2."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import pandas as pd

from sccs_core.analysis.sensitivity.matching import ASKED_KINDS, Match, Row, matches
from sccs_core.diagnostics.answers import (
    CONCERN,
    MET,
    NEEDS_AUTHOR,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    Answer,
)
from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED
from sccs_core.frames import Results
from sccs_core.models.conditional.fit import normal_quantile
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY, RUN, Plan
from sccs_core.study.schema import Study

AGREES, CHANGES, DESCRIBED = "agrees", "changes", "described"
FAILED, NOT_COMPARED = "failed", "not compared"
SIDE_CHANGES = "The interval's side of 1 changes."
NO_PRIMARY = "The primary analysis has no estimate to compare with."
OTHER_ESTIMATE = "It estimates the effect for other days, doses, types or people."
NO_ERROR = "Its change has no sound standard error."

MIN_CHANGE = math.log(1.1)
"""A smaller change is never beyond chance."""
MIN_QUANTILE = 2.58
FALSE_ALARMS = 0.05
_ONE_SIDED_QUANTILE = NormalDist().inv_cdf(0.95)
MAX_BIAS = 0.25
_NO_VERDICT = "It lacks the change under a remedy, with a standard error."


def asked_rows(estimates: pd.DataFrame, plan: Plan, analysis: str) -> pd.DataFrame:
    """The headline model's estimates that answer the study's question."""
    asked = (estimates["analysis"] == analysis) & estimates["kind"].isin(ASKED_KINDS)
    return estimates[asked & (estimates["model"] == plan[analysis].headline_model)]


def verdicts(results: Results, plan: Plan) -> pd.DataFrame:
    """A row for each analysis and primary estimate, or for each part into which it divides one.

    Beside the columns of `sensitivity.csv`, a row that is judged has `log_change` and `se`.
    """
    study, rows = plan[PRIMARY], []
    asked: dict[str, list[Row]] = {name: [] for name in plan}
    for estimate in results["estimates"].to_dict("records"):
        name = estimate["analysis"]
        if estimate["kind"] in ASKED_KINDS and estimate["model"] == plan[name].headline_model:
            asked[name].append(estimate)
    if any(row["status"] == BLINDED for row in asked[PRIMARY]):
        return pd.DataFrame()
    cautions = dict(results["analyses"][["analysis", "reason"]].to_numpy())
    changes = {
        tuple(change[key] for key in ("analysis", *EFFECT, "part")): change
        for change in results["changes"].dropna(subset="se").to_dict("records")
    }
    quantile = chance_quantile(len(changes))
    for name in (name for name in plan if name != PRIMARY and name not in study.secondary):
        for primary in asked[PRIMARY]:
            names = {"analysis": name} | {key: primary[key] for key in EFFECT}
            matched = matches(primary, asked[name], study, plan[name])
            for match in matched:
                row = _describe(primary, match, cautions[name], study)
                change = changes.get((*names.values(), match.part))
                if change and row["reason"] == NO_ERROR:
                    row |= judge_change(primary, match.row, change, quantile, study)
                rows.append(names | row)
            if not matched:
                reason = "It has no such estimate." if primary["status"] == OK else NO_PRIMARY
                rows.append(names | {"verdict": NOT_COMPARED, "reason": reason})
    return pd.DataFrame(rows)


def chance_quantile(comparisons: int) -> float:
    """The standard errors by which a change has to be beyond chance, among so many."""
    tail = FALSE_ALARMS / 2 / max(comparisons, 1)
    return max(NormalDist().inv_cdf(1 - tail), MIN_QUANTILE)


def largest_plausible_change(change: Mapping[Any, Any]) -> float:
    """The one-sided 95% limit of a change's size, on the log scale."""
    return float(abs(change["log_change"]) + _ONE_SIDED_QUANTILE * change["se"])


def verdict_by_analysis(table: pd.DataFrame) -> dict[str, set[str]]:
    """Each analysis's verdicts, on those estimates that the primary analysis gives."""
    groups = table[table["reason"] != NO_PRIMARY].groupby("analysis", sort=False)["verdict"]
    return {str(name): set(verdict) for name, verdict in groups}


def side_of_1(row: Row) -> int:
    """1 if the interval lies above 1, -1 if it lies below, and 0 if it holds 1."""
    return int(row["lower"] > 1) - int(row["upper"] < 1)


def _describe(primary: Row, match: Match, caution: str, study: Study) -> dict[str, object]:
    """All that can be said of an estimate without the standard error of its change."""
    row = match.row
    numbers = {key: row[key] for key in ("ri", "lower", "upper")} | {"part": match.part}
    other_question = caution or ("" if match.asks_the_same else study.unit.words(OTHER_ESTIMATE))
    if primary["status"] != OK:
        return numbers | {"verdict": NOT_COMPARED, "reason": NO_PRIMARY}
    if row["status"] == OK:
        numbers["change"] = math.expm1(row["log_ri"] - primary["log_ri"])
        return numbers | {"verdict": DESCRIBED, "reason": other_question or NO_ERROR}
    # Under these statuses, the model was fitted and has no number to show for the window.
    if row["status"] in ("too_few_knots", "no_person_time", SUPPRESSED):
        verdict = NOT_COMPARED
    elif other_question and row["status"] in ("no_events", "separation"):
        verdict = DESCRIBED
    else:
        verdict = FAILED
    return numbers | {"verdict": verdict, "reason": row["reason"]}


def judge_change(
    primary: Row, row: Row, change: Row, quantile: float, study: Study
) -> dict[str, object]:
    """The verdict on one estimate of a sensitivity analysis, with its reason.

    It `changes` the conclusion if it differs from the primary estimate beyond chance, and either
    may do so by more than is tolerated or has its interval on another side of 1. Else it `agrees`.
    """
    log_change, se, tolerance = change["log_change"], change["se"], study.sensitivity.change
    reasons = []
    if abs(log_change) > max(MIN_CHANGE, quantile * se):
        if side_of_1(row) != side_of_1(primary):
            reasons.append(SIDE_CHANGES)
        if largest_plausible_change(change) > math.log1p(tolerance):
            is_certain = abs(log_change) > math.log1p(tolerance)
            by = "by" if is_certain else "perhaps by"
            reasons.append(
                f"The estimates differ beyond chance, {by} more than {100 * tolerance:g}%."
            )
    numbers = {"log_change": log_change, "se": se}
    # The interval's width tells how many events the two analyses do not share.
    if not study.small_cells:
        margin = normal_quantile(study.inference.level) * se
        numbers["change_lower"] = math.expm1(log_change - margin)
        numbers["change_upper"] = math.expm1(log_change + margin)
    return {"verdict": CHANGES if reasons else AGREES, "reason": " ".join(reasons), **numbers}


def answer_later_exposure(by_probe: str, results: Results, study: Study) -> Answer:
    """Weigh the probe's answer with the remedies and the author's word, and say what they add.

    The probe passes most small studies in which events do cancel exposure. So A2 is met only if a
    remedy shows that any bias is small, and the author states that events cannot rule exposure out.
    """
    rules_out, answer, doubt = study.author.event_rules_out_exposure, by_probe, ""
    if rules_out and answer != NOT_APPLICABLE:
        return CONCERN, "The author states that an event can rule out exposure."
    if answer in (MET, NOT_ASSESSED) and (doubt := _doubt(results)):
        answer = NOT_ASSESSED
    if rules_out is False:
        return answer, f"{doubt} The author states that an event cannot rule out exposure.".strip()
    if answer in (CONCERN, NOT_APPLICABLE):
        return answer, ""
    evidence = f"{doubt} Cases alone cannot show it. Give author.event_rules_out_exposure."
    return NEEDS_AUTHOR if answer == MET else answer, evidence.strip()


def _doubt(results: Results) -> str:
    """Why the remedies leave A2 open. Empty if one of them bounds the change in every estimate."""
    if (results["estimates"]["status"] == BLINDED).any():
        return "The change under its remedy is withheld with the estimates."
    analyses, verdicts = results["analyses"], results["sensitivity"]
    remedies = analyses[(analyses["item"] == "A2") & (analyses["status"] == RUN)]["analysis"]
    if remedies.empty:
        return "It lacks a remedy to set against the primary estimate, and none was run."
    if "se" not in verdicts:
        return _NO_VERDICT
    rows = verdicts[verdicts["analysis"].isin(remedies) & (verdicts["reason"] != NO_PRIMARY)]
    if (rows["verdict"] == CHANGES).any():
        return "It needs a remedy that agrees with the primary estimate."
    if not (rows["verdict"] == AGREES).any():
        return _NO_VERDICT
    for _, of_remedy in rows.groupby("analysis"):
        if all(
            row["verdict"] == AGREES and largest_plausible_change(row) < math.log1p(MAX_BIAS)
            for row in of_remedy.to_dict("records")
        ):
            return ""
    return f"No remedy rules out a bias of {MAX_BIAS:.0%}. It needs more events."
