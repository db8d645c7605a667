"""What `sccs check` shows of the code lists."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.cli.console import say
from sccs_core.results.tables.codes import records_step
from sccs_core.study.schema import Study
from sccs_core.text import counted
from sccs_core.wording import numbers

_LINE_WIDTH, _GAP = 96, "    "
_MAX_LINES = 100
# In a longer list, the codes without a count are only counted.
_SHORT_LIST = 20
_KINDS = {"event_type": "the outcome", "exposure": "the exposure"}


def show_codes(codes: pd.DataFrame, study: Study) -> None:
    """`codes` is the released table."""
    for (kind, name), rows in codes.groupby(["kind", "name"], sort=False):
        say(f"Records by code, for {_KINDS[str(kind)]} {name} ({counted(len(rows), 'code')})")
        say("\n".join(f"  {line}" for line in _lines(rows, study)) + "\n")
    if len(codes) and (policy := study.small_cells):
        say(
            f"Records by code are rounded to a multiple of {records_step(policy)}. A count is "
            f"hidden if it is of fewer\nthan {policy.minimum} people, or of none, or could give "
            "away another hidden count.\n"
        )


def _lines(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """The commonest codes first, in as many columns as fit."""
    rows = rows.sort_values("records", ascending=False, kind="stable")
    shown = rows if len(rows) <= _SHORT_LIST else rows[rows["records"].fillna(0) > 0]
    names = (shown["code"] + " " + shown["term"]).str.strip().tolist()
    counts = list(map(numbers.whole, shown["records"]))
    name_width, count_width = (max(map(len, texts), default=0) for texts in (names, counts))
    cells = [
        f"{name:<{name_width}}  {count:>{count_width}}"
        for name, count in zip(names, counts, strict=True)
    ]
    across = max(1, _LINE_WIDTH // (name_width + 2 + count_width + len(_GAP)))
    fitting = cells[: across * _MAX_LINES]
    down = len(fitting) if len(rows) <= _SHORT_LIST else -(-len(fitting) // across)
    for line in range(down):
        yield _GAP.join(fitting[line::down])
    if rarer := len(cells) - len(fitting):
        yield f"Rarer codes, which a run lists in tables/codes.csv: {rarer:,}"
    if rest := len(rows) - len(shown):
        which = "whose count is hidden" if study.small_cells else "that match no record"
        yield f"Codes {which}: {rest:,}"
