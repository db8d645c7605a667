"""The temporal scan's clusters, and the events on each day that it scanned."""

import math

from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import Row, is_small
from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text
from sccs_core.results.withholding import STATUS, Column, Frame, blank, column_for, withheld
from sccs_core.study.plan import PRIMARY

_PLANNED = ("event_type", "exposure", "windows")
_FOUND = ("first_day", "last_day", "p")
# Any three of these give the others.
_COUNTS = ("events", "expected", "llr", "ratio", "scanned_events")
_WITHOUT_COUNTS = (
    "Its counts are hidden and its p value is rounded up, since they could give away a small count."
)


def _is_hidden(small: SmallCounts) -> Column:
    """The clusters with few events or cases, within them or beside them."""
    rows = small.results["scan"]
    events = rows["events"].fillna(0)
    parts = events, rows["scanned_events"] - events, rows["cases"], rows["other_cases"]
    has_few = [
        any(is_small(count, small.policy) for count in counts)
        for counts in zip(*(part.fillna(0) for part in parts), strict=True)
    ]
    return column_for(rows, has_few) | rows["event_type"].isin(small.primary.totals)


def _gives_a_count_away(row: Row, small: SmallCounts) -> bool:
    """Whether a count of the scan, set against those of the windows, could leave a small one."""
    if small.policy.round_to > 1 or row["event_type"] in small.primary.types:
        return True
    # Bit n is set if some of an analysis's released counts add up to n.
    sums = 0
    for analysis in small.hidden.keys() & {PRIMARY, *small.secondary}:
        of_analysis = 1
        for key, counts in small.hidden[analysis].counts.items():
            if key[0] == row["event_type"]:
                of_analysis |= of_analysis << int(counts["events"])
        sums |= of_analysis
    total, events = int(row["scanned_events"]), int(row["events"])
    return any(
        sums >> (count + gap) & 1
        for count in (events, total - events, total)
        for gap in range(max(1 - small.policy.minimum, -count), small.policy.minimum)
        if gap
    )


def _rounded_up(p: float) -> float:
    """To one digit, which keeps its side of 0.05."""
    step = 10.0 ** math.floor(math.log10(p))
    return float(f"{math.ceil(p / step - 1e-9) * step:.1g}")


def _hide_clusters(rows: Frame, small: SmallCounts) -> Frame:
    rows = withheld(rows, SUPPRESSED, _is_hidden(small), (*_FOUND, *_COUNTS))
    loses_counts = column_for(
        rows,
        [
            row["status"] == OK and _gives_a_count_away(row, small)
            for row in rows.fillna({"events": 0}).to_dict("records")
        ],
    )
    return blank(rows, _COUNTS, loses_counts).assign(
        p=rows["p"].mask(loses_counts, rows["p"].map(_rounded_up, na_action="ignore")),
        reason=rows["reason"].mask(loses_counts, _WITHOUT_COUNTS),
    )


SCAN = Table(
    name="scan",
    holds="The window in which each event type's events cluster most, with its p-value.",
    columns=text("event_type")
    | integer("first_day", "last_day", "events")
    | real("expected", "llr", "p", "ratio")
    | integer("scanned_events", "cases", "other_cases", "windows")
    | text("exposure", *STATUS),
    since=2,
    blinding=Rule(_PLANNED, lambda rows: withheld(rows, BLINDED, columns=())),
    small_counts=Rule((*_PLANNED, *_FOUND, *_COUNTS, *STATUS), _hide_clusters),
    may_be_absent=True,
)


SCAN_DAYS = Table(
    name="scan_days",
    holds="The observed and expected events on each day of the temporal scan.",
    columns=text("event_type") | integer("day", "observed") | real("expected"),
    since=2,
    blinding=WITHHELD,
    # Less the figure of events around exposure, even merged days could leave a small count.
    small_counts=WITHHELD,
    may_be_absent=True,
)
