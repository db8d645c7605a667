"""A pooled table's rows as the reader sees them, in a terminal or a figure."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.pooling.profiles import EffectName
from sccs_core.analysis.pooling.table import FIXED, RANDOM, SITE
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS, Row


def by_effect(table: pd.DataFrame) -> Iterator[tuple[str, list[Row]]]:
    """Each effect's heading and rows, of which the random-effects row is the last."""
    for name, rows in table.groupby(list(EffectName._fields), sort=False):
        yield EffectName(*map(str, name)).label, list(rows.to_dict("records"))


def row_name(row: Row) -> str:
    return {SITE: row["site"], FIXED: "Fixed effect", RANDOM: "Random effects"}[row["estimate"]]


def status_words(status: str) -> str:
    return STATUS_WORDS.get(status, status.replace("_", " "))


def note(row: Row) -> str:
    words = status_words(row["status"])
    if not words or row["estimate"] != SITE:
        return words
    return f"{words}, {'pooled' if row['sites'] else 'not pooled'}"


def heterogeneity_lines(row: Row) -> list[str]:
    if math.isnan(row["q"]):
        return []
    test = f"Q = {row['q']:.2f} on {row['df']} df, {numbers.p_statement(row['p_heterogeneity'])}"
    tau, lower, upper = (numbers.fixed(row[key], 2) for key in ("tau", "tau_lower", "tau_upper"))
    return [
        f"Heterogeneity: {test}; I\u00b2 = {row['i_squared']:.0%}; tau = {tau} ({lower} to {upper})"
    ]
