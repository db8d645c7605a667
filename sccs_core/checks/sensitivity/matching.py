"""Which of an analysis's estimates stand against a primary one, and whether they ask the same."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sccs_core.analysis.effects import QUANTITY
from sccs_core.study.data_section import ALL_TYPES
from sccs_core.study.exposure_section import Exposure
from sccs_core.study.schema import Study
from sccs_core.study.subgroups import Range

Row = Mapping[Any, Any]
Overlap = Literal["same", "partial", "none"]
"""Of the events, doses, people or days that two estimates are about."""


@dataclass(frozen=True)
class Match:
    row: Row
    part: str
    """In what its names differ from the primary estimate's, if it asks another question."""
    asks_the_same: bool


def matches(first: Row, rows: list[Row], primary: Study, analysis: Study) -> list[Match]:
    """`first` is a row of the primary estimates, and `rows` are the analysis's."""
    found = []
    for row in rows:
        if row["exposure"] != first["exposure"]:
            continue
        overlaps = {
            compare(first, row, primary, analysis) for compare in (_types, _doses, _people, _days)
        }
        if overlaps == {"same"}:
            found.append(Match(row, "", asks_the_same=True))
        elif "none" not in overlaps:
            found.append(Match(row, ", ".join(_differences(first, row)), asks_the_same=False))
    same = [match for match in found if match.asks_the_same]
    named = [match for match in found if match.row["window"] == first["window"]]
    return same or named or found


def _overlap(first: set[Any] | None, second: set[Any] | None) -> Overlap:
    """None stands for all that there are."""
    if first == second:
        return "same"
    return "partial" if first is None or second is None or first & second else "none"


def _types(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    if first["event_type"] == row["event_type"] == ALL_TYPES:
        # Another definition of the outcome is a sensitivity analysis, whatever its label.
        labels = set(primary.data.type_labels), set(analysis.data.type_labels)
        return "partial" if labels[1] and labels[1] < labels[0] else "same"

    def types(of_row: Row, study: Study) -> set[str] | None:
        if of_row["event_type"] != ALL_TYPES:
            return {of_row["event_type"]}
        return set(study.data.type_labels) or None

    return _overlap(types(first, primary), types(row, analysis))


def _doses(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    if QUANTITY in (first["kind"], row["kind"]):
        return "same" if first["kind"] == row["kind"] else "none"
    planned, changed = (study.exposures[first["exposure"]] for study in (primary, analysis))
    if len(planned.start) > 1 and set(changed.start) <= set(planned.start):
        return _overlap(_dose_columns(planned, first["dose"]), _dose_columns(changed, row["dose"]))
    return _overlap(_dose_numbers(planned, first["dose"]), _dose_numbers(changed, row["dose"]))


def _dose_columns(exposure: Exposure, dose: str) -> set[str]:
    """An analysis that reads fewer of the columns numbers its doses anew."""
    if dose:
        return set(exposure.start[int(dose) - 1 : int(dose)])
    return set(exposure.start[:1] if exposure.episodes == "first" else exposure.start)


def _dose_numbers(exposure: Exposure, dose: str) -> set[str] | None:
    if dose:
        return {dose}
    return {"1"} if exposure.episodes == "first" else None


def _people(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    """A narrower population asks the same, unless it leaves the estimate's subgroup out."""
    planned, changed = _subgroup(first, primary), _subgroup(row, analysis)
    overlaps: set[Overlap] = set()
    for column in planned.keys() | changed.keys():
        kept = analysis.population.subgroup.get(column)
        if isinstance(kept, Range) and any(map(kept.excludes, planned.get(column, ()))):
            return "none"
        values = set(kept) if isinstance(kept, tuple) and column in planned else None
        overlaps.add(_overlap(planned.get(column), changed.get(column, values)))
    return "none" if "none" in overlaps else "partial" if "partial" in overlaps else "same"


def _subgroup(row: Row, study: Study) -> dict[str, set[str]]:
    """Read a label like `sex=F, region=North` by the columns that made it."""
    exposure, label, values = study.exposures.get(row["exposure"]), row["subgroup"], {}
    for column in reversed(exposure.by) if exposure and label else ():
        label, _, value = f", {label}".rpartition(f", {column}=")
        label, values[column] = label.removeprefix(", "), {value}
    return values


def _days(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    name = first["exposure"]
    if QUANTITY in (first["kind"], row["kind"]):
        if first["window"] != row["window"] or first["kind"] != row["kind"]:
            return "none"
        scales = {
            (quantity.per, quantity.every, quantity.effects[first["window"]])
            for quantity in (primary.quantities[name], analysis.quantities[name])
        }
        return "same" if len(scales) == 1 else "partial"
    planned = primary.exposures[name].windows_of(first["event_type"]).get(first["window"])
    changed = analysis.exposures[name].windows_of(row["event_type"]).get(row["window"])
    if planned and planned == changed:
        return "same"
    share_days = planned and changed and planned.overlaps(changed)
    if first["window"] == row["window"]:
        # Types that have windows of their own are pooled under the windows' names.
        return "same" if planned is changed is None else "partial"
    return "partial" if share_days else "none"


def _differences(first: Row, row: Row) -> Iterator[str]:
    for key in ("event_type", "window", "dose", "subgroup"):
        if row[key] == first[key]:
            continue
        if key == "dose":
            yield f"dose {row[key]}" if row[key] else "doses pooled"
        else:
            yield row[key] or "everyone"
