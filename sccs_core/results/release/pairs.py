"""A study of many pairs: each pair is released as a study of its own would be."""

from collections.abc import Mapping

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, MET, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import OF_PAIRS, applying_to
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.estimation.status import BLINDED, REASONS, SUPPRESSED
from sccs_core.frames import Results
from sccs_core.results.release.nested_pairs import pairs_to_hide
from sccs_core.results.release.rules import without_small_cells, without_window_events
from sccs_core.results.storage import as_table
from sccs_core.results.tables import TABLES
from sccs_core.results.tables.diagnostics import shown_answer
from sccs_core.results.tables.pairs import CALIBRATED_ESTIMATE
from sccs_core.results.withholding import (
    EFFECT,
    STATUS,
    among,
    blank,
    keeping,
    withheld,
    without_messages,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR, Pair
from sccs_core.study.sections.report import SmallCells

_OF_EACH_PAIR = ("estimates", "counts", "attrition", "diagnostics", "cross_check", "cases")
_EFFECT = ("analysis", *EFFECT)


def pair_rows(pair: Pair, table: pd.DataFrame) -> pd.DataFrame:
    """Name the pair in each row, and leave out the rows of what its model only adjusts for."""
    if "exposure" in table:
        table = table[table["exposure"].isin([pair.exposure, ""])]
    return table.assign(event_type=pair.outcome, exposure=pair.exposure)


def pairs_for_release(
    results: Results, study: Study, overridden: bool, studies: Mapping[str, Study]
) -> Results:
    """`studies` has each analysis's study, where small counts are to be hidden."""
    pairs = results["pairs"]
    waiting = waiting_for(results, study) if study.blind and not overridden else {}
    if not waiting and not study.small_cells:
        return results
    held = pd.DataFrame(list(waiting), columns=PAIR, dtype=str)
    shown = _with_totals(results)
    if policy := study.small_cells:
        shown = without_window_events(shown, among(shown["counts"], held, *PAIR))
        shown = screen_without_small_cells(shown, policy, studies)
    totals = shown["cases"].reindex(pairs.index)
    pairs = pairs.assign(cases=totals["cases"], events=totals["events"])
    tables = {name: _blinded(name, shown[name], held) for name in _OF_EACH_PAIR if name != "cases"}
    estimates = tables["estimates"]
    pairs = without_messages(pairs) if policy else pairs
    tables["pairs"] = _shown_pairs(pairs, estimates, held, study)
    tables["calibrated"] = _shown_calibrated(results["calibrated"], estimates)
    emptied = {name: table.head(0) for name, table in results.items()}
    return emptied | tables | {"calibration": results["calibration"]}


def min_expected_events(policy: SmallCells) -> int:
    """A control that expects this many exposed events is hardly ever hidden."""
    return 2 * policy.minimum


def waiting_for(results: Results, study: Study) -> dict[tuple[str, str], list[str]]:
    """By pair of interest, the diagnostics that have not passed. A control has nothing to hide."""
    pairs, rows = results["pairs"], results["diagnostics"]
    rows = rows[among(rows, pairs[pairs["control"] == ""], *PAIR)]
    return {
        (str(outcome), str(exposure)): names
        for (outcome, exposure), checks in rows.groupby(PAIR, sort=False)
        if (names := failed_gates(checks, study, OF_PAIRS))
    }


def _with_totals(results: Results) -> Results:
    """The rules know a study's totals by the table of cases."""
    totals = results["pairs"][["analysis", *PAIR, "cases", "events"]]
    return results | {"cases": totals.assign(person_days=0)}


def screen_without_small_cells(
    results: Results, policy: SmallCells, studies: Mapping[str, Study]
) -> Results:
    """Apply the rules on small counts to each pair. Rows keep their index."""
    results = _with_totals(results)
    # The rules read the exact comparisons, which are themselves withheld.
    names = (*_OF_EACH_PAIR, "exact_comparisons")
    places = {name: results[name].groupby(PAIR).indices for name in names}
    empty, parts = {name: table.head(0) for name, table in results.items()}, []
    to_hide = pairs_to_hide(results, studies[PRIMARY], policy)
    for pair in places["cases"]:
        tables = {name: results[name].iloc[places[name].get(pair, [])] for name in names}
        # Under a minimum above its total, a pair shows nothing.
        raised = {"minimum": int(tables["cases"]["events"].max()) + 1} if pair in to_hide else {}
        parts.append(without_small_cells(empty | tables, policy.model_copy(update=raised), studies))
    return results | {
        name: pd.concat([part[name] for part in parts]).sort_index() for name in _OF_EACH_PAIR
    }


def _blinded(name: str, rows: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """The table with its rule for blinding applied to the pairs that are held back."""
    is_held = among(rows, held, *PAIR)
    blinded = TABLES[name].blinding.apply(rows[is_held])
    return as_table(name, pd.concat([rows[~is_held], blinded]).sort_index())


def _shown_pairs(
    pairs: pd.DataFrame, estimates: pd.DataFrame, held: pd.DataFrame, study: Study
) -> pd.DataFrame:
    """A status such as no_events would tell what the estimate's own no longer does."""
    names = ("analysis", *PAIR, "control", "true_ri", "cases", "events", "concerns", "not_assessed")
    pairs, risk = keeping(pairs, *names, *STATUS), estimates[estimates["kind"] == "risk"]
    for status in (SUPPRESSED, BLINDED):
        hidden = among(pairs, risk[risk["status"] == status], "analysis", *PAIR)
        pairs = withheld(pairs, status, hidden, columns=())
    is_held = among(pairs, held, *PAIR)
    is_further = is_held & (pairs["analysis"] != PRIMARY)
    pairs = blank(pairs, ["cases", "events", "concerns"], is_further)
    checks = " ".join(check.name for check in applying_to(study, OF_PAIRS.values()))
    pairs = pairs.assign(not_assessed=pairs["not_assessed"].mask(is_further, checks))
    answers = list(map(_shown_answers, pairs["concerns"], pairs["not_assessed"]))
    for column, wanted in (("concerns", CONCERN), ("not_assessed", NOT_ASSESSED)):
        shown = [" ".join(name for name in row if row[name] == wanted) for row in answers]
        pairs = pairs.assign(**{column: pairs[column].mask(is_held, pd.Series(shown, pairs.index))})
    return pairs


def _shown_answers(concerns: str, not_assessed: str) -> dict[str, str]:
    answers = dict.fromkeys(not_assessed.split(), NOT_ASSESSED)
    answers |= dict.fromkeys(concerns.split(), CONCERN)
    return {name: shown_answer(name, answers.get(name, MET)) for name in OF_PAIRS}


def _shown_calibrated(rows: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    names = (*_EFFECT, "control", "in_null", "calibration_status", "calibration_reason")
    rows = keeping(rows, *names, *CALIBRATED_ESTIMATE)
    for status in (SUPPRESSED, BLINDED):
        hidden = among(rows, estimates[estimates["status"] == status], *_EFFECT)
        rows = blank(rows, CALIBRATED_ESTIMATE, hidden).assign(
            calibration_status=rows["calibration_status"].mask(hidden, status),
            calibration_reason=rows["calibration_reason"].mask(hidden, REASONS[status]),
        )
    return rows
