"""Two types on one day become one event."""

import numpy as np

from sccs_core.arrays import Ints, distinct_rows


def one_type_a_day(
    occasion: Ints, kind: Ints, types: tuple[str, ...], own_type: bool
) -> tuple[Ints, tuple[str, ...]]:
    """The type of each occasion: its first in order, or else a new one for its combination."""
    _, distinct = distinct_rows([occasion, kind])
    occasion, kind = occasion[distinct], kind[distinct]
    _, first = distinct_rows([occasion])
    chosen, sizes = kind[first], np.bincount(occasion)
    if not own_type:
        return chosen, types
    mixed = np.flatnonzero(sizes > 1)
    combinations = [tuple(kind[first[one] : first[one] + sizes[one]].tolist()) for one in mixed]
    new_types = sorted(set(combinations))
    chosen[mixed] = [len(types) + new_types.index(combination) for combination in combinations]
    labels = (" + ".join(types[one] for one in combination) for combination in new_types)
    return chosen, (*types, *labels)
