"""For a study of many pairs, the tables that follow from the pairs' own."""

import pandas as pd

from sccs_core.analysis.beyond_ratio import adjusted_p_values
from sccs_core.analysis.sensitivity.choice import AUTHOR, Analysis, analyses_table
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.plan.timing import with_timing
from sccs_core.diagnostics.answers import (
    CONCERN,
    MET,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    WORST_FIRST,
    Answer,
    worst,
)
from sccs_core.diagnostics.catalogue import checks_of
from sccs_core.diagnostics.gates import deciding
from sccs_core.frames import Results
from sccs_core.report.checklist.evidence import of_diagnostics
from sccs_core.report.checklist.items import ITEMS
from sccs_core.report.checklist.table import OTHER_ANSWERS, row, with_diagnostics
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR
from sccs_core.study.variants import Override, overrides_of
from sccs_core.text import counted, listed

CALIBRATED_EFFECTS = "calibrated effects"
_OF_ONE_PAIR = dict.fromkeys(
    ("R8", "R9", "R15"), (NOT_ASSESSED, "Only a pair's own report answers it. See pair_reports.")
)
_ANCHORS = {"R10": "pairs", "R11": "pairs", "R16": "checklist", "R7": "pair-checks"}
_ANCHORS |= {"R1": "design"} | dict.fromkeys(_OF_ONE_PAIR, "checklist")


def with_pair_conclusions(results: Results, plan: Plan, lock: Lock) -> Results:
    study = plan[PRIMARY]
    overrides: dict[str, Override] = {PRIMARY: {}} | overrides_of(study)
    analyses = [
        Analysis(name, PRIMARY if name == PRIMARY else AUTHOR, plan[name], override)
        for name, override in overrides.items()
    ]
    listing = {"analyses": as_table("analyses", analyses_table(analyses))}
    results = with_timing(results | listing, plan, lock)
    derived = {
        "multiplicity": _multiplicity(results, study),
        "checklist": _checklist(results, study),
    }
    return results | {name: as_table(name, rows) for name, rows in derived.items()}


def of_interest(results: Results, name: str, analysis: str = PRIMARY) -> pd.DataFrame:
    """A table's rows of the pairs that are no controls."""
    table, pairs = results[name], results["pairs"]
    if "analysis" in table:
        table = table[table["analysis"] == analysis]
    pairs = pairs[(pairs["analysis"] == analysis) & (pairs["control"] == "")]
    return table.merge(pairs[PAIR], on=PAIR)


def checked_rows(results: Results, name: str) -> tuple[pd.DataFrame, str, str]:
    """The rows by which the study's checks are answered, with the noun for them and its plural."""
    if (results["pairs"]["control"] == "").any():
        return of_interest(results, name), "pair of interest", "pairs of interest"
    rows = results[name]
    return rows[rows["analysis"] == PRIMARY] if "analysis" in rows else rows, "control", "controls"


def item_anchor(item: str) -> str:
    return "pair-checks" if checks_of(item) else _ANCHORS.get(item, ITEMS[item].anchor)


def _multiplicity(results: Results, study: Study) -> pd.DataFrame:
    """Controls are no hypotheses, so they do not count."""
    plain, calibrated = of_interest(results, "estimates"), of_interest(results, "calibrated")
    no_tests = as_table("tests", [])
    plain = adjusted_p_values(plain[plain["kind"] == "risk"], no_tests, study)
    calibrated = adjusted_p_values(calibrated.assign(p=calibrated["calibrated_p"]), no_tests, study)
    return pd.concat([plain, calibrated.assign(family=CALIBRATED_EFFECTS)])


def _checklist(results: Results, study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        row(item, _answer(results, study, item), item_anchor(item)) for item in ITEMS
    )


def _answer(results: Results, study: Study, item: str) -> Answer:
    other = _without_diagnostics(results, study, item) if item in OTHER_ANSWERS else None
    return with_diagnostics(other, item, results, study, _across_pairs)


def _without_diagnostics(results: Results, study: Study, item: str) -> Answer:
    if item == "R10":
        steps = results["attrition"].groupby(["analysis", *PAIR])[["people", "events", "days"]]
        if (steps.diff().astype(float) > 0).any(axis=None):
            return CONCERN, "A count rises from one step to the next."
        return MET, "Each pair has its steps in attrition.csv, and no count rises."
    answer, evidence = _OF_ONE_PAIR.get(item) or OTHER_ANSWERS[item](results, study)
    if (item, answer) == ("R11", MET):
        evidence += " They are in counts.csv."
    return answer, evidence


def _across_pairs(results: Results, study: Study, item: str) -> Answer:
    """The worst answer of any pair of interest, so that no pair hides behind the others."""
    rows, *nouns = checked_rows(results, "diagnostics")
    answer, evidence = of_diagnostics(results | {"diagnostics": rows}, study, item)
    counts = deciding(rows, item).groupby(PAIR)["answer"].agg(worst).value_counts()
    if counts.sum() == 1 or answer == NOT_APPLICABLE:
        return answer, evidence
    tally = listed(
        [f"{counts[kind]:,} \u201c{kind}\u201d" for kind in WORST_FIRST if kind in counts]
    )
    return answer, f"Of {counted(counts.sum(), *nouns)}, {tally}. {evidence}"
