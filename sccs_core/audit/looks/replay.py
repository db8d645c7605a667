"""The table of the looks, worked out again from the counts that the ledger has."""

from collections.abc import Iterator, Sequence
from typing import Any

from sccs_core.analysis.monitoring.planning import limits_of
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.looks import Look, monitored_plan
from sccs_core.errors import SccsError
from sccs_core.models.sequential import Batch, Spending, signal_chances, statistic
from sccs_core.results.tables.looks import POWER_COLUMNS

Row = dict[str, Any]


def look_rows(looks: Sequence[Look], lock: Lock) -> list[Row]:
    """The rows of `looks.csv`."""
    plan = monitored_plan(lock.versions[-1].plan) if looks and lock.versions else None
    return [
        row | {"plan_changed": int(look.plan != plan)}
        for look, row in zip(looks, replayed(looks), strict=True)
    ]


def replayed(looks: Sequence[Look]) -> list[Row]:
    """Stops at a look whose boundary or decision is not what its counts give."""
    rows: list[Row] = []
    for number, look in enumerate(looks, start=1):
        is_open = not rows or rows[-1]["decision"] == "continue"
        if not (look.number == number and is_open and _terms(look) == _terms(looks[0])):
            raise _unsound(number, "does not follow from the looks before it")
        rows.append({"look": number, "as_of": look.as_of, "decision": look.decision})
    if looks and looks[0].counts:
        for row, figures in zip(rows, _figures(looks), strict=True):
            row |= figures
    return rows


def _terms(look: Look) -> tuple[object, ...]:
    return look.plan, look.monitoring, look.counts is None


def _figures(looks: Sequence[Look]) -> Iterator[Row]:
    counts = [look.counts for look in looks if look.counts]
    batches: list[Batch] = [of_look.new_events for of_look in counts]
    boundaries = [of_look.boundary for of_look in counts]
    powers = {ri: signal_chances(batches, boundaries, ri).cumsum() for ri in POWER_COLUMNS}
    spending, events = Spending(limits_of(looks[0].monitoring)), list[tuple[float, int]]()
    for place, (look, of_look) in enumerate(zip(looks, counts, strict=True)):
        events += of_look.new_events
        if spending.look(of_look.new_events) != of_look.boundary:
            raise _unsound(look.number, "has a boundary that its counts do not give")
        row = {
            "events": spending.events,
            "expected": spending.expected,
            "alpha_target": spending.limits.target(spending.events),
            "alpha_spent": spending.alpha_spent,
            **{column: float(powers[ri][place]) for ri, column in POWER_COLUMNS.items()},
            **of_look.model_dump(exclude={"new_events"}),
        }
        if (in_risk := look.risk_events) is not None:
            if in_risk > spending.events or spending.decision(in_risk) != look.decision:
                raise _unsound(look.number, "has a decision that its counts do not give")
            row["ri"], row["llr"] = statistic(events, in_risk)
        yield row | {"risk_events": in_risk}


def _unsound(number: int, fault: str) -> SccsError:
    return SccsError(f"Look {number} in the ledger {fault}. Restore the ledger from a copy.")
