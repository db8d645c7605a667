"""A code list applied to a column, with a warning wherever it may pick other rows than meant."""

import warnings
from collections.abc import Sequence

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.errors import SccsWarning
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.files.sheet import Sheet, is_blank
from sccs_core.sources.tables import Tables
from sccs_core.sources.values.codes import WILDCARD, near_misses, picked_by, unmatched
from sccs_core.sources.values.days import read_days
from sccs_core.study.sources import Codes
from sccs_core.text import listed

MAX_NAMED_OF_A_FILE, MAX_NAMED_OF_A_STUDY, MAX_NAMED_IN_ATTRITION = 20, 100, 3
_OTHER_WILDCARDS = ("%", "?")


def pick(sheet: Sheet, name: str, codes: list[str], label: str) -> Bools:
    column = sheet.column(name)
    sheet.note(
        f"Codes not taken for {label}, which differ from its list only in case or punctuation",
        near_misses(codes, column),
    )
    return picked_by(codes, column)


def name_unmatched_codes(
    sheet: Sheet, names: Sequence[str], code_list: Codes, label: str, tables: Tables
) -> None:
    """Warn of the codes that none of these columns holds, and note them in the attrition."""
    codes = list(dict.fromkeys(tables.codes(code_list)))
    columns = [sheet.column(name) for name in names]
    missing = unmatched(codes, columns)
    if not missing:
        return
    # The study file's own codes come first, and a slip among them is likelier than in a file.
    written = len(set(missing) & set(code_list.values))
    max_named = max(min(written, MAX_NAMED_OF_A_STUDY), MAX_NAMED_OF_A_FILE)
    share = (
        "any code"
        if len(missing) == len(codes)
        else f"{len(missing):,} of the {len(codes):,} codes"
    )
    message = f"No record matches {share} of {label}: {_named(missing, max_named)}."
    far = set(unmatched(missing, columns, loosely=True))
    if near := [code for code in missing if code not in far]:
        message += f" Letter case and punctuation count, and keep out {_named(near, max_named)}."
    if any(sign in code for code in missing for sign in _OTHER_WILDCARDS):
        message += f" Only {WILDCARD} stands for other characters."
    message += f" Check the list against {listed([repr(name) for name in names])} in the data."
    warnings.warn(message, SccsWarning, stacklevel=1)
    # The attrition is released, and the codes that are left would tell what a few people had.
    if len(missing) == len(codes) or not sheet.study.small_cells:
        note = f"Codes of {label} that match no record: {_named(missing, MAX_NAMED_IN_ATTRITION)}"
        sheet.extract.notes[note] = len(missing)


def _named(codes: list[str], max_named: int) -> str:
    rest = [f"{len(codes) - max_named:,} more"] if len(codes) > max_named else []
    return listed([*map(repr, codes[:max_named]), *rest])


def warn_of_uncounted_doses(sheet: Sheet, name: str, used_rows: Ints, tables: Tables) -> None:
    """A booster after two doses of another brand would pass for dose 1 of its own."""
    data, exposure = sheet.study.data, sheet.study.exposures[name]
    counts_by_day = len(exposure.start) == 1 and not (exposure.dose_number or exposure.dispensings)
    if not (exposure.doses == "separate" and counts_by_day and exposure.code and exposure.codes):
        return
    column = sheet.column(exposure.code[0])
    others = sheet.sound & ~is_blank(column) & ~picked_by(tables.codes(exposure.codes), column)
    if exposure.code[0] == data.columns.event_type:
        for codes in (data.event_codes or {}).values():
            others &= ~picked_by(tables.codes(codes), column)
    if not others.any():
        return
    # The study does not use the other records, so their faults are not reported.
    start = exposure.start[0]
    try:
        day = read_days(sheet.column(start, numeric=True), start, data, sheet.extract.dates).first
    except AmbiguousError:
        return
    first_of_others = np.full(len(sheet.extract.identifiers), np.nan)
    np.fmin.at(first_of_others, sheet.person[others], day[others])
    if (first_of_others[sheet.person[used_rows]] < day[used_rows]).any():
        warnings.warn(
            f"The doses of {name} are counted among its own records alone, and some follow a "
            f"record with another value of {exposure.code[0]!r}. So a booster after another brand "
            "counts as dose 1. If those records are doses of one course, name the column that "
            f"numbers them in exposures.{name}.dose_number.",
            SccsWarning,
            stacklevel=1,
        )
