"""Table 1: the characteristics of the primary analysis's cases."""

from sccs_core.results.small_counts.characteristics import (
    NUMBERS,
    QUARTILES,
    without_small_characteristics,
)
from sccs_core.results.tables.contract import Rule, Table, integer, real, text
from sccs_core.results.withholding import Frame
from sccs_core.study.description import EVERYONE, Characteristic

_NAMES = ("analysis", "event_type", "group", "characteristic", "name", "category")


def _without_timing(rows: Frame) -> Frame:
    """The split by window tells the effect. The ages at the event and the exposed hint at it."""
    hints = [Characteristic.AGE_AT_EVENT, Characteristic.EXPOSED, Characteristic.DOSES]
    return rows[(rows["group"] == EVERYONE) & ~rows["characteristic"].isin(hints)]


CHARACTERISTICS = Table(
    name="characteristics",
    holds="The characteristics of the cases, by event type and by the window of the event.",
    columns=text(*_NAMES) | integer("cases") | real("percent", *QUARTILES),
    since=2,
    may_be_absent=True,
    blinding=Rule((*_NAMES, *NUMBERS), _without_timing),
    small_counts=Rule((*_NAMES, *NUMBERS), without_small_characteristics),
)
