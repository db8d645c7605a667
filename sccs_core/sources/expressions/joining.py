"""The row of a look-up table that each row of another table takes."""

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints
from sccs_core.errors import SccsError
from sccs_core.sources.expressions.fields import Field, combinations
from sccs_core.sources.formats.table import Table
from sccs_core.sources.values import ROUNDED_NUMBER

NO_MATCH = -1


def matching_rows(keys: list[Field], look_up_keys: list[Field], look_up: Table, key: str) -> Ints:
    """Keys are compared as text, with their leading zeros. Blanks match none."""
    rows = len(keys[0].column.codes)
    ours: list[Ints] = []
    theirs: list[Ints] = []
    has_key = np.ones(len(look_up.row_numbers), dtype=bool)
    for field, look_up_field in zip(keys, look_up_keys, strict=True):
        texts, codes = look_up_field.identifiers(), look_up_field.column.codes
        lost = np.array([bool(ROUNDED_NUMBER.fullmatch(text)) for text in texts], bool)[codes]
        cure = "Go back to the source of the file, and store the keys as text"
        _refuse(look_up, look_up_field.name, lost, f"a key of {key} that has lost digits", cure)
        numbers, distinct = pd.factorize(np.array(texts, dtype=object))
        has_key &= (distinct != "")[numbers][codes]
        theirs.append(numbers[codes] + 1)
        asked = pd.Index(field.identifiers(), dtype=object)
        found = pd.Index(distinct, dtype=object).get_indexer(asked)
        ours.append((found + 1)[field.column.codes])
    both = [np.concatenate(pair) for pair in zip(ours, theirs, strict=True)]
    combination, example = combinations(both, rows + len(has_key))
    of_look_up = combination[rows:]
    repeated = has_key & (np.bincount(of_look_up)[of_look_up] > 1)
    cure = "A look-up table has one row for each key. Add a column to by, or give the join a where"
    _refuse(look_up, look_up_keys[0].name, repeated, f"a key of {key} that is repeated", cure)
    row_of = np.full(len(example), NO_MATCH)
    row_of[of_look_up[has_key]] = np.flatnonzero(has_key)
    return row_of[combination[:rows]]


def _refuse(table: Table, column: str, rows: Bools, cause: str, cure: str) -> None:
    if rows.any():
        raise SccsError(table.message(column, rows, cause, cure))
