"""Diagnostics and sensitivity verdicts as plain sentences."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sccs_core.analysis.results import Results
from sccs_core.checks.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.checks.sensitivity.choice import RUN
from sccs_core.checks.sensitivity.verdicts import AGREES, CHANGES, FAILED, verdict_by_analysis
from sccs_core.reporting import numbers
from sccs_core.reporting.words import TIME_WORDS
from sccs_core.study.schema import Study
from sccs_core.text import listed

_Row = Mapping[Any, Any]


def on_scale(diagnostic: str, value: float) -> str:
    scale = DIAGNOSTICS[diagnostic].scale
    if scale == "share":
        return numbers.share(value)
    return numbers.ratio(value) if scale == "ratio" else numbers.fixed(value, 1)


def interval_of(row: _Row) -> str:
    if math.isnan(row["lower"]):
        return ""
    return " to ".join(on_scale(row["diagnostic"], row[end]) for end in ("lower", "upper"))


def subject_of(row: _Row, study: Study, with_type: bool = True) -> str:
    """What tells this row from the others of its diagnostic."""
    exposure = row["exposure"] * (len(study.exposures) > 1 or row["diagnostic"] == "heaping")
    subject = (
        TIME_WORDS[row["subject"]]
        if row["diagnostic"] == "stability" and row["subject"]
        else row["subject"]
    )
    return ", ".join(filter(None, [row["event_type"] * study.typed * with_type, exposure, subject]))


def finding(row: _Row, study: Study) -> str:
    subject, interval = subject_of(row, study), interval_of(row)
    named = DIAGNOSTICS[row["diagnostic"]].title + f" ({subject})" * bool(subject)
    if math.isnan(row["value"]):
        return f"{named}: {row['reason'][:1].lower()}{row['reason'][1:]}"
    value = on_scale(row["diagnostic"], row["value"]) + f" ({interval})" * bool(interval)
    return f"{named}: {value}. {row['reason']}".strip()


def remedies(results: Results, item: str) -> str:
    """How the item's remedies came out."""
    analyses = results["analyses"]
    own = analyses[(analyses["item"] == item) & (analyses["status"] == RUN)]
    return outcomes(results["sensitivity"], list(own["analysis"]))


def outcomes(sensitivity: pd.DataFrame, analyses: list[str]) -> str:
    found = verdict_by_analysis(sensitivity)
    found = {name: found[name] for name in analyses if name in found}
    agreeing = [name for name, own in found.items() if own == {AGREES}]
    changing = [name for name, own in found.items() if CHANGES in own]
    failing = [name for name, own in found.items() if FAILED in own]
    others = [name for name in found if name not in (*agreeing, *changing, *failing)]
    groups = {
        "The conclusion holds under": agreeing,
        "The conclusion changes under": changing,
        "An estimate is missing under": failing,
        "Not every estimate can be compared under": others,
    }
    return " ".join(f"{words} {listed(names)}." for words, names in groups.items() if names)
