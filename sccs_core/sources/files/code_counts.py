"""How many records, and of how many people, each code of the study's lists matches."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints, expand_ranges
from sccs_core.sources.files.exposures import Exposures
from sccs_core.sources.files.sheet import Sheet
from sccs_core.sources.series import CodeCount
from sccs_core.sources.values import as_typed, values_by_code
from sccs_core.study.sources import Codes


def count_codes(event_sheet: Sheet, exposures: Exposures) -> tuple[CodeCount, ...]:
    study, counts = event_sheet.study, list[CodeCount]()
    for label, codes in (study.data.event_codes or {}).items():
        names = study.data.columns.type_columns
        counts += _counts("event_type", label, codes, event_sheet, names, each_is_a_record=False)
    for name, exposure in study.exposures.items():
        if exposure.codes and exposure.code:
            sheet, by_dose = exposures[name].sheet, len(exposure.start) > 1
            counts += _counts("exposure", name, exposure.codes, sheet, exposure.code, by_dose)
    return tuple(counts)


def _counts(
    kind: str,
    name: str,
    code_list: Codes,
    sheet: Sheet,
    columns: Sequence[str],
    each_is_a_record: bool,
) -> Iterator[CodeCount]:
    """A row counts once for a code, unless each column is a record of its own, as a dose is."""
    codes = list(dict.fromkeys(sheet.extract.tables.codes(code_list)))
    written = set(map(as_typed, code_list.values))
    by_column = [_rows_by_code(sheet, column, codes) for column in columns]
    for code, *parts in zip(codes, *by_column, strict=True):
        rows = np.concatenate(parts)
        records = len(rows if each_is_a_record or len(parts) == 1 else pd.unique(rows))
        file = code_list.table.file.name if code_list.table and code not in written else ""
        yield CodeCount(kind, name, code, file, "", records, len(pd.unique(sheet.person[rows])))


def _rows_by_code(sheet: Sheet, name: str, codes: list[str]) -> Iterator[Ints]:
    """The rows are sorted by value once, so that a long list costs no more than a short one."""
    column = sheet.column(name)
    values_of_codes = values_by_code(codes, column)
    is_listed = np.zeros(len(column.values), dtype=bool)
    is_listed[np.concatenate(values_of_codes)] = True
    rows = np.flatnonzero(is_listed[column.codes] & sheet.sound)
    value = column.codes[rows].astype(np.min_scalar_type(len(is_listed)))
    rows = rows[np.argsort(value, kind="stable")]
    bounds = np.append(0, np.cumsum(np.bincount(value, minlength=len(is_listed))))
    for values in values_of_codes:
        yield rows[expand_ranges(bounds[values], bounds[values + 1])[1]]
