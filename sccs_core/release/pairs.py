"""A study of many pairs: each pair is released as a study of its own would be."""

from collections.abc import Mapping

import pandas as pd

from sccs_core.analysis.pair_tables import PAIR
from sccs_core.analysis.results import CALIBRATED, Results, as_table
from sccs_core.analysis.status import BLINDED, REASONS, SUPPRESSED
from sccs_core.checks.answers import CONCERN, MET, NOT_ASSESSED
from sccs_core.checks.diagnostics.catalogue import OF_PAIRS, SYSTEMATIC_ERROR
from sccs_core.checks.diagnostics.gates import holding_back
from sccs_core.release.blinding import blinded, shown_answer, without_window_events
from sccs_core.release.restating import moved
from sccs_core.release.small_cells import without_messages, without_small_cells
from sccs_core.release.withholding import (
    ESTIMATE,
    STATUS,
    WINDOW,
    among,
    blank,
    keeping,
    keys_of,
    only,
    withheld,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.study.report_sections import SmallCells
from sccs_core.study.schema import Study

_OF_EACH_PAIR = ("estimates", "counts", "attrition", "diagnostics", "cross_check", "cases")
_EFFECT = ("analysis", *WINDOW)


def pairs_for_release(
    results: Results, study: Study, overridden: bool, studies: Mapping[str, Study]
) -> Results:
    """`studies` has each analysis's study, where small counts are to be hidden."""
    pairs = results["pairs"]
    waiting = waiting_for(results, study) if study.blind and not overridden else {}
    if not waiting and not study.small_cells:
        return results
    held = pd.DataFrame(list(waiting), columns=PAIR, dtype=str)
    # The rules know a study's totals by this table.
    shown = results | {"cases": pairs[["analysis", *PAIR, "cases", "events"]].assign(person_days=0)}
    calibrated = results["calibrated"]
    if policy := study.small_cells:
        shown = without_window_events(shown, among(shown["counts"], held, *PAIR))
        shown = _each_without_small_cells(shown, policy, studies)
        calibrated = _restated(calibrated, results["estimates"], shown["estimates"])
    totals = shown["cases"].reindex(pairs.index)
    shown = _blinded(shown, held)
    pairs = pairs.assign(cases=totals["cases"], events=totals["events"])
    tables = {name: as_table(name, shown[name]) for name in _OF_EACH_PAIR if name != "cases"} | {
        "pairs": _pairs(without_messages(pairs) if policy else pairs, shown["estimates"], held),
        "calibrated": _calibrated(calibrated, shown["estimates"]),
    }
    return only(results, tables, "calibration")


def waiting_for(results: Results, study: Study) -> dict[tuple[str, str], list[str]]:
    """By pair of interest, the diagnostics that have not passed. A control has nothing to hide."""
    pairs, rows = results["pairs"], results["diagnostics"]
    found = {}
    for _, own in rows[among(rows, pairs[pairs["control"] == ""], *PAIR)].groupby(PAIR, sort=False):
        errors = set(own["answer"][own["diagnostic"] == SYSTEMATIC_ERROR])
        if names := holding_back(own, study) + [SYSTEMATIC_ERROR] * (errors != {MET}):
            found[own["event_type"].iloc[0], own["exposure"].iloc[0]] = names
    return found


def _each_without_small_cells(
    results: Results, policy: SmallCells, studies: Mapping[str, Study]
) -> Results:
    """Rows keep their index."""
    places = {name: results[name].groupby(PAIR).indices for name in _OF_EACH_PAIR}
    empty, parts = {name: table.head(0) for name, table in results.items()}, []
    for pair in places["cases"]:
        tables = {name: results[name].iloc[places[name].get(pair, [])] for name in _OF_EACH_PAIR}
        parts.append(without_small_cells(empty | tables, policy, studies))
    return results | {
        name: pd.concat([part[name] for part in parts]).sort_index() for name in _OF_EACH_PAIR
    }


def _blinded(results: Results, held: pd.DataFrame) -> Results:
    masks = {name: among(results[name], held, *PAIR) for name in _OF_EACH_PAIR}
    ruled = blinded(results | {name: results[name][mask] for name, mask in masks.items()})
    return results | {
        name: pd.concat([results[name][~mask], ruled[name]]).sort_index()
        for name, mask in masks.items()
    }


def _pairs(pairs: pd.DataFrame, estimates: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """A status such as no_events would tell what the estimate's own no longer does."""
    names = ("analysis", *PAIR, "control", "true_ri", "cases", "events", "concerns", "not_assessed")
    pairs, risk = keeping(pairs, *names, *STATUS), estimates[estimates["kind"] == "risk"]
    for status in (SUPPRESSED, BLINDED):
        hidden = among(pairs, risk[risk["status"] == status], "analysis", *PAIR)
        pairs = withheld(pairs, status, hidden, columns=())
    is_held = among(pairs, held, *PAIR)
    is_further = is_held & (pairs["analysis"] != PRIMARY)
    pairs = blank(pairs, ["cases", "events", "concerns"], is_further)
    pairs = pairs.assign(not_assessed=pairs["not_assessed"].mask(is_further, " ".join(OF_PAIRS)))
    answers = list(map(_shown_answers, pairs["concerns"], pairs["not_assessed"]))
    for column, wanted in (("concerns", CONCERN), ("not_assessed", NOT_ASSESSED)):
        shown = [" ".join(name for name in row if row[name] == wanted) for row in answers]
        pairs = pairs.assign(**{column: pairs[column].mask(is_held, pd.Series(shown, pairs.index))})
    return pairs


def _shown_answers(concerns: str, not_assessed: str) -> dict[str, str]:
    answers = dict.fromkeys(not_assessed.split(), NOT_ASSESSED)
    answers |= dict.fromkeys(concerns.split(), CONCERN)
    return {name: shown_answer(name, answers.get(name, MET)) for name in OF_PAIRS}


def _restated(rows: pd.DataFrame, exact: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """A calibrated estimate moves as far as its plain one did, and is rounded like it."""
    shifts, variances = shown["log_ri"] - exact["log_ri"], shown["se"] ** 2 - exact["se"] ** 2
    moves = dict(zip(keys_of(exact, *_EFFECT), zip(shifts, variances, strict=True), strict=True))
    estimates = rows[list(CALIBRATED)].set_axis(list(ESTIMATE), axis="columns").to_dict("records")
    restated = [
        moved(estimate, *moves[key]) if pd.notna(moves[key][0]) else {}
        for key, estimate in zip(keys_of(rows, *_EFFECT), estimates, strict=True)
    ]
    numbers = pd.DataFrame(restated, rows.index, list(ESTIMATE), dtype=float)
    return rows.assign(**{f"calibrated_{name}": numbers[name] for name in ESTIMATE})


def _calibrated(rows: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    names = (*_EFFECT, "control", "in_null", "calibration_status", "calibration_reason")
    rows = keeping(rows, *names, *CALIBRATED)
    for status in (SUPPRESSED, BLINDED):
        hidden = among(rows, estimates[estimates["status"] == status], *_EFFECT)
        rows = blank(rows, CALIBRATED, hidden).assign(
            calibration_status=rows["calibration_status"].mask(hidden, status),
            calibration_reason=rows["calibration_reason"].mask(hidden, REASONS[status]),
        )
    return rows
