"""A code list applied to a column, with a note wherever it may have missed its mark."""

import warnings
from collections.abc import Sequence

from sccs_core.arrays import Bools
from sccs_core.errors import SccsWarning
from sccs_core.sources.files.sheet import Sheet
from sccs_core.sources.tables import Tables
from sccs_core.sources.values.codes import WILDCARD, near_misses, picked_by, unmatched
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
    most = max(min(written, MAX_NAMED_OF_A_STUDY), MAX_NAMED_OF_A_FILE)
    share = (
        "any code"
        if len(missing) == len(codes)
        else f"{len(missing):,} of the {len(codes):,} codes"
    )
    message = f"No record matches {share} of {label}: {_named(missing, most)}."
    far = set(unmatched(missing, columns, loosely=True))
    if near := [code for code in missing if code not in far]:
        message += f" Letter case and punctuation count, and keep out {_named(near, most)}."
    if any(sign in code for code in missing for sign in _OTHER_WILDCARDS):
        message += f" Only {WILDCARD} stands for other characters."
    message += f" Check the list against {listed([repr(name) for name in names])} in the data."
    warnings.warn(message, SccsWarning, stacklevel=1)
    # The attrition is released, and the codes that are left would tell what a few people had.
    if len(missing) == len(codes) or not sheet.extract.study.small_cells:
        note = f"Codes of {label} that match no record: {_named(missing, MAX_NAMED_IN_ATTRITION)}"
        sheet.extract.notes[note] = len(missing)


def _named(codes: list[str], most: int) -> str:
    rest = [f"{len(codes) - most:,} more"] if len(codes) > most else []
    return listed([*map(repr, codes[:most]), *rest])
