"""What the diagnostics say together: the answer to an item, and whether to unblind."""

import pandas as pd

from sccs_core.diagnostics.answers import (
    CONCERN,
    MET,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    WORST_FIRST,
    worst,
)
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, names_with
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.study.schema import Study

GATES = tuple(name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.gate != "none")
_PASSING = {MET, NOT_APPLICABLE}


def failed_gates(
    diagnostics: pd.DataFrame, study: Study, declared: dict[str, Diagnostic] = DIAGNOSTICS
) -> list[str]:
    """The names of the gates that have not passed. A gate without a row is not assessed."""
    failed = []
    for name, diagnostic in declared.items():
        if diagnostic.gate == "none" or diagnostic.item in study.method.contract.relaxes:
            continue
        answers = set(diagnostics["answer"][diagnostics["diagnostic"] == name]) or {NOT_ASSESSED}
        if CONCERN in answers or (diagnostic.gate == "must_pass" and answers - _PASSING):
            failed.append(name)
    return failed


def answer_of(diagnostics: pd.DataFrame, study: Study, item: str) -> str:
    """The worst answer of the item's checks, unless the study does not need the assumption."""
    if exemption(study, item):
        return NOT_APPLICABLE
    return worst(deciding(diagnostics, item)["answer"])


def exemption(study: Study, item: str) -> str:
    """Why the primary analysis does not need the assumption. Empty if it needs it."""
    if item in study.method.contract.relaxes:
        return f"The primary method, {study.method.kind}, does not assume it."
    exposures = study.exposures_of_interest.values()
    if item == "A8" and exposures and all(exposure.curve for exposure in exposures):
        return "The primary model fits the risk as a curve."
    return ""


def deciding(diagnostics: pd.DataFrame, item: str) -> pd.DataFrame:
    """The rows from which the item takes its answer, the worst first."""
    # A report asks this some hundred times, and masks are slow on so few rows.
    columns = (diagnostics[name].tolist() for name in ("item", "diagnostic", "answer"))
    decisive = names_with(decides=True)
    ranks = {
        place: WORST_FIRST.index(answer)
        for place, (of_item, name, answer) in enumerate(zip(*columns, strict=True))
        if of_item == item and name in DIAGNOSTICS and (name in decisive or answer == CONCERN)
    }
    return diagnostics.take(sorted(ranks, key=ranks.__getitem__))
