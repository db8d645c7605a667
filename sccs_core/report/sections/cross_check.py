"""The section on the agreement between the main fit and an independent second one."""

import pandas as pd

from sccs_core.analysis.cross_check.tolerances import ERROR_TOLERANCE, LOG_TOLERANCE, MAX_CASES
from sccs_core.estimation.formatting import with_steps
from sccs_core.report.markdown import blocks, literal, sentences
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.pairs import Pair
from sccs_core.wording import numbers
from sccs_core.wording.words import model_form

_OTHER_DRUGS = "Both routes left the other drugs out, so the fit under their prior is not covered."
_BLINDED = (
    "The terms that were compared are withheld with the estimates. A run on which the two routes "
    "disagree stops, and writes no result."
)


def cross_check(stored: StoredStudy) -> str:
    rows, study = stored.results["cross_check"], stored.study
    checked = model_form(with_steps(study))
    other_form = checked != model_form(study) or study.inference.firth
    instead = (
        "The second route fits steps without a penalty, so both routes fitted this in place of the "
        f"primary model: {checked[0].lower()}{checked[1:]}."
    )
    text = sentences(
        "The model was fitted again by a second route that shares no cutting or fitting code with "
        "the first: it counts each case's days one by one, and fits them with statsmodels.",
        instead if other_form else "",
        _OTHER_DRUGS if study.other_drugs else "",
        _pair(rows) if study.pairs and len(rows) else "",
        _BLINDED if rows.empty and stored.blinded else _agreement(rows),
        "This is a numerical cross-check. Both routes start from the same prepared cases, so it "
        "does not cover the preparation of the data, such as the joining of eras or supplies and "
        "the choice of a first episode.",
    )
    return blocks("## Numerical cross-check {#cross-check}", literal(text))


def _pair(rows: pd.DataFrame) -> str:
    pair = Pair(rows["exposure"].iloc[0], rows["event_type"].iloc[0], None)
    return f"That was done for one pair, {pair.name}."


def _agreement(rows: pd.DataFrame) -> str:
    if rows.empty:
        return "No term had an estimate, so nothing could be compared."
    sampled = bool(rows["sampled"].iloc[0])
    cases = f"the same seeded sample of {MAX_CASES:,} cases" if sampled else "all cases"
    return (
        f"On {cases}, the two agree on every term that has an estimate ({len(rows)} in all): "
        f"exactly in events and days, within {LOG_TOLERANCE:g} in the log relative incidence, and "
        f"within {numbers.percent(ERROR_TOLERANCE)} in its standard error."
    )
