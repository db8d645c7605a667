"""Ways to take numbers out of a table and leave its rows.

The rules name what may be shown. So a new table or column is withheld until it has a rule.
"""

from collections.abc import Iterable, Mapping

import pandas as pd

from sccs_core.estimation.status import REASONS
from sccs_core.frames import Results
from sccs_core.results.storage import EFFECT
from sccs_core.study.plan import PRIMARY

ESTIMATE = ("log_ri", "se", "ri", "lower", "upper", "p")
WINDOW = tuple(EFFECT)
STATUS = ("status", "reason")
CHECK = ("event_type", "item", "diagnostic", "exposure", "subject", "answer", "reason")
THRESHOLDS = ("tolerated_min", "tolerated_max", "wider_min", "wider_max")
NOT_FITTED = ("bad_input", "failed")
"""The statuses that say nothing of the events."""

Rows = pd.Series | bool


def only(results: Results, released: Mapping[str, pd.DataFrame], *unchanged: str) -> Results:
    """Any other table is emptied, whether it is written or only serves the conclusions."""
    return {
        name: released.get(name, table if name in unchanged else table.head(0))
        for name, table in results.items()
    }


def keeping(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """With every other column blank."""
    return blank(table, [name for name in table.columns if name not in columns])


def blank(table: pd.DataFrame, columns: Iterable[str], rows: Rows = True) -> pd.DataFrame:
    chosen = pd.Series(rows, table.index, dtype=bool)

    def blanked(values: pd.Series) -> pd.Series:
        is_number = pd.api.types.is_numeric_dtype(values)
        return values.mask(chosen) if is_number else values.mask(chosen, "")

    return table.assign(**{name: blanked(table[name]) for name in columns})


def withheld(
    table: pd.DataFrame, status: str, rows: Rows = True, columns: Iterable[str] = ESTIMATE
) -> pd.DataFrame:
    """Those rows lose their numbers, and their status says why."""
    chosen = pd.Series(rows, table.index, dtype=bool)
    return blank(table, columns, chosen).assign(
        status=table["status"].mask(chosen, status),
        reason=table["reason"].mask(chosen, REASONS[status]),
    )


def among(table: pd.DataFrame, others: pd.DataFrame, *columns: str) -> pd.Series:
    """Which rows have the values of one of the others in these columns."""
    return listed_in(table, set(keys_of(others, *columns)), *columns)


def listed_in(table: pd.DataFrame, keys: Iterable[tuple[str, ...]], *columns: str) -> pd.Series:
    """Which rows have one of these keys in these columns."""
    wanted = set(keys)
    return pd.Series([key in wanted for key in keys_of(table, *columns)], table.index, dtype=bool)


def keys_of(table: pd.DataFrame, *columns: str) -> list[tuple[str, ...]]:
    return list(zip(*(table[name].tolist() for name in columns), strict=True))


def of_primary(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["analysis"] == PRIMARY]
