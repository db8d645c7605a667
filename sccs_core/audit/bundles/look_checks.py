"""Whether the stored table of the looks is what the ledger's counts give."""

from collections.abc import Iterator, Sequence

from sccs_core.audit.bundles.agreement import is_near
from sccs_core.audit.looks.replay import replayed
from sccs_core.audit.released_tables import tables_from
from sccs_core.audit.runs.looks import LOOKS_TABLE, Look
from sccs_core.results.tables.looks import LOOKS
from sccs_core.text import counted

_FROM_LEDGER = [column for column in LOOKS.columns if column != "plan_changed"]
_ALWAYS_SHOWN = ("look", "as_of", "decision")


def table_faults(looks: Sequence[Look], table: bytes) -> Iterator[str]:
    """How a stored table differs from the ledger's looks. It may withhold what they have."""
    stored = tables_from(lambda _: table)(LOOKS.name)
    if len(stored) != len(looks):
        yield f"{LOOKS_TABLE} has {counted(len(stored), 'look')}, and the ledger has {len(looks)}"
    for shown, row in zip(stored, replayed(looks), strict=False):
        for column in _FROM_LEDGER:
            text, value = shown.get(column) or "", str(row.get(column))
            is_withheld = not text and column not in _ALWAYS_SHOWN
            if not (is_withheld or text == value or is_near(text, value)):
                yield f"{LOOKS_TABLE} differs from the ledger in {column} of look {row['look']}"
