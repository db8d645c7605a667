"""Small counts in a row of them: the steps of the attrition, and the bins of a figure."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.results.release.hidden_counts import is_small, rounded
from sccs_core.results.release.withholding import blank, keeping
from sccs_core.study.sections.report import SmallCells

FIGURE_STEP = 5


def attrition_without_small_steps(rows: pd.DataFrame, policy: SmallCells) -> pd.DataFrame:
    """From the end: a step is shown if it is not just above the next one that is."""
    hidden, below = [], (0.0, 0.0)
    for counts in reversed(rows[["people", "events"]].astype(float).to_numpy().tolist()):
        losses = [abs(count - later) for count, later in zip(counts, below, strict=True)]
        hidden.append(any(is_small(count, policy) for count in (*counts, *losses)))
        below = below if hidden[-1] else counts
    steps = pd.Series(hidden[::-1], rows.index, dtype=bool)
    names = ["people", "events", "days"]
    rows = keeping(rows, "analysis", "event_type", "exposure", "step", "records", *names)
    # A step's records can be the difference between it and the step before.
    few = rows["records"].fillna(0).between(1, policy.minimum - 1)
    rows = blank(rows, ["records"], few | steps | steps.shift(fill_value=False))
    return with_rounded_counts(blank(rows, names, steps), [*names, "records"], policy)


def merged_bins(bins: pd.DataFrame, policy: SmallCells) -> Iterator[dict[str, object]]:
    """Neighbouring bins as one until it is not small, and then rounded."""
    least, step = policy.minimum, max(policy.round_to, FIGURE_STEP)
    left, total, first = int(bins["observed"].sum()), 0, 0
    for place, count in enumerate(bins["observed"], start=1):
        total, left = total + count, left - count
        if total >= least and (left >= least or place == len(bins)):
            merged = bins.iloc[first:place]
            names = ("event_type", "diagnostic", "series", "first")
            yield {name: merged[name].iloc[0] for name in names} | {
                "last": merged["last"].iloc[-1],
                "observed": max(rounded(total, step), math.ceil(least / step) * step),
                "expected": round(merged["expected"].sum()),
            }
            total, first = 0, place


def with_rounded_counts(rows: pd.DataFrame, names: list[str], policy: SmallCells) -> pd.DataFrame:
    if policy.round_to == 1:
        return rows

    def shown(name: str, value: float) -> float:
        if math.isnan(value) or not value:
            return value
        # Days over a window's length are its cases, so they keep two digits.
        two_digits = 10 ** max(math.floor(math.log10(value)) - 1, 0)
        return rounded(value, two_digits if "days" in name else policy.round_to)

    columns = {name: [shown(name, value) for value in rows[name].astype(float)] for name in names}
    return rows.assign(
        **{name: pd.Series(columns[name], rows.index, float).astype("Int64") for name in names}
    )
