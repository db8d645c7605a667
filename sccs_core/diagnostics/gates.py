"""The diagnostics that have to pass before a blinded study shows its estimates."""

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, MET, NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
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
