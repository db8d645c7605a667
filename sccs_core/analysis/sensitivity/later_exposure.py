"""The answer to A2, which its diagnostic cannot give alone.

The probe passes most small studies in which events do cancel exposure. So A2 is met only if a
remedy shows that any bias is small, and the author states that events cannot rule exposure out.
"""

import math

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    NO_PRIMARY,
    largest_plausible_change,
)
from sccs_core.diagnostics.answers import (
    CONCERN,
    MET,
    NEEDS_AUTHOR,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    Answer,
)
from sccs_core.estimation.status import BLINDED
from sccs_core.frames import Results
from sccs_core.study.plan import RUN
from sccs_core.study.schema import Study

MAX_BIAS = 0.25
_NO_VERDICT = "It lacks the change under a remedy, with a standard error."


def answer_later_exposure(by_probe: str, results: Results, study: Study) -> Answer:
    """Weigh the probe's answer with the remedies and the author's word, and say what they add."""
    rules_out, answer, doubt = study.author.event_rules_out_exposure, by_probe, ""
    if rules_out and answer != NOT_APPLICABLE:
        return CONCERN, "The author states that an event can rule out exposure."
    if answer in (MET, NOT_ASSESSED) and (doubt := _doubt(results)):
        answer = NOT_ASSESSED
    if rules_out is False:
        return answer, f"{doubt} The author states that an event cannot rule out exposure.".strip()
    if answer in (CONCERN, NOT_APPLICABLE):
        return answer, ""
    evidence = f"{doubt} Cases alone cannot show it. Give author.event_rules_out_exposure."
    return NEEDS_AUTHOR if answer == MET else answer, evidence.strip()


def _doubt(results: Results) -> str:
    """Why the remedies leave A2 open. Empty if one of them bounds the change in every estimate."""
    if (results["estimates"]["status"] == BLINDED).any():
        return "The change under its remedy is withheld with the estimates."
    analyses, verdicts = results["analyses"], results["sensitivity"]
    remedies = analyses[(analyses["item"] == "A2") & (analyses["status"] == RUN)]["analysis"]
    if remedies.empty:
        return "It lacks a remedy to set against the primary estimate, and none was run."
    if "se" not in verdicts:
        return _NO_VERDICT
    rows = verdicts[verdicts["analysis"].isin(remedies) & (verdicts["reason"] != NO_PRIMARY)]
    if (rows["verdict"] == CHANGES).any():
        return "It needs a remedy that agrees with the primary estimate."
    if not (rows["verdict"] == AGREES).any():
        return _NO_VERDICT
    for _, of_remedy in rows.groupby("analysis"):
        if all(
            row["verdict"] == AGREES and largest_plausible_change(row) < math.log1p(MAX_BIAS)
            for row in of_remedy.to_dict("records")
        ):
            return ""
    return f"No remedy rules out a bias of {MAX_BIAS:.0%}. It needs more events."
