"""The tables that follow from the others: verdicts, absolute risk, adjusted tests, checklist."""

import pandas as pd

from sccs_core.analysis.beyond_ratio import (
    EFFECTS,
    MODIFIERS,
    SECONDARY_PREFIX,
    adjusted_families,
    attributable_events,
    modifier_tests,
)
from sccs_core.analysis.doses import with_doses_steps
from sccs_core.analysis.pairs.calibration import calibrated_screen
from sccs_core.analysis.sensitivity.choice import analyses_table, planned_analyses
from sccs_core.analysis.sensitivity.verdicts import asked_rows, verdicts
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.plan.timing import with_timing
from sccs_core.frames import Results
from sccs_core.report.checklist.table import checklist
from sccs_core.report.pair_rows import CALIBRATED_EFFECTS, of_interest
from sccs_core.results.release import for_release
from sccs_core.results.release.pair_report import pair_for_release
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, Plan, pair_plan, with_added_analyses
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair


def final_tables(results: Results, plan: Plan, lock: Lock) -> Results:
    """Apply the release rules to a study's results, and draw the conclusions from what is left."""
    study, overridden = plan[PRIMARY], bool(lock.unblinding_reason)
    if study.pairs:
        results = for_release(calibrated_screen(results, plan), plan, overridden)
        return with_pair_conclusions(results, plan, lock)
    results = with_timing(for_release(results, plan, overridden), plan, lock)
    return with_conclusions(results, plan)


def final_pair_tables(
    results: Results, pair: Pair, screen: Results, screen_plan: Plan, lock: Lock
) -> Results:
    """Do the same for a pair's own report. `screen` holds the final tables of its screen."""
    plan, overridden = pair_plan(screen_plan, pair), bool(lock.unblinding_reason)
    results = pair_for_release(results, plan, pair, screen, screen_plan[PRIMARY], overridden)
    return with_conclusions(with_timing(results, screen_plan, lock, pair), plan)


def with_conclusions(results: Results, plan: Plan) -> Results:
    every, study = with_added_analyses(plan, results["analyses"]), plan[PRIMARY]
    results = {name: _in_order(table, list(every)) for name, table in results.items()}
    compared = verdicts(results, every)
    derived = {
        "attrition": with_doses_steps(results["attrition"], results["doses_steps"]),
        "sensitivity": compared,
        "attributable": pd.concat(
            _attributable(results, plan, name) for name in (PRIMARY, *study.secondary)
        ),
        "multiplicity": _multiplicity(results, plan),
    }
    results |= {name: as_table(name, table) for name, table in derived.items()}
    # The checklist also reads the standard errors of the changes, which no table holds.
    answers = checklist(results | ({"sensitivity": compared} if len(compared) else {}), study)
    return results | {"checklist": as_table("checklist", answers)}


def _attributable(results: Results, plan: Plan, name: str) -> pd.DataFrame:
    joint, doses = (_rows(results, table, name) for table in ("joint_covariances", "doses"))
    asked = asked_rows(results["estimates"], plan, name)
    return as_table("attributable", attributable_events(asked, joint, plan[name], doses))


def _multiplicity(results: Results, plan: Plan) -> pd.DataFrame:
    """All secondary analyses share their families, so that none changes a primary p-value."""
    families: dict[str, pd.DataFrame] = {}
    for prefix, names in {"": [PRIMARY], SECONDARY_PREFIX: list(plan[PRIMARY].secondary)}.items():
        if names:
            effects = (asked_rows(results["estimates"], plan, name) for name in names)
            tests = (modifier_tests(_rows(results, "tests", name), plan[name]) for name in names)
            families |= {prefix + EFFECTS: pd.concat(effects), prefix + MODIFIERS: pd.concat(tests)}
    return adjusted_families(families, plan[PRIMARY])


def _rows(results: Results, table: str, analysis: str) -> pd.DataFrame:
    return results[table][results[table]["analysis"] == analysis]


def _in_order(table: pd.DataFrame, analyses: list[str]) -> pd.DataFrame:
    """Put the rows in the order of the analyses, which were shared out among several jobs."""
    # The plan's changes also name analyses that are gone.
    if "analysis" not in table or "origin" in table or "amendment" in table:
        return table
    places = table["analysis"].map(analyses.index).to_numpy(dtype=int)
    return table.iloc[places.argsort(kind="stable")].reset_index(drop=True)


def with_pair_conclusions(results: Results, plan: Plan, lock: Lock) -> Results:
    study = plan[PRIMARY]
    listing = {"analyses": as_table("analyses", analyses_table(planned_analyses(plan)))}
    results = with_timing(results | listing, plan, lock)
    return results | {
        "multiplicity": as_table("multiplicity", _pair_multiplicity(results, study)),
        "checklist": as_table("checklist", checklist(results, study)),
    }


def _pair_multiplicity(results: Results, study: Study) -> pd.DataFrame:
    """Controls are no hypotheses, so they do not count."""
    families: dict[str, pd.DataFrame] = {}
    for prefix, names in {"": [PRIMARY], SECONDARY_PREFIX: list(study.secondary)}.items():
        if names:
            plain, calibrated = (
                pd.concat(of_interest(results, table, name) for name in names)
                for table in ("estimates", "calibrated")
            )
            families[prefix + EFFECTS] = plain[plain["kind"] == "risk"]
            families[prefix + CALIBRATED_EFFECTS] = calibrated.assign(p=calibrated["calibrated_p"])
    return adjusted_families(families, study)
