"""A checklist item's answer, from all of its diagnostics together."""

import pandas as pd

from sccs_core.diagnostics.answers import (
    CONCERN,
    MET,
    NEEDS_AUTHOR,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    WORST_FIRST,
    worst,
)
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.study.schema import Study


def answer_of(diagnostics: pd.DataFrame, study: Study, item: str, in_doubt: bool = False) -> str:
    """`in_doubt` says that the remedies for A2 do not rule out a bias."""
    if exemption(study, item):
        return NOT_APPLICABLE
    answer = worst(deciding(diagnostics, item)["answer"])
    if item != "A2" or answer == NOT_APPLICABLE:
        return answer
    # Cases alone cannot show that later exposure is untouched.
    rules_out = study.author.event_rules_out_exposure
    if rules_out:
        return CONCERN
    if in_doubt and answer == MET:
        return NOT_ASSESSED
    return NEEDS_AUTHOR if rules_out is None and answer == MET else answer


def exemption(study: Study, item: str) -> str:
    """Why the primary analysis does not need the assumption, if it does not."""
    if item in study.method.contract.relaxes:
        return f"The primary method, {study.method.kind}, does not assume it."
    if item == "A8" and all(one.curve for one in study.exposures.values()) and study.exposures:
        return "The primary model fits the risk as a curve."
    return ""


def deciding(diagnostics: pd.DataFrame, item: str) -> pd.DataFrame:
    """The rows from which the item takes its answer, the worst first."""
    rows = diagnostics[diagnostics["item"] == item]
    decides = rows["diagnostic"].map(lambda name: DIAGNOSTICS[name].decides).astype(bool)
    rows = rows[decides | (rows["answer"] == CONCERN)]
    return rows.sort_values("answer", key=lambda own: own.map(WORST_FIRST.index), kind="stable")
