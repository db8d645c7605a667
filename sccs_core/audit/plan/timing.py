"""What results and commands say about the lock: its amendments, and what was planned."""

import json
import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from sccs_core.analysis.sensitivity.choice import DEFAULT, GRID
from sccs_core.audit.plan.corrections import corrections_of_meaning
from sccs_core.audit.plan.lock import Lock, Meaning, changes, differences
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.frames import Results
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, RUN, Plan, pair_plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair
from sccs_core.study.sections.sensitivity import Sensitivity
from sccs_core.study.window_changes import grid_analyses, grid_lengths

PLANNED, POST_HOC = "planned", "post hoc"
SETTING, ADDED, REMOVED, DROPPED = "setting", "added", "removed", "planned but not run"
"""The kinds of row in `plan_changes.csv`."""
_FROM_DEATHS_WITHIN = ("event_deaths_within", "exclude_last_days_of_life")


def with_timing(results: Results, plan: Plan, lock: Lock, pair: Pair | None = None) -> Results:
    """Mark each analysis as planned or post hoc, if there is a lock. `pair` has its own report."""
    if not lock.versions:
        return results
    lock.require_match(plan)
    first, last, table = lock.versions[0].plan, lock.versions[-1].plan, results["analyses"]
    study = pair_plan(plan, pair)[PRIMARY] if pair else plan[PRIMARY]
    # A pair's added analyses came with its report, which can have been asked for later.
    late_origins = (GRID, DEFAULT) if pair and not _had_report(pair, first) else ()

    def timing_of(row: Mapping[Any, Any]) -> str:
        is_planned = row["origin"] not in late_origins and _was_planned(row, study, first, last)
        return "" if row["status"] != RUN else PLANNED if is_planned else POST_HOC

    timing = list(map(timing_of, table.to_dict("records")))
    dropped = [{"analysis": name, "kind": DROPPED} for name in _dropped(table, study, first, last)]
    return results | {
        "analyses": as_table("analyses", table.assign(timing=timing)),
        "amendments": as_table("amendments", _amendments(lock, plan)),
        "plan_changes": as_table("plan_changes", [*_changes(lock), *dropped]),
    }


def _reinterpretations(lock: Lock, plan: Plan) -> list[str]:
    """How a plan that the first release locked has come to mean another analysis."""
    return [fix.why for fix in corrections_of_meaning(plan)] if lock.is_from_first_release else []


def _amendments(lock: Lock, plan: Plan) -> Iterator[dict[str, object]]:
    """The first row is the lock itself. Its changes are any corrections to what the plan means."""
    for number, version in enumerate(lock.versions):
        if number:
            changed = "; ".join(changes(lock.versions[number - 1].plan, version.plan))
        else:
            changed = " ".join(_reinterpretations(lock, plan))
        yield {
            "amendment": number,
            "plan_sha256": version.sha256,
            "changes": changed,
            "reason": version.reason,
            "estimates_came_first": int(version.estimates_came_first),
            "date": str(version.amended_on or ""),
        }


def _changes(lock: Lock) -> Iterator[dict[str, object]]:
    for number, (old, new) in enumerate(pairwise(lock.versions), start=1):
        for analysis, changed in differences(old.plan, new.plan):
            row = {"amendment": number, "analysis": analysis}
            if changed is None:
                yield row | {"kind": ADDED if analysis in new.plan.analyses else REMOVED}
            for difference in changed or ():
                texts = (json.dumps(value, ensure_ascii=False) for value in difference)
                values = zip(("setting", "before", "after"), texts, strict=True)
                yield row | {"kind": SETTING} | dict(values)


def _dropped(table: pd.DataFrame, study: Study, first: Meaning, last: Meaning) -> Iterator[str]:
    """The analyses of the first lock that an amendment took out."""
    yield from (name for name in first.analyses if name not in last.analyses)
    if study.pairs:
        return
    then, now = Sensitivity(**first.study.get("sensitivity", {})), study.sensitivity
    grid = {name for name, _ in grid_lengths(study)}
    earlier_grid = (name for name, _ in grid_lengths(study.replace(sensitivity=then)))
    yield from (name for name in earlier_grid if name not in grid)
    for remedy in table["remedy"][table["status"] != RUN]:
        was_due = then.defaults and remedy not in then.skip
        if was_due and (not now.defaults or remedy in now.skip):
            yield remedy


def _had_report(pair: Pair, plan: Meaning) -> bool:
    exposure_names = {pair.exposure, pair.exposure.rpartition(":")[0]}
    return any(
        exposure_names & set(entry.get("exposures", exposure_names))
        and pair.outcome in entry.get("outcomes", [pair.outcome])
        for entry in plan.study.get("pair_reports", ())
    )


def _was_planned(row: Mapping[Any, Any], study: Study, first: Meaning, last: Meaning) -> bool:
    name = PRIMARY if row["origin"] in (GRID, DEFAULT) else row["analysis"]
    if name not in first.analyses or first.analyses[name] != last.analyses[name]:
        return False
    if (name in first.study.get("secondary", ())) != (name in last.study.get("secondary", ())):
        return False
    then = Sensitivity(**first.study.get("sensitivity", {}))
    grid = {name: lengths for name, lengths in then.grid.items() if name in study.exposures}
    then = then.replace(grid=grid)
    if row["origin"] == GRID:
        earlier = grid_analyses(study.replace(sensitivity=then))
        overrides = [json.loads(json.dumps(override)) for *_, override in earlier]
        return json.loads(row["changes"] or "null") in overrides
    is_ready_made = row["origin"] == DEFAULT or name in study.variants
    if is_ready_made and then.deaths_within != study.sensitivity.deaths_within:
        population = json.loads(row["changes"] or "{}").get("population", {})
        if any(population.get(key) is not None for key in _FROM_DEATHS_WITHIN):
            return False
    if row["origin"] == DEFAULT:
        return then.defaults and row["remedy"] not in then.skip
    return True


def warn_about_lock(study_file: Path, plan: Plan) -> None:
    """A run would stop where this warns, so the user learns of it before seeing an estimate."""
    try:
        lock = Lock.beside(study_file)
        lock.require_match(plan)
    except SccsError as error:
        warnings.warn(str(error), SccsWarning, stacklevel=1)
        return
    for why in _reinterpretations(lock, plan):
        message = f"The first release locked this plan, and read it otherwise. {why}"
        warnings.warn(message, SccsWarning, stacklevel=1)
