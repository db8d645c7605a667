"""The calibration of all pairs by the controls among them."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from sccs_core.analysis.calibration import MIN_CONTROLS, calibrate_estimates
from sccs_core.analysis.pairs.screen import ANSWER_COLUMNS
from sccs_core.diagnostics.answers import CONCERN, NOT_ASSESSED, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS, SYSTEMATIC_ERROR, names_with
from sccs_core.diagnostics.findings import Finding
from sccs_core.errors import SccsError
from sccs_core.estimation.control_profiles import curve_of
from sccs_core.frames import Results
from sccs_core.results.release.pairs import min_expected_events, screen_without_small_cells
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR
from sccs_core.wording.words import window_name

_WINDOW = ["window", "dose", "subgroup", "level"]
_NO_CONTROLS = "It lacks negative controls. List them under pairs, with true_ri: 1."
_FEW_CONTROLS = f"It lacks {MIN_CONTROLS} usable negative controls."
_WITHIN_CHANCE = (
    "The controls are too few or too imprecise to tell this error from chance. Add controls that "
    "have more exposed events."
)
ALPHA_OF_NO_ERROR = 0.05
"""A large systematic error is a concern only if the test of no error has a p-value below this."""


def calibrated_screen(results: Results, plan: Plan) -> Results:
    """Calibrate a screen. Under `small_cells`, use the estimates as shown, to tell no more."""
    if not (policy := plan[PRIMARY].small_cells):
        return with_calibration(results, plan)
    exact = results["estimates"]
    truth = exact.merge(results["pairs"], "left", ["analysis", *PAIR])["true_ri"].to_numpy()
    expected = exact["events"].to_numpy(float, na_value=math.nan) * truth / exact["ri"]
    released = results | {
        "estimates": screen_without_small_cells(results, policy, plan)["estimates"],
        "control_profiles": results["control_profiles"].head(0),
    }
    # To use just the controls that happen to be shown would favour those with high estimates.
    is_eligible = expected >= min_expected_events(policy)
    return with_calibration(released, plan, is_eligible) | {"estimates": exact}


def with_calibration(results: Results, plan: Plan, eligible: pd.Series | bool = True) -> Results:
    """Also with each pair's answer on the systematic error.

    `eligible` says which rows of the estimates may serve as controls.
    """
    study, pairs = plan[PRIMARY], results["pairs"]
    primary = pairs[pairs["analysis"] == PRIMARY]
    if (primary["status"] == "bad_input").all():
        raise SccsError(f"No pair could be analysed. {primary['reason'].iloc[0]}")
    estimates = results["estimates"].assign(eligible=eligible)
    estimates = estimates[estimates["kind"] == "risk"]
    excluding = set(names_with(excludes_control=True))
    usable = pairs["concerns"].map(lambda names: excluding.isdisjoint(names.split()))
    known = pairs[["analysis", *PAIR, "true_ri"]].assign(usable_as_control=usable)
    rows = estimates.merge(known, on=["analysis", *PAIR], validate="many_to_one")
    rows["usable_as_control"] &= rows["eligible"]
    effect = ["analysis", *PAIR, *_WINDOW]
    curves = {key: curve_of(points) for key, points in results["control_profiles"].groupby(effect)}
    profiles = [curves.get(key) for key in rows[effect].itertuples(index=False, name=None)]
    rows["profile"] = pd.Series(profiles, rows.index, dtype=object)
    keys, calibrated, summaries = ["analysis", shared_column(study), *_WINDOW], [], []
    if (pairs["control"] != "").any():
        for names, group in rows.groupby(keys, sort=False):
            level = plan[str(names[0])].inference.level
            calibration = calibrate_estimates(group, level, study.calibration.method)
            calibrated.append(calibration.estimates)
            summaries.append(calibration.summary.assign(**group[keys].iloc[0]))
    nulls = as_table("calibration", pd.concat(summaries) if summaries else [])
    errors = pd.DataFrame(_systematic_errors(pairs, rows, nulls, keys, study))
    findings = as_table("diagnostics", errors[errors["analysis"] == PRIMARY])
    return results | {
        "calibrated": as_table(
            "calibrated", pd.concat(calibrated).sort_index() if calibrated else []
        ),
        "calibration": nulls,
        "pairs": _with_answers(pairs, errors),
        "diagnostics": _by_pair(pd.concat([results["diagnostics"], findings]), pairs),
    }


def judge_error(finding: Finding, ease: float, p_no_error: float, tolerated: float) -> Finding:
    """Sparse controls give a large EASE by their doubt alone, and that is no concern."""
    finding = finding.judge_value(ease, maximum=tolerated)
    if finding.answer == CONCERN and p_no_error >= ALPHA_OF_NO_ERROR:
        return replace(finding, answer=NOT_ASSESSED, reason=_WITHIN_CHANCE)
    return finding


def shared_column(study: Study) -> str:
    """What a pair has in common with its controls."""
    return "exposure" if study.calibration.controls == "outcomes" else "event_type"


def _systematic_errors(
    pairs: pd.DataFrame, rows: pd.DataFrame, nulls: pd.DataFrame, keys: list[str], study: Study
) -> Iterator[dict[Any, Any]]:
    """For each risk window of each pair, and once for a pair that has none."""
    names = ["analysis", *PAIR]
    windows = pairs[names].merge(rows[[*names, *_WINDOW]], "left", on=names).fillna("")
    fits = nulls[[*keys, "negative_controls", "ease", "ease_lower", "ease_upper", "p_no_error"]]
    for row in windows.merge(fits, "left", on=keys).to_dict("records"):
        finding = Finding(row["exposure"], window_name(row, with_exposure=False))
        if math.isnan(row["ease"]):
            has_some = pd.notna(row["negative_controls"]) and row["negative_controls"] > 0
            finding = replace(finding, reason=_FEW_CONTROLS if has_some else _NO_CONTROLS)
        else:
            finding = replace(finding, lower=row["ease_lower"], upper=row["ease_upper"])
            tolerated = study.diagnostics.systematic_error
            finding = judge_error(finding, row["ease"], row["p_no_error"], tolerated)
        yield row | OF_PAIRS[SYSTEMATIC_ERROR].keys | asdict(finding)


def _with_answers(pairs: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    # The errors are in the order of the pairs.
    answers = errors.groupby(["analysis", *PAIR], sort=False)["answer"].agg(worst).to_numpy()
    return pairs.assign(
        **{
            key: pairs[key].mask(answers == answer, pairs[key] + f" {SYSTEMATIC_ERROR}").str.strip()
            for key, answer in ANSWER_COLUMNS.items()
        }
    )


def _by_pair(table: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    order = pd.MultiIndex.from_frame(pairs[PAIR].drop_duplicates())
    places = order.get_indexer(pd.MultiIndex.from_frame(table[PAIR]))
    return table.iloc[places.argsort(kind="stable")].reset_index(drop=True)
