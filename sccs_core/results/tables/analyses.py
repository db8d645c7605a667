"""Which analyses were planned and run, and how they compare with the primary one."""

from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.tables.contract import (
    DERIVED,
    UNCHANGED,
    WITHHELD,
    Rule,
    Table,
    integer,
    real,
    text,
)
from sccs_core.results.withholding import ANALYSIS_AND_TYPE, EFFECT, STATUS, Frame, listed_in

# Up to this share of a baseline, a count that is hidden in it will hardly ever turn a verdict.
_MAX_SHARE_FOR_VERDICT = 0.01

ANALYSES = Table(
    name="analyses",
    holds="Each analysis, and why it was or was not run.",
    columns=text(
        "analysis", "origin", "item", "remedy", "description", "changes", *STATUS, "timing"
    ),
    since=1,
    blinding=UNCHANGED,
    small_counts=UNCHANGED,
)

AMENDMENTS = Table(
    name="amendments",
    holds="Each version of the locked plan.",
    columns=integer("amendment")
    | text("plan_sha256", "changes", "reason")
    | integer("estimates_came_first")
    | text("date"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)

PLAN_CHANGES = Table(
    name="plan_changes",
    holds="Each old and new value of the amendments, and the analyses that they took out.",
    columns=integer("amendment") | text("analysis", "kind", "setting", "before", "after"),
    since=2,
    may_be_absent=True,
    blinding=DERIVED,
    small_counts=DERIVED,
)


def _keep_safe_changes(rows: Frame, small: SmallCounts) -> Frame:
    """Changes are exact and never written, but their verdicts are, and must tell little."""
    safe = {
        (analysis, label)
        for analysis, label in small.further.shown
        if (analysis, label) in small.complete
        or all(
            reference.half_range <= _MAX_SHARE_FOR_VERDICT * reference.middle
            for _, reference in small.hidden[analysis].estimate_counts_of(label)
        )
    }
    return rows[listed_in(rows, safe, *ANALYSIS_AND_TYPE)]


CHANGES = Table(
    name="changes",
    holds="How far each analysis moves each primary estimate, from which its verdict is made.",
    columns=text("analysis", *EFFECT, "part") | real("log_change", "se"),
    since=1,
    written=False,
    blinding=WITHHELD,
    small_counts=Rule(("analysis", *EFFECT, "part", "log_change", "se"), _keep_safe_changes),
)

SENSITIVITY = Table(
    name="sensitivity",
    holds="Each primary estimate under each further analysis, with its change and verdict.",
    columns=text("analysis", *EFFECT, "part")
    | real("ri", "lower", "upper", "change")
    | text("verdict", "reason")
    | real("change_lower", "change_upper"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)
