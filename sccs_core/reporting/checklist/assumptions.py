"""The items that rest on diagnostics."""

import pandas as pd

from sccs_core.analysis.results import Results
from sccs_core.checks.answers import (
    CONCERN,
    MET,
    NEEDS_AUTHOR,
    NOT_APPLICABLE,
    WORST_FIRST,
    worst,
)
from sccs_core.checks.diagnostics.catalogue import DIAGNOSTICS, NOT_ASSUMED_BY
from sccs_core.reporting.checklist.evidence import findings, remedies
from sccs_core.study.schema import Study

Answer = tuple[str, str]
"""With its evidence."""

_KEY = "author.event_rules_out_exposure"


def of_diagnostics(results: Results, study: Study, item: str) -> Answer:
    if item in NOT_ASSUMED_BY.get(study.method.kind, ()):
        return NOT_APPLICABLE, f"The primary method, {study.method.kind}, does not assume it."
    if item == "A8" and all(one.curve for one in study.exposures.values()) and study.exposures:
        return NOT_APPLICABLE, "The primary model fits the risk as a curve."
    rows = deciding(results["diagnostics"], item)
    answer = worst(rows["answer"])
    evidence = list(findings(rows[rows["answer"] == answer], study))
    if item == "A2":
        answer, words = _with_authors_word(answer, study.author.event_rules_out_exposure)
        evidence.append(words)
    return answer, " ".join(filter(None, [*evidence, remedies(results, item)]))


def deciding(diagnostics: pd.DataFrame, item: str) -> pd.DataFrame:
    """The rows from which the item takes its answer, the worst first."""
    rows = diagnostics[diagnostics["item"] == item]
    decides = rows["diagnostic"].map(lambda name: DIAGNOSTICS[name].decides).astype(bool)
    rows = rows[decides | (rows["answer"] == CONCERN)]
    return rows.sort_values("answer", key=lambda own: own.map(WORST_FIRST.index), kind="stable")


def _with_authors_word(answer: str, rules_out: bool | None) -> Answer:
    """Cases alone cannot show that later exposure is untouched."""
    if rules_out and answer != NOT_APPLICABLE:
        return CONCERN, "The author states that an event can rule out exposure."
    if rules_out is None and answer not in (CONCERN, NOT_APPLICABLE):
        words = f"Cases alone cannot show it. Give {_KEY}."
        return NEEDS_AUTHOR if answer == MET else answer, words
    return answer, "The author states that an event cannot rule out exposure." * (
        rules_out is False
    )
