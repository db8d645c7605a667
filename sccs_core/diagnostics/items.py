"""A checklist item's answer, from all of its diagnostics together."""

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, NOT_APPLICABLE, WORST_FIRST, worst
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, names_with
from sccs_core.study.schema import Study


def answer_of(diagnostics: pd.DataFrame, study: Study, item: str) -> str:
    """The worst answer of the item's checks, unless the study does not need the assumption."""
    if exemption(study, item):
        return NOT_APPLICABLE
    return worst(deciding(diagnostics, item)["answer"])


def exemption(study: Study, item: str) -> str:
    """Why the primary analysis does not need the assumption. Empty if it needs it."""
    if item in study.method.contract.relaxes:
        return f"The primary method, {study.method.kind}, does not assume it."
    exposures = study.exposures.values()
    if item == "A8" and exposures and all(exposure.curve for exposure in exposures):
        return "The primary model fits the risk as a curve."
    return ""


def deciding(diagnostics: pd.DataFrame, item: str) -> pd.DataFrame:
    """The rows from which the item takes its answer, the worst first."""
    rows = diagnostics[(diagnostics["item"] == item) & diagnostics["diagnostic"].isin(DIAGNOSTICS)]
    rows = rows[rows["diagnostic"].isin(names_with(decides=True)) | (rows["answer"] == CONCERN)]
    return rows.sort_values(
        "answer", key=lambda column: column.map(WORST_FIRST.index), kind="stable"
    )
