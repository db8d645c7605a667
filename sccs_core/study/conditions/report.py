"""What the comparators, the denominators and the grid ask of the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

# What decides which days a window holds, and whose.
_ALIKE = ("windows", "windows_by_type", "clip_at_end", "episodes", "doses", "by")


def unmet_report_conditions(study: "Study") -> Iterator[str]:
    """Each with its cure."""
    exposures = study.exposures
    named = {
        "comparators": [*study.comparators, *study.comparators.values()],
        "denominators.doses": list(study.denominators.doses),
        "sensitivity.grid": list(study.sensitivity.grid),
    }
    unknown = [
        f"{key} names {name!r}, which is not an exposure. Use {listed(list(exposures), 'or')}"
        for key, names in named.items()
        for name in names
        if name not in exposures
    ]
    if unknown:
        yield from unknown
        return
    for name, other in study.comparators.items():
        yield from _of_comparator(name, other, exposures)
    for name, doses in study.denominators.doses.items():
        if len(doses) == 1 and exposures[name].doses == "separate":
            yield f"each dose of {name} has its own effects. List each under denominators.doses"
    for name, lengths in study.sensitivity.grid.items():
        yield from _of_grid(name, exposures[name], list(lengths))


def _of_comparator(name: str, other: str, exposures: dict[str, Exposure]) -> Iterator[str]:
    one, two = exposures[name], exposures[other]
    if name == other:
        yield f"comparators compares {name} with itself. Name another exposure"
    if differing := [key for key in _ALIKE if getattr(one, key) != getattr(two, key)]:
        yield (
            f"the ratio of {name} to its comparator {other} needs windows that match, and they "
            f"differ in {listed(differing)}. Give both the same, under the same names"
        )
    if one.curve or two.curve:
        yield f"the ratio of {name} to its comparator {other} takes no curve. Remove the curve"


def _of_grid(name: str, exposure: Exposure, windows: list[str]) -> Iterator[str]:
    for window in windows:
        if window not in exposure.window_names:
            hint = suggestion(window, exposure.window_names).removesuffix("?")
            yield f"sensitivity.grid.{name} names the window {window!r}. {hint}"
