"""Whether the stored table of the looks is what the ledger's counts give."""

from collections.abc import Iterator, Sequence

from sccs_core.audit.bundles.agreement import is_near
from sccs_core.audit.looks.replay import replayed
from sccs_core.audit.released_tables import tables_from
from sccs_core.audit.runs.looks import LOOKS_TABLE, Look
from sccs_core.text import counted


def table_faults(looks: Sequence[Look], table: bytes) -> Iterator[str]:
    """How a stored table differs from the ledger's looks. It may withhold what they have."""
    stored = tables_from(lambda _: table)("looks")
    if len(stored) != len(looks):
        yield f"{LOOKS_TABLE} has {counted(len(stored), 'look')}, and the ledger has {len(looks)}"
    for shown, row in zip(stored, replayed(looks), strict=False):
        for column, value in row.items():
            text = shown.get(column) or ""
            is_withheld = not text and column not in ("look", "as_of", "decision")
            if not (is_withheld or text == str(value) or is_near(text, str(value))):
                yield f"{LOOKS_TABLE} differs from the ledger in {column} of look {row['look']}"
