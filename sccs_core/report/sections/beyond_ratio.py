"""Absolute risk, active comparators and multiple testing."""

import math

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS
from sccs_core.report.columns import p_column, ratio_columns, row_names, status_reasons
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import MULTIPLICITY_WORDS, effect_name

_BLINDED = "This section is withheld, because it follows from the blinded estimates."
_NO_WINDOW = "Absolute risk needs a risk window whose estimate and events can be shown."
_ONE_TEST = "No p-value was adjusted, because the study has no more than one test."
_JOINT = (
    "An exposure in an interaction also accounts for the events by which its joint windows exceed "
    "the other exposure's rate alone. So the figures of two such exposures do not add up."
)


def absolute_risk(stored: StoredStudy) -> str:
    heading, rows = "## Absolute risk {#absolute-risk}", stored.results["attributable"]
    if stored.blinded or rows["attributable"].isna().all():
        return blocks(heading, _BLINDED if stored.blinded else _NO_WINDOW)
    interval = numbers.interval_name(stored.study.inference.level)
    has_doses = bool(rows["per_million"].notna().any())
    figures = {
        "Events": map(numbers.whole, rows["events"]),
        f"Attributable ({interval})": _with_limits(rows, "attributable"),
    }
    if has_doses:
        figures[f"Per million doses ({interval})"] = _with_limits(rows, "per_million")
    return blocks(
        heading,
        sentences(
            "@tbl-attributable gives the events in each window that exposure accounts for, if the "
            "association is causal. A negative number is events prevented. The limits allow for "
            "chance in the number of events as well as in the relative incidence.",
            _JOINT if stored.study.interactions else "",
            "The figure for each million doses also needs the extract to hold every case among "
            "those who got the doses."
            if has_doses
            else "No figure for each million doses can be given (item R15).",
        ),
        table(
            "attributable",
            "Attributable events: those in the window, times (RI \u2212 1) / RI.",
            row_names(rows, stored.study),
            figures,
        ),
        notes(status_reasons(rows)),
    )


def _with_limits(rows: pd.DataFrame, name: str) -> list[str]:
    cells = []
    for value, *limits in rows[[name, f"{name}_lower", f"{name}_upper"]].to_numpy():
        decimals = 1 if abs(value) >= 1 else 2
        texts = [numbers.signed(number, decimals) for number in (value, *limits)]
        cells.append(numbers.NOTHING if math.isnan(value) else "{} ({} to {})".format(*texts))
    return cells


def comparators(stored: StoredStudy) -> str:
    rows, study = stored.results["comparators"], stored.study
    if rows.empty:
        return ""
    pairs = listed([f"{name} with {other}" for name, other in study.comparators.items()])
    return blocks(
        "## Active comparator {#comparators}",
        f"@tbl-comparators compares {literal(pairs)}. A bias that acts alike on both, such as "
        "confounding by a shared indication, cancels in the ratio. Its interval uses the "
        "covariance of the two estimates.",
        table(
            "comparators",
            "The exposure's relative incidence over its comparator's, in the same window.",
            row_names(rows, study),
            ratio_columns(rows, study, "Ratio") | p_column(rows),
        ),
        notes(status_reasons(rows)),
    )


def multiplicity(stored: StoredStudy) -> str:
    heading, rows = "## Multiple testing {#multiplicity}", stored.results["multiplicity"]
    study = stored.study
    if stored.blinded or len(rows) < 2:
        return blocks(heading, _BLINDED if stored.blinded else _ONE_TEST)
    effects = rows[rows["family"] == EFFECTS]
    alpha = 1 - study.inference.level
    before, after = (int((effects[name] < alpha).sum()) for name in ("p", "adjusted_p"))
    names = [
        effect_name(row, study) if row["family"] == EFFECTS else row["question"]
        for row in rows.to_dict("records")
    ]
    return blocks(
        heading,
        sentences(
            f"@tbl-multiplicity adjusts the p-values by {MULTIPLICITY_WORDS[study.multiplicity]}. "
            f"Of {counted(len(effects), 'test')} of an effect, the number with p below {alpha:g} "
            f"is {before} before the adjustment and {after} after it.",
            "The tests of effect modification are a family of their own."
            if len(rows) > len(effects)
            else "",
            "The intervals are not adjusted.",
        ),
        table(
            "multiplicity",
            "P-values before and after adjustment for their number.",
            {"Test": names},
            p_column(rows) | {"Adjusted p": list(map(numbers.p_value, rows["adjusted_p"]))},
        ),
    )
