"""Result tables in memory."""

from collections.abc import Iterable

import pandas as pd

Results = dict[str, pd.DataFrame]
"""Tables by their name."""


def stacked(parts: Iterable[Results]) -> Results:
    """Each table's rows from all the parts, in their order."""
    tables: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            tables.setdefault(name, []).append(table)
    return {name: pd.concat(rows, ignore_index=True) for name, rows in tables.items()}
