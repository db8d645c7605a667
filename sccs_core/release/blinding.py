"""Estimates stay out of sight until the diagnostics pass."""

import pandas as pd

from sccs_core.analysis.results import Results
from sccs_core.analysis.status import BLINDED, REASONS
from sccs_core.checks.answers import CONCERN, MET, NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.checks.diagnostics.catalogue import DIAGNOSTICS, NOT_ASSUMED_BY
from sccs_core.release.withholding import INTERVAL, SECOND_ROUTE, blank, only, withheld
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.text import listed

GATES = (
    *("pre_exposure", "later_exposure", "end_probe", "time_to_end", "ends_at_event"),
    *("recurrence_gaps", "rarity", "stability", "time_confounding", "detectable"),
)
_ONLY_AS_A_CONCERN = ("time_to_end", "time_confounding")
# These look inside the risk windows, so even their answers tell of the effect.
OF_THE_EFFECT = ("time_confounding", "window_shape", "day_0", "influence")
# These count events by their time from exposure.
_BY_EXPOSURE = ("pre_exposure", "later_exposure", *OF_THE_EFFECT)


def holding_back(diagnostics: pd.DataFrame, study: Study) -> list[str]:
    """The diagnostics that have not passed. One that was not evaluated is among them."""
    dropped, found = NOT_ASSUMED_BY.get(study.method.kind, ()), []
    for name in GATES:
        answers = set(diagnostics["answer"][diagnostics["diagnostic"] == name]) or {NOT_ASSESSED}
        passed = answers <= {MET, NOT_APPLICABLE}
        if name in _ONLY_AS_A_CONCERN:
            passed = CONCERN not in answers
        if not passed and DIAGNOSTICS[name].item not in dropped:
            found.append(name)
    return found


def why_blinded(diagnostics: pd.DataFrame, study: Study) -> str:
    names = holding_back(diagnostics, study)
    titles = [
        f"{one.title[0].lower()}{one.title[1:]} ({one.item})"
        for one in map(DIAGNOSTICS.__getitem__, names)
    ]
    return (
        f"The estimates are withheld until these diagnostics pass: {listed(titles)}. To see them "
        "in spite of that, record a reason with sccs unblind."
    )


def blinded(results: Results) -> Results:
    estimates, counts, bins = results["estimates"], results["counts"], results["diagnostic_counts"]
    # Any other status, such as no_events, would tell of the effect.
    fitted = ~estimates["status"].isin(["bad_input", "failed", "no_cases"])
    released = {
        "estimates": blank(withheld(estimates, BLINDED, fitted), ["events"]),
        "tests": withheld(results["tests"], BLINDED, columns=["statistic", "df", "p"]),
        "comparators": withheld(results["comparators"], BLINDED),
        "counts": blank(counts, ["events"]),
        "diagnostics": _diagnostics(results["diagnostics"]),
        "diagnostic_counts": bins[~bins["diagnostic"].isin(_BY_EXPOSURE)],
        "cross_check": blank(results["cross_check"], SECOND_ROUTE),
    }
    # Another analysis's total can differ by the events on one side of exposure.
    for name in ("cases", "attrition"):
        released[name] = results[name][results[name]["analysis"] == PRIMARY]
    return only(results, released, "analyses")


def _diagnostics(rows: pd.DataFrame) -> pd.DataFrame:
    names = rows["diagnostic"]
    closed = names.isin(OF_THE_EFFECT) & (rows["answer"] != NOT_APPLICABLE)
    silent = closed | (names == "pre_exposure")
    rows = blank(blank(rows, INTERVAL, silent), ["observed", "expected"], names.isin(_BY_EXPOSURE))
    in_the_way = names.isin(GATES) & (rows["answer"] == CONCERN)
    return rows.assign(
        answer=rows["answer"].mask(closed & ~in_the_way, NOT_ASSESSED),
        reason=rows["reason"].mask(silent & (rows["answer"] != NOT_APPLICABLE), REASONS[BLINDED]),
    )
