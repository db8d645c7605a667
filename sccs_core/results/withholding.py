"""Ways to take values out of a table and leave its rows.

The Snakefile loads this module with the list of tables, so pandas is not imported at its top.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from sccs_core.estimation.status import REASONS
from sccs_core.study.plan import PRIMARY

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame"
Column: TypeAlias = "pd.Series"
Rows: TypeAlias = "pd.Series | list[bool] | bool"
"""A flag for each row of a table, or one flag for all of them."""

EFFECT = ["event_type", "exposure", "window", "dose", "subgroup", "level"]
"""The columns that name an estimate within its analysis."""
ANALYSIS_AND_TYPE = ("analysis", "event_type")
ESTIMATE = ("log_ri", "se", "ri", "lower", "upper", "p")
STATUS = ("status", "reason")
NOT_FITTED = ("bad_input", "failed")
"""The statuses that say nothing about the events."""

_HIDDEN_FAULT = "The data have a fault. The message can hold small counts, so only the log has it."


def column_for(table: Frame, values: Any, dtype: Any = bool) -> Column:
    """The values as a column with the table's index."""
    import pandas as pd

    return pd.Series(values, table.index, dtype)


def keeping(table: Frame, *columns: str) -> Frame:
    """The table with every other column blank."""
    return blank(table, [name for name in table.columns if name not in columns])


def blank(table: Frame, columns: Iterable[str], rows: Rows = True) -> Frame:
    """The table with these columns blank in these rows."""
    chosen = column_for(table, rows)

    def blanked(values: Column) -> Column:
        is_number = values.dtype.kind in "biuf"
        return values.mask(chosen) if is_number else values.mask(chosen, "")

    return table.assign(**{name: blanked(table[name]) for name in columns})


def withheld(
    table: Frame, status: str, rows: Rows = True, columns: Iterable[str] = ESTIMATE
) -> Frame:
    """These rows lose their numbers, and their status says why."""
    chosen = column_for(table, rows)
    return blank(table, columns, chosen).assign(
        status=table["status"].mask(chosen, status),
        reason=table["reason"].mask(chosen, REASONS[status]),
    )


def without_messages(table: Frame) -> Frame:
    """The table without the messages about faulty data, which count the faulty rows."""
    return table.assign(reason=table["reason"].mask(table["status"] == "bad_input", _HIDDEN_FAULT))


def among(table: Frame, others: Frame, *columns: str) -> Column:
    """Which rows match a row of `others` in these columns."""
    return listed_in(table, keys_of(others, *columns), *columns)


def listed_in(table: Frame, keys: Iterable[tuple[str, ...]], *columns: str) -> Column:
    """Which rows have one of these keys in these columns."""
    wanted = set(keys)
    return column_for(table, [key in wanted for key in keys_of(table, *columns)])


def keys_of(table: Frame, *columns: str) -> list[tuple[str, ...]]:
    return list(zip(*(table[name].tolist() for name in columns), strict=True))


def of_primary(table: Frame) -> Frame:
    return table[table["analysis"] == PRIMARY]
