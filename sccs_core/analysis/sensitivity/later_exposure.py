"""Whether the remedies for A2 show that any bias from cancelled exposure is small."""

import math

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    NO_PRIMARY,
    largest_plausible_change,
)
from sccs_core.study.overrides import RUN

MAX_BIAS = 0.25
_NO_VERDICT = "It lacks the change under a remedy, with a standard error."


def doubt_about_later_exposure(analyses: pd.DataFrame, verdicts: pd.DataFrame) -> str:
    """Why the remedies leave A2 open. Empty if one of them bounds the change in every estimate.

    The probe alone passes most small studies in which events do cancel exposure.
    """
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
