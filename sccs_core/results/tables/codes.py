"""The study's code lists, with the records that each code matched.

The lists are the author's, and are always shown. As with all counts, only the primary analysis's
are released of a study that is blinded or hides small counts.
"""

import math

from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.restating import with_rounded_counts
from sccs_core.results.tables.contract import Rule, Table, integer, text
from sccs_core.results.withholding import Frame, blank
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.report import SmallCells

_NAMES = ("analysis", "kind", "name", "code", "file", "term")
_COUNTS = ("records", "people")


def records_step(policy: SmallCells) -> int:
    """The first multiple of ten, and of the study's own step, that is no small count."""
    step = math.lcm(10, policy.round_to)
    return step * math.ceil(policy.minimum / step)


def _counts_of_primary(rows: Frame) -> Frame:
    return blank(rows, _COUNTS, rows["analysis"] != PRIMARY)


def _hide_rare_codes(rows: Frame, small: SmallCounts) -> Frame:
    """Codes overlap and add up to other totals, so no exact count is shown.

    A zero is hidden too, since the blanks would otherwise list the codes that a few people had.
    """
    rows, policy = _counts_of_primary(rows), small.policy
    is_rare = rows["people"].fillna(0) < policy.minimum
    # Records less the events that are analysed would tell of a total that is hidden.
    is_rare |= (rows["kind"] == "event_type") & bool(small.primary.totals)
    rows = blank(blank(rows, ["records"], is_rare), ["people"])
    return with_rounded_counts(rows, ["records"], policy.replace(round_to=records_step(policy)))


CODES = Table(
    name="codes",
    holds="Each code of the study's lists, with the records and people that it matched.",
    columns=text(*_NAMES) | integer(*_COUNTS),
    since=2,
    blinding=Rule((*_NAMES, *_COUNTS), _counts_of_primary),
    small_counts=Rule((*_NAMES, *_COUNTS), _hide_rare_codes),
)
