"""The values of an exposure's `level`, and the days from which each holds."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sccs_core.arrays import Bools, Ints, distinct_rows, run_starts
from sccs_core.sources.files.sheet import Sheet, warn
from sccs_core.sources.series import Covariate, Episodes, ExposureLevels, Supplies, stockpiled_ends
from sccs_core.sources.values import value_labels
from sccs_core.study.sections.exposure import Exposure
from sccs_core.text import natural_order

MAX_EXPOSURE_LEVELS = 50
FILL_LEVELS = (
    "Fill it in, or give blanks a value of their own: derive a column like "
    "case when ... then ... else 'unknown' end"
)


def read_levels(sheet: Sheet, name: str, has_episode: Bools) -> Covariate:
    """The value of each record. `has_episode` has a row for each start column."""
    key, columns = f"exposures.{name}.level", sheet.study.exposures[name].level or ()
    values = []
    for column_name, used in zip(columns, has_episode, strict=True):
        column = sheet.column(column_name)
        sheet.refuse(column_name, used & column.blank, f"no value for {key}", FILL_LEVELS)
        values.append(np.array(value_labels(column), dtype=object)[column.codes[used]])
    levels = numbered_levels(np.concatenate(values))
    if problem := too_many_levels(levels, key):
        sheet.refuse_column(columns[0], problem)
    else:
        _warn_of_two_spellings(levels.labels, key)
    return levels


def _warn_of_two_spellings(labels: tuple[str, ...], key: str) -> None:
    """They stay apart, since codes like 1.1 and 1.10 can differ."""
    spellings: dict[float | str, str] = {}
    for label in labels:
        try:
            first = spellings.setdefault(float(label), label)
        except ValueError:
            first = spellings.setdefault(label.casefold(), label)
        if first != label:
            warn(
                f"{key} has the values {first!r} and {label!r}, and each gets an effect of its "
                "own. If they mean the same, write them alike."
            )


def too_many_levels(levels: Covariate, key: str) -> str:
    if len(levels.labels) <= MAX_EXPOSURE_LEVELS:
        return ""
    return (
        f"it has {len(levels.labels):,} values, and {key} may have {MAX_EXPOSURE_LEVELS}. Group "
        "them: derive a column like case when ... then 'high' else 'low' end"
    )


def numbered_levels(values: NDArray[np.object_]) -> Covariate:
    codes, distinct = pd.factorize(values)
    labels = _in_order(list(distinct))
    return Covariate(pd.Index(labels).get_indexer(pd.Index(distinct))[codes], tuple(labels))


def _in_order(labels: list[str]) -> list[str]:
    """Numbers go by their size, so that 0.25 comes before 0.5."""
    labels = sorted(labels, key=natural_order)
    try:
        return sorted(labels, key=float)
    except ValueError:
        return labels


def levels_of(
    name: str,
    exposure: Exposure,
    supplies: Episodes,
    supply_of_record: Ints,
    records: Covariate,
    notes: Counter[str],
) -> ExposureLevels:
    """`supplies` are sorted by period, start and end, and several records may be one of them.

    Of the supplies that start on one day, the longest gives its value, and then the value that
    sorts last. So the order of the file's rows plays no part.
    """
    value = np.zeros(len(supplies), dtype=np.int64)
    np.maximum.at(value, supply_of_record, records.codes)
    order = np.lexsort([value, supplies.end, supplies.start, supplies.period])
    ordered, start = supplies[order], supplies.start[order]
    if exposure.dispensings and exposure.dispensings.stockpile:
        start = stockpiled_ends(ordered) - (ordered.end - ordered.start)
    day, _ = distinct_rows([ordered.period, start])
    day_of_record = day[np.argsort(order)][supply_of_record]
    _, distinct_values = distinct_rows([day_of_record, records.codes])
    ties = int((np.bincount(day_of_record[distinct_values]) > 1).sum())
    notes[f"Starts shared by supplies of {name} with different levels"] += ties
    is_last = np.roll(run_starts(day), -1)
    return ExposureLevels(Supplies(ordered.period, start, value[order])[is_last], records.labels)
