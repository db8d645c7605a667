"""What the comparators, the denominators and the grid ask of the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

# These keys decide whose days a window holds, and which, so a comparator must share them.
_WINDOW_KEYS = ("windows", "windows_by_type", "clip_at_end", "episodes", "doses", "by")


def unmet_report_conditions(study: "Study") -> Iterator[str]:
    """Each condition that the study fails, with its cure."""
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
        yield from _unmet_comparator_conditions(name, other, exposures)
    for name, doses in study.denominators.doses.items():
        if len(doses) == 1 and exposures[name].doses == "separate":
            yield f"each dose of {name} has its own effects. List each under denominators.doses"
    for name, lengths in study.sensitivity.grid.items():
        yield from _unmet_grid_conditions(name, exposures[name], list(lengths))


def _unmet_comparator_conditions(
    name: str, other: str, exposures: dict[str, Exposure]
) -> Iterator[str]:
    exposure, comparator = exposures[name], exposures[other]
    if name == other:
        yield f"comparators compares {name} with itself. Name another exposure"
    if differing := [
        key for key in _WINDOW_KEYS if getattr(exposure, key) != getattr(comparator, key)
    ]:
        yield (
            f"the ratio of {name} to its comparator {other} needs windows that match, and they "
            f"differ in {listed(differing)}. Give both the same, under the same names"
        )
    if exposure.curve or comparator.curve:
        yield f"the ratio of {name} to its comparator {other} takes no curve. Remove the curve"


def _unmet_grid_conditions(name: str, exposure: Exposure, windows: list[str]) -> Iterator[str]:
    for window in windows:
        if window not in exposure.window_names:
            hint = suggestion(window, exposure.window_names).removesuffix("?")
            yield f"sensitivity.grid.{name} names the window {window!r}. {hint}"
