"""The diagnostics that have to pass before a blinded study shows its estimates."""

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, MET, NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.study.schema import Study

GATES = (
    *("pre_exposure", "later_exposure", "end_probe", "time_to_end", "ends_at_event"),
    *("recurrence_gaps", "rarity", "stability", "time_confounding", "detectable"),
)
_ONLY_AS_A_CONCERN = ("time_to_end", "time_confounding")


def failed_gates(diagnostics: pd.DataFrame, study: Study) -> list[str]:
    """The diagnostics that have not passed. One that was not evaluated is among them."""
    dropped, found = study.method.contract.relaxes, []
    for name in GATES:
        answers = set(diagnostics["answer"][diagnostics["diagnostic"] == name]) or {NOT_ASSESSED}
        passed = answers <= {MET, NOT_APPLICABLE}
        if name in _ONLY_AS_A_CONCERN:
            passed = CONCERN not in answers
        if not passed and DIAGNOSTICS[name].item not in dropped:
            found.append(name)
    return found
