"""A code list applied to a column, with a note wherever it may have missed its mark."""

from sccs_core.arrays import Bools
from sccs_core.data.sheet import Sheet
from sccs_core.data.values.codes import near_misses, picked_by


def pick(sheet: Sheet, name: str, codes: list[str], label: str) -> Bools:
    column = sheet.column(name)
    sheet.note(
        f"Codes not taken for {label}, which differ from its list only in case or punctuation",
        near_misses(codes, column),
    )
    picked = picked_by(codes, column)
    sheet.note(f"No record has a code of {label}", ~picked & ~picked.any())
    return picked
