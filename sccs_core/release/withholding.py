"""Ways to take numbers out of a table and leave its rows."""

from collections.abc import Iterable, Mapping

import pandas as pd

from sccs_core.analysis.results import Results
from sccs_core.analysis.status import REASONS

ESTIMATE = ("log_ri", "se", "ri", "lower", "upper", "p")
SECOND_ROUTE = ("log_ri", "second_log_ri", "se", "second_se")
INTERVAL = ("value", "lower", "upper")
"""Of a diagnostic."""

INTERNAL = ("changes", "joint_covariances")
"""Tables that serve the conclusions, and are never written."""

Rows = pd.Series | bool


def only(results: Results, released: Mapping[str, pd.DataFrame], *unchanged: str) -> Results:
    """Any other table is emptied, so that a new one is withheld until it has a rule.

    An internal table is left out instead.
    """
    return {
        name: released.get(name, table if name in unchanged else table.head(0))
        for name, table in results.items()
        if name not in INTERNAL or name in unchanged
    }


def blank(table: pd.DataFrame, columns: Iterable[str], rows: Rows = True) -> pd.DataFrame:
    chosen = pd.Series(rows, table.index, dtype=bool)
    return table.assign(**{name: table[name].mask(chosen) for name in columns})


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
    own, wanted = (pd.MultiIndex.from_frame(one[list(columns)]) for one in (table, others))
    return pd.Series(own.isin(wanted), table.index, dtype=bool)
