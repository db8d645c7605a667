"""Estimates stay out of sight until the diagnostics pass.

A blinded study shows its design, its totals, its power and its diagnostics' answers. It shows no
number that depends on when events fell within observation.
"""

import pandas as pd

from sccs_core.diagnostics.answers import NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, names_with
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.estimation.status import BLINDED, REASONS
from sccs_core.frames import Results
from sccs_core.results.release.withholding import (
    CHECK,
    NOT_FITTED,
    STATUS,
    THRESHOLDS,
    WINDOW,
    Rows,
    blank,
    keeping,
    of_primary,
    only,
    withheld,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import BASELINE
from sccs_core.text import listed

_WITH_NUMBERS = names_with(blinding="numbers")
_WITH_ANSWERS = _WITH_NUMBERS + names_with(blinding="answer")
_NUMBERS = ("value", "lower", "upper", "observed")
_NO_NUMBERS = "Its numbers are withheld with the estimates."


def why_blinded(diagnostics: pd.DataFrame, study: Study) -> str:
    titles = [
        f"{gate.title[0].lower()}{gate.title[1:]} ({gate.item})"
        for gate in map(DIAGNOSTICS.__getitem__, failed_gates(diagnostics, study))
    ]
    return (
        f"The estimates are withheld until these diagnostics pass: {listed(titles)}. To see them "
        "in spite of that, record a reason with sccs unblind."
    )


def shown_answer(diagnostic: str, answer: str) -> str:
    """A diagnostic that needs the effect is not told, and none of those is a gate."""
    return answer if diagnostic in _WITH_ANSWERS or answer == NOT_APPLICABLE else NOT_ASSESSED


def without_window_events(results: Results, rows: Rows = True) -> Results:
    """For the rules on small counts, whose dashes would otherwise tell which windows have few.

    In these rows of the counts, it is as if each case had one event, at baseline.
    """
    counts = results["counts"]
    stand_in = counts["cases"].where(counts["kind"] == BASELINE, 0)
    events = counts["events"].mask(pd.Series(rows, counts.index, dtype=bool), stand_in)
    return results | {"counts": counts.assign(events=events)}


def blinded(results: Results) -> Results:
    tests = keeping(results["tests"], "analysis", "reduced", "full", "question")
    comparators = keeping(results["comparators"], "model", *WINDOW, "comparator", "kind")
    # Another analysis's cases can be those whose event fell on one side of exposure.
    counts, cases, attrition = (
        of_primary(results[name]) for name in ("counts", "cases", "attrition")
    )
    released = {
        "estimates": _estimates(results["estimates"]),
        "tests": withheld(tests, BLINDED, columns=()),
        "comparators": withheld(comparators, BLINDED),
        "counts": keeping(counts, "analysis", *WINDOW, "kind", "cases", "person_days"),
        "cases": keeping(cases, "analysis", *WINDOW, "cases", "events", "person_days"),
        "attrition": keeping(
            attrition, "analysis", *WINDOW, "step", "people", "events", "days", "records"
        ),
        "diagnostics": _diagnostics(results["diagnostics"]),
    }
    return only(results, released, "analyses")


def _estimates(rows: pd.DataFrame) -> pd.DataFrame:
    is_primary = rows["analysis"] == PRIMARY
    # Any other status, such as no_events, would tell of the effect.
    is_told = rows["status"].isin(NOT_FITTED) | (is_primary & (rows["status"] == "no_cases"))
    rows = keeping(rows, "analysis", "model", *WINDOW, "kind", "person_days", *STATUS)
    return withheld(blank(rows, ["person_days"], ~is_primary), BLINDED, ~is_told)


def _diagnostics(rows: pd.DataFrame) -> pd.DataFrame:
    names, applies = rows["diagnostic"], rows["answer"] != NOT_APPLICABLE
    is_closed, lacks_numbers = ~names.isin(_WITH_ANSWERS), ~names.isin(_WITH_NUMBERS)
    answers = pd.Series(list(map(shown_answer, names, rows["answer"])), rows.index, dtype="str")
    explained = (rows["reason"] + f" {_NO_NUMBERS}").str.strip()
    reasons = rows["reason"].mask(lacks_numbers & rows["lower"].notna(), explained)
    reasons = reasons.mask(is_closed & applies, REASONS[BLINDED])
    rows = blank(keeping(rows, *CHECK, *THRESHOLDS, *_NUMBERS), _NUMBERS, lacks_numbers)
    # A row has thresholds only if it has an estimate.
    return blank(rows, THRESHOLDS, is_closed).assign(answer=answers, reason=reasons)
