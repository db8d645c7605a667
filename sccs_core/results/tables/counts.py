"""The counts of people, events and days.

Only the primary analysis's counts are released. Under blinding, another analysis's cases can be
those whose event fell on one side of exposure. Under small counts, its counts can differ from the
primary ones by a small number.
"""

from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import is_small
from sccs_core.results.small_counts.restating import with_rounded_counts
from sccs_core.results.tables.contract import Rule, Table, integer, text
from sccs_core.results.withholding import EFFECT, Frame, blank, column_for, of_primary

_COUNTS = ("cases", "events", "person_days")
_REMAINING = ("people", "events", "days")
# The totals of a pair also name its exposure.
_NAMES = ("analysis", "event_type", "exposure")


def _hide_totals(rows: Frame, small: SmallCounts) -> Frame:
    rows = of_primary(rows)
    rows = blank(rows, _COUNTS, small.has_hidden_total(rows))
    return with_rounded_counts(rows, _COUNTS, small.policy)


CASES = Table(
    name="cases",
    holds="The cases, events and days of each event type.",
    columns=text("analysis", "event_type") | integer(*_COUNTS),
    since=1,
    blinding=Rule((*_NAMES, *_COUNTS), of_primary),
    small_counts=Rule((*_NAMES, *_COUNTS), _hide_totals),
)


def hide_window_counts(rows: Frame, small: SmallCounts) -> Frame:
    """For any table that has counts by window. Those that stay are rounded."""
    names = [name for name in _COUNTS if name in rows]
    rows = blank(rows, [name for name in names if name != "events"], small.has_hidden_size(rows))
    rows = blank(rows, names, small.has_hidden_window(rows))
    return with_rounded_counts(rows, names, small.policy)


COUNTS = Table(
    name="counts",
    holds="The cases, events and days of each window and baseline.",
    columns=text(*_NAMES, "window") | integer(*_COUNTS) | text("kind", "dose", "subgroup", "level"),
    since=1,
    blinding=Rule(("analysis", *EFFECT, "kind", "cases", "person_days"), of_primary),
    small_counts=Rule(
        ("analysis", *EFFECT, "kind", *_COUNTS),
        lambda rows, small: hide_window_counts(of_primary(rows), small),
    ),
)


def _hide_small_losses(rows: Frame, small: SmallCounts) -> Frame:
    """Going back from the last step, hide each whose counts are just above the next shown ones."""
    rows, policy = of_primary(rows), small.policy
    hidden, next_shown = [], (0.0, 0.0)
    for counts in reversed(rows[["people", "events"]].astype(float).to_numpy().tolist()):
        losses = [abs(count - later) for count, later in zip(counts, next_shown, strict=True)]
        hidden.append(any(is_small(count, policy) for count in (*counts, *losses)))
        next_shown = next_shown if hidden[-1] else counts
    is_hidden = column_for(rows, hidden[::-1])
    # A step's records can be the difference between it and the step before.
    has_few_records = rows["records"].fillna(0).between(1, policy.minimum - 1)
    rows = blank(rows, ["records"], has_few_records | is_hidden | is_hidden.shift(fill_value=False))
    return with_rounded_counts(blank(rows, _REMAINING, is_hidden), [*_REMAINING, "records"], policy)


ATTRITION = Table(
    name="attrition",
    holds="The people, events and days that are left after each step of the preparation.",
    columns=text("analysis", "step")
    | integer(*_REMAINING, "records")
    | text("event_type", "exposure"),
    since=1,
    blinding=Rule((*_NAMES, "step", *_REMAINING, "records"), of_primary),
    small_counts=Rule((*_NAMES, "step", *_REMAINING, "records"), _hide_small_losses),
)
