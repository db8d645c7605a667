"""A study of many pairs: each pair is released as a study of its own would be."""

import pandas as pd

from sccs_core.analysis.pair_tables import PAIR
from sccs_core.analysis.results import CALIBRATED, Results, as_table
from sccs_core.analysis.status import BLINDED, REASONS, SUPPRESSED
from sccs_core.checks.answers import MET
from sccs_core.checks.diagnostics.catalogue import SYSTEMATIC_ERROR
from sccs_core.checks.sensitivity.verdicts import EFFECT
from sccs_core.release.blinding import GATES, OF_THE_EFFECT, blinded, holding_back
from sccs_core.release.small_cells import without_messages, without_small_cells
from sccs_core.release.withholding import among, blank, only, withheld
from sccs_core.study.plan import PRIMARY
from sccs_core.study.report_sections import SmallCells
from sccs_core.study.schema import Study

_OF_EACH_PAIR = ("estimates", "counts", "attrition", "diagnostics", "cross_check", "cases")


def pairs_for_release(results: Results, study: Study, overridden: bool) -> Results:
    pairs = results["pairs"]
    waiting = waiting_for(results, study) if study.blind and not overridden else {}
    if not waiting and not study.small_cells:
        return results
    held = pd.DataFrame(list(waiting), columns=PAIR, dtype=str)
    # The rules know a study's totals by this table.
    shown = results | {"cases": pairs}
    if policy := study.small_cells:
        shown = _each_without_small_cells(shown, policy)
    totals = shown["cases"].reindex(pairs.index)
    shown = _blinded(shown, held)
    pairs = pairs.assign(cases=totals["cases"], events=totals["events"])
    tables = {name: as_table(name, shown[name]) for name in _OF_EACH_PAIR if name != "cases"} | {
        "pairs": _pairs(without_messages(pairs) if policy else pairs, shown["estimates"], held),
        "calibrated": _calibrated(results["calibrated"], shown["estimates"]),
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


def _each_without_small_cells(results: Results, policy: SmallCells) -> Results:
    """Rows keep their index. The systematic error rests on no count."""
    diagnostics = results["diagnostics"]
    of_controls = diagnostics["diagnostic"] == SYSTEMATIC_ERROR
    tables = {name: results[name] for name in _OF_EACH_PAIR} | {
        "diagnostics": diagnostics[~of_controls]
    }
    places = {name: table.groupby(PAIR).indices for name, table in tables.items()}
    empty, parts = {name: table.head(0) for name, table in results.items()}, []
    for pair in places["cases"]:
        own = {name: table.iloc[places[name].get(pair, [])] for name, table in tables.items()}
        shown = without_small_cells(empty | own, policy)
        parts.append({name: shown[name] for name in tables})
    parts.append(empty | {"diagnostics": diagnostics[of_controls]})
    return results | {name: pd.concat([one[name] for one in parts]).sort_index() for name in tables}


def _blinded(results: Results, held: pd.DataFrame) -> Results:
    masks = {name: among(results[name], held, *PAIR) for name in _OF_EACH_PAIR}
    ruled = blinded(results | {name: results[name][mask] for name, mask in masks.items()})
    return results | {
        name: pd.concat([results[name][~mask], ruled[name]]).sort_index()
        for name, mask in masks.items()
    }


def _pairs(pairs: pd.DataFrame, estimates: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """A status such as no_events would tell what the estimate's own no longer does."""
    risk = estimates[estimates["kind"] == "risk"]
    for status in (SUPPRESSED, BLINDED):
        hidden = among(pairs, risk[risk["status"] == status], "analysis", *PAIR)
        pairs = withheld(pairs, status, hidden, columns=())
    closed = among(pairs, held, *PAIR)

    def concerns(names: str) -> str:
        return " ".join(one for one in names.split() if one in GATES or one not in OF_THE_EFFECT)

    def not_assessed(names: str, raised: str) -> str:
        others = [one for one in names.split() if one not in OF_THE_EFFECT]
        return " ".join(others + [one for one in OF_THE_EFFECT if one not in raised.split()])

    shown = pairs["concerns"].map(concerns)
    gaps = list(map(not_assessed, pairs["not_assessed"], shown))
    return blank(pairs, ["cases", "events"], closed & (pairs["analysis"] != PRIMARY)).assign(
        concerns=pairs["concerns"].mask(closed, shown),
        not_assessed=pairs["not_assessed"].mask(closed, pd.Series(gaps, pairs.index)),
    )


def _calibrated(rows: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    for status in (SUPPRESSED, BLINDED):
        hidden = among(rows, estimates[estimates["status"] == status], "analysis", *EFFECT)
        rows = blank(rows, CALIBRATED, hidden).assign(
            calibration_status=rows["calibration_status"].mask(hidden, status),
            calibration_reason=rows["calibration_reason"].mask(hidden, REASONS[status]),
        )
    return rows
