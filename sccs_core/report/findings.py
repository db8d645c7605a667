"""Which estimates are the study's main findings, and on what basis they were chosen."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS
from sccs_core.estimation.status import OK
from sccs_core.frames import Results
from sccs_core.report.columns import finding_rows
from sccs_core.report.pair_rows import adjusted_tests, asked_risks
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.sections.headline import Finding, as_in_results

MAX_FINDINGS = 6
"""Page one has room for this many."""
# A study with no more comparisons than this has no need to choose among them.
FEW_COMPARISONS = 4
SHOWN_OF_A_NULL_STUDY = 3
_KEY = ["analysis", *EFFECT]
_EXCESS = [
    name + end for name in ("attributable", "per_million") for end in ("", "_lower", "_upper")
]


@dataclass(frozen=True)
class Selection:
    rows: pd.DataFrame
    """Rows of `comparisons`. There can be more than page one has room for."""
    basis: Literal["nominated", "all", "adjusted", "smallest p"]
    unmatched: tuple[Finding, ...] = ()
    """The entries of `headline` that name no row of these data."""

    @property
    def shown(self) -> pd.DataFrame:
        """Those for page one, in the order of `rows`."""
        if self.basis != "adjusted":
            return self.rows.head(MAX_FINDINGS)
        # One exposure with many strong windows must not crowd out the only finding of another.
        by_p = self.rows.sort_values(["adjusted_p", "p"], kind="stable", na_position="first")
        place_in_pair = by_p.groupby(["event_type", "exposure"]).cumcount()
        first = (place_in_pair > 0).sort_values(kind="stable").index[:MAX_FINDINGS]
        return self.rows[self.rows.index.isin(first)]


def comparisons(results: Results, plan: Plan, analysis: str = PRIMARY) -> pd.DataFrame:
    """An analysis's estimates with their adjusted p-values and excess events.

    In a screen they are those of interest. There a calibrated estimate takes the place of the
    plain one, which moves to `plain_ri`.
    """
    if plan[PRIMARY].pairs:
        rows = _with_calibrated(asked_risks(results, analysis))
        tests = adjusted_tests(results, bool(rows["plain_ri"].notna().any()), analysis)
    else:
        rows, tests = results["estimates"], results["multiplicity"]
        is_main_model = rows["model"] == plan[analysis].headline_model
        rows = rows[is_main_model & (rows["analysis"] == analysis)]
        tests = tests[tests["family"].str.endswith(EFFECTS)]
    rows = rows.merge(tests[[*_KEY, "adjusted_p"]], "left", _KEY)
    return rows.merge(results["attributable"][[*_KEY, *_EXCESS]], "left", _KEY)


def _with_calibrated(rows: pd.DataFrame) -> pd.DataFrame:
    is_plain = rows["calibrated_lower"].isna()
    names = ("ri", "lower", "upper", "p")
    figures = {name: rows[name].where(is_plain, rows[f"calibrated_{name}"]) for name in names}
    return rows.assign(plain_ri=rows["ri"].mask(is_plain), **figures)


def surviving(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    """The differences that remain after the adjustment for their number."""
    # A calibrated p-value and its interval can rest on different models of the error.
    return rows[(rows["adjusted_p"] < 1 - level) & ((rows["lower"] > 1) | (rows["upper"] < 1))]


def select(results: Results, plan: Plan) -> Selection:
    study = plan[PRIMARY]
    if study.headline:
        return _nominated(results, plan)
    asked = finding_rows(comparisons(results, plan), study)
    if len(asked) <= FEW_COMPARISONS:
        return Selection(asked, "all")
    # A window that holds all its cases' events has no p-value, and is the strongest signal of all.
    is_unbounded = (asked["status"] != OK) & (asked["lower"] > 1)
    survives = asked.index.isin(surviving(asked, study.inference.level).index)
    if len(rows := asked[is_unbounded | survives]):
        return Selection(rows, "adjusted")
    estimated = asked[(asked["status"] == OK) & asked["p"].notna()]
    return Selection(estimated.nsmallest(SHOWN_OF_A_NULL_STUDY, "p").sort_index(), "smallest p")


def _nominated(results: Results, plan: Plan) -> Selection:
    parts, unmatched = [], []
    for finding in plan[PRIMARY].headline:
        study = plan[finding.analysis]
        rows = comparisons(results, plan, finding.analysis)
        rows = rows[(rows["kind"] == "washout") | among(rows, finding_rows(rows, study), *EFFECT)]
        parts.append(
            rows.loc[list(map(as_in_results(finding, study).names, rows.to_dict("records")))]
        )
        if parts[-1].empty:
            unmatched.append(finding)
    rows = pd.concat(parts).drop_duplicates(_KEY).reset_index(drop=True)
    return Selection(rows, "nominated", tuple(unmatched))
