"""The looks of sequential monitoring."""

from sccs_core.results.tables.contract import Rule, Table, integer, real, text

POWER_COLUMNS = {ri: f"power_{ri}" for ri in (2, 3, 5)}
"""By relative incidence, the chance that the looks so far would have signalled."""

_COLUMNS = (
    integer("look", "events", "risk_events")
    | real("expected", "llr", "alpha_spent")
    | integer("boundary")
    | text("decision", "as_of")
    | real("ri", "alpha_target", *POWER_COLUMNS.values())
    | integer("waiting", "left_out", "plan_changed")
)

LOOKS = Table(
    name="looks",
    holds="Each look of the sequential monitoring, with its boundary and its decision.",
    columns=_COLUMNS,
    since=2,
    # A signal is what monitoring is for, so it is never withheld.
    blinding=Rule([name for name in _COLUMNS if name not in ("risk_events", "llr", "ri")]),
    # Two looks differ by a few events, and each other number would give those away.
    small_counts=Rule(("look", "decision", "as_of", "plan_changed")),
    may_be_absent=True,
)
