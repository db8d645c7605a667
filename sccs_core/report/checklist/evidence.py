"""Diagnostics and sensitivity verdicts as plain sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    DESCRIBED,
    FAILED,
    verdict_by_analysis,
)
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, OF_PAIRS
from sccs_core.frames import Results
from sccs_core.study.overrides import RUN
from sccs_core.study.schema import Study
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import TIME_WORDS

_Row = Mapping[Any, Any]
_MAX_VALUES = 3


def on_scale(diagnostic: str, value: float) -> str:
    scale = OF_PAIRS[diagnostic].scale
    if scale == "share":
        return numbers.share(value)
    return numbers.ratio(value) if scale == "ratio" else numbers.fixed(value, 1)


def interval_of(row: _Row) -> str:
    if math.isnan(row["lower"]):
        return ""
    return " to ".join(_limit(row, row[end]) for end in ("lower", "upper"))


def _limit(row: _Row, value: float) -> str:
    """With two more digits where it would look like the threshold that it is judged by."""
    name, shown = row["diagnostic"], on_scale(row["diagnostic"], value)
    bounds = [row[key] for key in ("tolerated_min", "tolerated_max") if math.isfinite(row[key])]
    if not any(on_scale(name, bound) == shown and bound != value for bound in bounds):
        return shown
    is_share = DIAGNOSTICS[name].scale == "share"
    return f"{numbers.signed(100 * value, 3)}%" if is_share else numbers.fixed(value, 4)


def subject_of(row: _Row, study: Study) -> str:
    """What tells this row from the others of its diagnostic."""
    exposure = row["exposure"] * (len(study.exposures) > 1 or row["diagnostic"] == "heaping")
    subject = (
        TIME_WORDS[row["subject"]]
        if row["diagnostic"] == "stability" and row["subject"]
        else row["subject"]
    )
    return ", ".join(filter(None, [row["event_type"] * study.typed, exposure, subject]))


def findings(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """A sentence for each diagnostic, and each reason once."""
    for name, own in rows.groupby("diagnostic", sort=False):
        title, records = DIAGNOSTICS[str(name)].title, own.to_dict("records")
        values = [_value(row, study) for row in records if not math.isnan(row["value"])]
        if len(values) > _MAX_VALUES:
            values[_MAX_VALUES - 1 :] = [f"and {len(values) - _MAX_VALUES + 1} more"]
        reasons = " ".join(filter(None, dict.fromkeys(own["reason"])))
        if values:
            yield f"{title}: {'; '.join(values)}. {reasons}".strip()
        else:
            yield f"{title}: {reasons[:1].lower()}{reasons[1:]}"


def _value(row: _Row, study: Study) -> str:
    subject, interval = subject_of(row, study), interval_of(row)
    value = on_scale(row["diagnostic"], row["value"])
    return value + f" ({interval})" * bool(interval) + f" for {subject}" * bool(subject)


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
    described = [name for name, own in found.items() if own == {DESCRIBED}]
    others = [name for name in found if name not in (*agreeing, *changing, *failing, *described)]
    groups = {
        "The conclusion holds under": agreeing,
        "The conclusion changes under": changing,
        "An estimate is missing under": failing,
        "The estimates are described, with no verdict, under": described,
        "Not every estimate can be compared under": others,
    }
    return " ".join(f"{words} {listed(names)}." for words, names in groups.items() if names)
