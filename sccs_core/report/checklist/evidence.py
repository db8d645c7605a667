"""An item's answer from its diagnostics, with them and its remedies as plain sentences."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    DESCRIBED,
    FAILED,
    answer_later_exposure,
    verdict_by_analysis,
)
from sccs_core.diagnostics.answers import Answer
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.diagnostics.gates import answer_of, deciding, exemption
from sccs_core.frames import Results
from sccs_core.report.markdown import sentences
from sccs_core.study.plan import RUN
from sccs_core.study.schema import Study
from sccs_core.text import listed
from sccs_core.wording import numbers

_Row = Mapping[Any, Any]
_MAX_VALUES = 3
_OUTCOMES: dict[str, Callable[[set[str]], bool]] = {
    "The conclusion holds under": lambda verdicts: verdicts == {AGREES},
    "The conclusion changes under": lambda verdicts: CHANGES in verdicts,
    "An estimate is missing under": lambda verdicts: FAILED in verdicts,
    "The estimates are described, with no verdict, under": lambda verdicts: verdicts == {DESCRIBED},
}
_NOT_COMPARED = "Not every estimate can be compared under"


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
    """A limit of an interval, with two more digits if it would look equal to its threshold."""
    name, text = row["diagnostic"], on_scale(row["diagnostic"], value)
    bounds = [row[key] for key in ("tolerated_min", "tolerated_max") if math.isfinite(row[key])]
    if not any(on_scale(name, bound) == text and bound != value for bound in bounds):
        return text
    is_share = OF_PAIRS[name].scale == "share"
    return f"{numbers.signed(100 * value, 3)}%" if is_share else numbers.fixed(value, 4)


def subject_of(row: _Row, study: Study) -> str:
    """What tells this row from the others of its diagnostic."""
    diagnostic = OF_PAIRS[row["diagnostic"]]
    names_exposure = len(study.exposures) > 1 or diagnostic.always_names_exposure
    parts = [
        row["event_type"] if study.typed else "",
        row["exposure"] if names_exposure else "",
        diagnostic.subject_words.get(row["subject"], row["subject"]),
    ]
    return ", ".join(filter(None, parts))


def findings(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """A sentence for each diagnostic, and each reason once."""
    for name, group in rows.groupby("diagnostic", sort=False):
        title, records = OF_PAIRS[str(name)].title, group.to_dict("records")
        values = [_value(row, study) for row in records if not math.isnan(row["value"])]
        if len(values) > _MAX_VALUES:
            values[_MAX_VALUES - 1 :] = [f"and {len(values) - _MAX_VALUES + 1} more"]
        reasons = " ".join(filter(None, dict.fromkeys(group["reason"])))
        if values:
            yield f"{title}: {'; '.join(values)}. {reasons}".strip()
        else:
            yield f"{title}: {reasons[:1].lower()}{reasons[1:]}"


def _value(row: _Row, study: Study) -> str:
    subject, interval = subject_of(row, study), interval_of(row)
    return sentences(
        on_scale(row["diagnostic"], row["value"]),
        f"({interval})" if interval else "",
        f"for {subject}" if subject else "",
    )


def remedies(results: Results, item: str) -> str:
    """How the item's remedies came out."""
    analyses, verdicts = results["analyses"], verdict_by_analysis(results["sensitivity"])
    groups: dict[str, list[str]] = {words: [] for words in (*_OUTCOMES, _NOT_COMPARED)}
    for name in analyses["analysis"][(analyses["item"] == item) & (analyses["status"] == RUN)]:
        if name in verdicts:
            outcomes = [words for words, holds in _OUTCOMES.items() if holds(verdicts[name])]
            for words in outcomes or [_NOT_COMPARED]:
                groups[words].append(name)
    return " ".join(f"{words} {listed(names)}." for words, names in groups.items() if names)


def of_diagnostics(results: Results, study: Study, item: str) -> Answer:
    answer, further_evidence = answer_of(results["diagnostics"], study, item), ""
    if reason := exemption(study, item):
        return answer, reason
    rows = deciding(results["diagnostics"], item)
    evidence = findings(rows[rows["answer"] == answer], study)
    if item == "A2":
        answer, further_evidence = answer_later_exposure(answer, results, study)
    return answer, sentences(*evidence, further_evidence, remedies(results, item))
