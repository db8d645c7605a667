"""What Table 1 may show under `small_cells`.

A characteristic is shown in a whole set of columns or in none of them, so that no blank has a
total from which it would follow. Percentages are made again from the counts as they are shown.
"""

import math
from collections.abc import Iterator

from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import is_small
from sccs_core.results.small_counts.restating import with_rounded_counts
from sccs_core.results.withholding import Column, Frame, blank, column_for, of_primary
from sccs_core.study.description import EVERYONE, IN_RISK_WINDOW, POOLED, Characteristic
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.population import BLANK
from sccs_core.study.sections.report import SmallCells

QUARTILES = ("median", "lower_quartile", "upper_quartile")
NUMBERS = ("cases", "percent", *QUARTILES)
_COLUMN = ["event_type", "group"]
_OF_EXPOSURE = (Characteristic.EXPOSED, Characteristic.DOSES)


def without_small_characteristics(rows: Frame, small: SmallCounts) -> Frame:
    import pandas as pd

    rows, policy = of_primary(rows), small.policy
    # The events less the cases of another table would give this count where it is small.
    rows = rows[rows["characteristic"] != Characteristic.RECURRENT]
    totals = rows[rows["characteristic"] == Characteristic.CASES]
    sizes = totals.set_index(_COLUMN)["cases"]
    totals = totals[_shown(totals, sizes, policy, _allowed(totals, small))]
    if totals.empty:
        return totals
    sizes = totals.set_index(_COLUMN)["cases"]
    rows = rows[pd.MultiIndex.from_frame(rows[_COLUMN]).isin(sizes.index)]
    parts = rows.groupby(["characteristic", "name"], sort=False)
    rows = pd.concat(_released(part, sizes, small) for _, part in parts).sort_index()
    # Where the pooled row stood would tell how the name of a rare category starts.
    rows = rows.sort_values("category", key=lambda column: column == POOLED, kind="stable")
    rows = with_rounded_counts(rows, ["cases"], policy)
    shown_sizes = with_rounded_counts(totals, ["cases"], policy).set_index(_COLUMN)["cases"]
    total = shown_sizes.reindex(pd.MultiIndex.from_frame(rows[_COLUMN])).astype(float)
    return rows.assign(percent=100 * rows["cases"].astype(float) / total.to_numpy())


def _allowed(totals: Frame, small: SmallCounts) -> Column:
    """The columns whose sizes tell nothing that the tables of counts hide."""
    hidden = small.primary
    at_risk = totals[totals["group"] == IN_RISK_WINDOW].set_index("event_type")["cases"]
    in_windows = dict.fromkeys(at_risk.index, 0)
    for row in hidden.counts.values():
        if row["kind"] == "risk" and row["event_type"] in in_windows:
            in_windows[row["event_type"]] += row["events"]
    # Recurrences and overlapping exposures set the two apart.
    differ_little = any(
        is_small(abs(in_windows[label] - cases), small.policy) for label, cases in at_risk.items()
    )
    can_split = not (hidden.types or differ_little)
    has_total = (totals["event_type"] == ALL_TYPES) | (not hidden.totals)
    return (
        has_total & (ALL_TYPES not in hidden.totals) & ((totals["group"] == EVERYONE) | can_split)
    )


def _released(rows: Frame, sizes: Column, small: SmallCounts) -> Frame:
    """The rows of one characteristic."""
    kind, name, policy = rows["characteristic"].iloc[0], rows["name"].iloc[0], small.policy
    if rows["median"].notna().any():
        return _released_numbers(rows, sizes, policy)
    is_analysed = kind == Characteristic.COVARIATE and name in small.covariates
    allowed = column_for(rows, True)
    if is_analysed:
        # The subgroups of the other tables would be parts of these counts.
        allowed = (rows["group"] == EVERYONE) & (not (small.primary.types and name in small.by))
    if kind in _OF_EXPOSURE and small.primary.sizes:
        allowed = column_for(rows, False)
    shown = _shown(rows, sizes, policy, allowed)
    if kind == Characteristic.COVARIATE and not is_analysed and not shown.any():
        rows = _pooled(rows, policy)
        shown = _shown(rows, sizes, policy, column_for(rows, True))
    if not shown.any():
        # Even the name of a category can point to one person.
        return blank(rows.drop_duplicates(_COLUMN), ["category", *NUMBERS])
    # Which categories a column has is hidden with their counts.
    rest = blank(rows[~shown].drop_duplicates(_COLUMN), ["category", *NUMBERS])
    return rows[shown].combine_first(rest)


def _shown(rows: Frame, sizes: Column, policy: SmallCells, allowed: Column) -> Column:
    """The most columns that are safe together: all types, each type, and then their splits.

    The whole columns never depend on the splits, which a blinded study withholds.
    """
    is_whole, of_all = rows["group"] == EVERYONE, rows["event_type"] == ALL_TYPES

    def is_safe(chosen: Column) -> bool:
        counts = _known_counts(rows[chosen], sizes)
        return bool(allowed[chosen].all()) and not any(is_small(n, policy) for n in counts)

    choices = (is_whole | True, is_whole | of_all, is_whole, of_all, is_whole & of_all)
    # A split of all types is not shown in place of the types.
    by_type = is_safe(is_whole)
    for chosen in choices:
        if (by_type or not chosen[~of_all].any()) and is_safe(chosen):
            return chosen
    return column_for(rows, False)


def _known_counts(rows: Frame, sizes: Column) -> Iterator[float]:
    """Those in these rows, the rest of their columns, and the people who are of several types."""
    keys = zip(rows["event_type"], rows["group"], strict=True)
    rest = rows.assign(cases=[sizes[key] for key in keys] - rows["cases"])
    for counts in (rows, rest):
        yield from counts["cases"]
        for _, cells in counts.groupby(["group", "category"]):
            of_all = cells["event_type"] == ALL_TYPES
            if not of_all.all():
                yield abs(cells["cases"][~of_all].sum() - cells["cases"][of_all].sum())


def _pooled(rows: Frame, policy: SmallCells) -> Frame:
    """Join the small categories, and others from the last upwards until the sum bounds none."""
    whole = rows[(rows["group"] == EVERYONE) & (rows["event_type"] == ALL_TYPES)]
    counts = dict(zip(whole["category"], whole["cases"], strict=True))
    kept = [category for category, count in counts.items() if not is_small(count, policy)]
    total = sum(counts.values())
    while kept and total - sum(counts[category] for category in kept) < 2 * policy.minimum:
        kept.pop()
    if not kept:
        return rows
    others = rows[~rows["category"].isin(kept)]
    sums = others.groupby(_COLUMN)["cases"].transform("sum")
    pooled = others.assign(category=POOLED, cases=sums).drop_duplicates(_COLUMN)
    return rows.drop(others.index).combine_first(pooled)


def _released_numbers(rows: Frame, sizes: Column, policy: SmallCells) -> Frame:
    """Each quantile has at least the minimum on either side of it, and loses its last digits."""
    rows = blank(rows, ["median"], rows["cases"] < 2 * policy.minimum)
    spread = rows["upper_quartile"] - rows["lower_quartile"]
    rows = blank(rows, QUARTILES[1:], rows["cases"] < 4 * policy.minimum)
    rounded = {name: list(map(_coarse, rows[name], spread)) for name in QUARTILES}
    is_hidden = ~_shown(rows, sizes, policy, column_for(rows, True))
    # A count without its median would pass for the characteristic's value.
    lacks_median = rows["median"].isna() & (rows["category"] != BLANK)
    rows = blank(rows.assign(**rounded), ["cases"], is_hidden | lacks_median)
    return rows[~is_hidden | (rows["category"] != BLANK)]


def _coarse(value: float, spread: float) -> float:
    """To a power of ten of up to half the spread. Without one, half the people share the value."""
    return round(value, -math.floor(math.log10(spread / 2))) if spread > 0 else value
