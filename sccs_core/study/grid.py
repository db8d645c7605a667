"""The grid over window lengths, as analyses."""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import product

from sccs_core.study.schema import Study
from sccs_core.study.variants import Override
from sccs_core.study.window_changes import Windows, resized, window_override
from sccs_core.text import counted, listed

_Lengths = list[tuple[str, str, int]]


def grid_analyses(study: Study) -> Iterator[tuple[str, str, Override]]:
    """The name, description and changes of each combination of lengths."""
    axes = [
        [(exposure, window, days) for days in dict.fromkeys(lengths)]
        for exposure, own in study.sensitivity.grid.items()
        for window, lengths in own.items()
    ]
    for lengths in map(list, product(*axes)) if axes else ():
        exposures: Override = {}
        for name in study.sensitivity.grid:
            override = window_override(study, partial(_with_lengths, name, lengths), [name])
            exposures |= override.get("exposures", {})
        several = len(study.exposures) > 1
        words = [
            f"{f'{name} ' * several}{window} of {counted(days, 'day')}"
            for name, window, days in lengths
        ]
        yield (
            "-".join(["grid", *(str(days) for *_, days in lengths)]),
            f"With {listed(words)}",
            {"exposures": exposures} if exposures else {},
        )


def _with_lengths(exposure: str, lengths: _Lengths, windows: Windows) -> Windows:
    own = [(window, days) for name, window, days in lengths if name == exposure]
    return reduce(lambda result, one: resized(result, *one), own, windows)
