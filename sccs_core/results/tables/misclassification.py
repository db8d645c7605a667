"""The bias analyses for misclassified events.

Under small counts, each estimate is restated from the primary one as that is released, so that it
holds no digit of a count which that one lacks.
"""

import math
from collections.abc import Mapping
from typing import Any

from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED, without_numbers
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import Row, key_of
from sccs_core.results.small_counts.restating import moved, significant
from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text
from sccs_core.results.tables.estimates import ESTIMATES
from sccs_core.results.withholding import (
    EFFECT,
    ESTIMATE,
    STATUS,
    Frame,
    column_for,
    of_primary,
    withheld,
)
from sccs_core.study.sections.misclassification import STEADY

ONE_PPV = (
    "One positive predictive value for all groups cannot correct the estimate. It only widens the "
    "interval."
)
REVIEWS_MOVE_IT = "The reviewed events can still move the imputed estimate."
CONTRADICTED = (
    "The observed ratio is no more than false events alone would give, which contradicts the "
    "assumption of a steady rate."
)
_WINDOW = ("model", *EFFECT, "kind")
_VALUES = ("ppv", "baseline_ppv", "sensitivity", "baseline_sensitivity")
_REVIEWS = ("confirmed", "rejected", "unreviewed")


def steady_fields(primary: Row, baseline_ppv: float) -> dict[str, Any]:
    """A row of `estimates` without the false events that come at a steady rate."""
    from sccs_core.models.misclassification import without_steady_false_events

    ratios = primary["ri"], primary["lower"], primary["upper"]
    fields = without_steady_false_events(*ratios, baseline_ppv)
    reason = CONTRADICTED if fields["ri"] == 0 else primary["reason"]
    log_ri = math.log(fields["ri"]) if fields["ri"] else math.nan
    others = {"log_ri": log_ri, "p": primary["p"]}
    return without_numbers(primary["status"], reason) | fields | others


def _has_small_review_count(small: SmallCounts) -> bool:
    """Without a review, the unreviewed are all events, which the usual rules protect."""
    counts = small.results["misclassification_counts"][list(_REVIEWS)]
    is_reviewed = (counts[["confirmed", "rejected"]] > 0).any(axis=None)
    return bool(is_reviewed and ((counts > 0) & (counts < small.policy.minimum)).any(axis=None))


def _by_effect(estimates: Frame) -> dict[tuple[str, ...], Row]:
    return {(row["model"], *key_of(row)): row for row in estimates.to_dict("records")}


def _restate(rows: Frame, small: SmallCounts) -> Frame:
    estimates = of_primary(small.results["estimates"])
    exact, released = (
        _by_effect(estimates),
        _by_effect(ESTIMATES.small_counts.apply(estimates, small)),
    )
    hides_all, records = _has_small_review_count(small), rows.to_dict("records")
    for row, is_complete in zip(records, small.is_complete(rows), strict=True):
        key, is_steady = (row["model"], *key_of(row)), row.get("method") == STEADY
        row.update({name: significant(row[name], 2) for name in _VALUES})
        if hides_all or released[key]["status"] != OK or not (is_complete or is_steady):
            row.update(without_numbers(SUPPRESSED) | dict.fromkeys(_VALUES, math.nan))
        elif row["status"] == OK and is_steady:
            row.update(steady_fields(released[key], row["baseline_ppv"]))
        elif row["status"] == OK:
            row.update(_beside(row, exact[key], released[key]))
    changed = (name for name in (*ESTIMATE, *_VALUES, *STATUS) if name in rows)
    return rows.assign(
        **{
            name: column_for(rows, [row[name] for row in records], rows[name].dtype)
            for name in changed
        }
    )


def _beside(row: Row, exact: Row, released: Row) -> Mapping[str, float]:
    """The released estimate, moved and widened about as far as the method does the exact one."""
    log_ri = released["log_ri"] + round(math.log(row["ri"]) - exact["log_ri"], 2)
    if math.isnan(row.get("se", math.nan)):
        ri = significant(math.exp(log_ri), 3)
        return {"ri": ri, "log_ri": math.log(ri)}
    se = released["se"] * round(row["se"] / exact["se"], 2)
    margin = se * round(math.log(row["upper"] / row["ri"]) / row["se"], 2)
    limits = {"lower": math.exp(log_ri - margin), "upper": math.exp(log_ri + margin)}
    p = math.erfc(abs(log_ri / se) / math.sqrt(2))
    return moved({"log_ri": log_ri, "se": se, "p": p} | limits)


MISCLASSIFICATION = Table(
    name="misclassification",
    holds="Each primary estimate under each bias analysis for misclassified events.",
    columns=text("analysis", "method", *_WINDOW)
    | real(*ESTIMATE)
    | text(*STATUS)
    | real(*_VALUES, "mean_events", "attributable", "within", "between", "df")
    | integer("draws", "draws_left_out"),
    since=2,
    may_be_absent=True,
    blinding=Rule(("analysis", "method", *_WINDOW), lambda rows: withheld(rows, BLINDED)),
    small_counts=Rule(("analysis", "method", *_WINDOW, *ESTIMATE, *STATUS, *_VALUES), _restate),
)

MISCLASSIFICATION_GRID = Table(
    name="misclassification_grid",
    holds="The fixed correction of each risk window, at each point of the grid.",
    columns=text("analysis", *_WINDOW) | real(*_VALUES, "ri") | text(*STATUS),
    since=2,
    may_be_absent=True,
    blinding=WITHHELD,
    small_counts=Rule(("analysis", *_WINDOW, *_VALUES, "ri", *STATUS), _restate),
)

MISCLASSIFICATION_COUNTS = Table(
    name="misclassification_counts",
    holds="The recorded, reviewed and imputed events of each window and baseline.",
    columns=text("analysis", *_WINDOW)
    | integer("events", *_REVIEWS)
    | real("ppv", "sensitivity", "mean_events"),
    since=2,
    may_be_absent=True,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)
