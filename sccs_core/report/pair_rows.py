"""The rows of a screen's tables that its conclusions and its report rest on."""

import pandas as pd

from sccs_core.frames import Results
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.pairs import PAIR

NOT_FITTED = ("no_cases", "bad_input", "failed")
CALIBRATED_EFFECTS = "calibrated effects"


def risk_rows(results: Results, analysis: str = PRIMARY) -> pd.DataFrame:
    """A row for each risk window of each pair. Without controls, the calibrated cells are blank."""
    names = ("estimates", "pairs", "calibrated")
    estimates, pairs, calibrated = (_rows(results, name, analysis) for name in names)
    rows = estimates[estimates["kind"] == "risk"]
    rows = rows.merge(pairs[[*PAIR, "control", "true_ri", "concerns"]], on=PAIR)
    rows = rows.merge(calibrated.drop(columns=["analysis", "control"]), "left", on=EFFECT)
    return rows.fillna({"in_null": 0, "calibration_status": "", "calibration_reason": ""})


def asked_risks(results: Results, analysis: str = PRIMARY) -> pd.DataFrame:
    """The risk windows of the pairs that are no controls."""
    return risk_rows(results, analysis).query("control == ''").copy()


def adjusted_tests(results: Results, calibrated: bool, analysis: str = PRIMARY) -> pd.DataFrame:
    tests = _rows(results, "multiplicity", analysis)
    return tests[tests["family"].str.endswith(CALIBRATED_EFFECTS) == calibrated]


def of_interest(results: Results, name: str, analysis: str = PRIMARY) -> pd.DataFrame:
    """An analysis's rows of the pairs that are no controls."""
    pairs = _rows(results, "pairs", analysis).query("control == ''")
    return _rows(results, name, analysis).merge(pairs[PAIR], on=PAIR)


def checked_rows(results: Results, name: str) -> tuple[pd.DataFrame, str, str]:
    """The rows by which the study's checks are answered, with the noun for them and its plural."""
    if (results["pairs"]["control"] == "").any():
        return of_interest(results, name), "pair of interest", "pairs of interest"
    return _rows(results, name), "control", "controls"


def _rows(results: Results, name: str, analysis: str = PRIMARY) -> pd.DataFrame:
    table = results[name]
    return table[table["analysis"] == analysis] if "analysis" in table else table
