"""The lock as result tables: its amendments, and which analyses it held from the start."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from sccs_core.analysis.results import Results, as_table
from sccs_core.audit.lock import Lock
from sccs_core.audit.meaning import Meaning, changes
from sccs_core.checks.sensitivity.choice import DEFAULT, GRID, RUN
from sccs_core.study.grid import grid_analyses
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.sensitivity_section import Sensitivity

PLANNED, POST_HOC = "planned", "post hoc"
_USE_DEATHS_WITHIN = ("without_early_deaths", "from_exposure", "event_dependent_exposure")


def with_timing(results: Results, plan: Plan, lock: Lock) -> Results:
    """Without a lock, nothing can be said of any analysis."""
    if not lock.versions:
        return results
    lock.require_match(plan)
    first, last, table = lock.versions[0].plan, lock.versions[-1].plan, results["analyses"]
    timing = [
        (PLANNED if _was_planned(row, plan, first, last) else POST_HOC) * (row["status"] == RUN)
        for row in table.to_dict("records")
    ]
    return results | {
        "analyses": as_table("analyses", table.assign(timing=timing)),
        "amendments": as_table("amendments", _amendments(lock)),
    }


def _amendments(lock: Lock) -> Iterator[dict[str, object]]:
    for number, version in enumerate(lock.versions):
        found = changes(lock.versions[number - 1].plan, version.plan) if number else []
        yield {
            "amendment": number,
            "plan_sha256": version.sha256,
            "changes": "; ".join(found),
            "reason": version.reason,
            "estimates_came_first": int(version.estimates_came_first),
        }


def _was_planned(row: Mapping[Any, Any], plan: Plan, first: Meaning, last: Meaning) -> bool:
    name = PRIMARY if row["origin"] in (GRID, DEFAULT) else row["analysis"]
    if name not in first.analyses or first.analyses[name] != last.analyses[name]:
        return False
    then, study = Sensitivity(**first.study.get("sensitivity", {})), plan[PRIMARY]
    if row["origin"] == GRID:
        earlier = grid_analyses(study.model_copy(update={"sensitivity": then}))
        overrides = [json.loads(json.dumps(override)) for *_, override in earlier]
        return json.loads(row["changes"] or "null") in overrides
    if row["origin"] == DEFAULT:
        moved = then.deaths_within != study.sensitivity.deaths_within
        if moved and row["remedy"] in _USE_DEATHS_WITHIN:
            return False
        return then.defaults and row["remedy"] not in then.skip
    return True
