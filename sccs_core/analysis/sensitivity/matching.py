"""Which of an analysis's estimates stand against a primary one, and whether they ask the same."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sccs_core.sources.values import WILDCARD
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import QUANTITY, Exposure
from sccs_core.study.sections.population import Range, Subgroup

ASKED_KINDS = ["risk", QUANTITY]
"""The kinds of estimate that answer the study's question."""

Row = Mapping[Any, Any]
Overlap = Literal["same", "partial", "none"]
"""How far two estimates are about the same events, doses, people or days."""


@dataclass(frozen=True)
class Match:
    row: Row
    part: str
    """In what its names differ from the primary estimate's, if it asks another question."""
    asks_the_same: bool


def matches(first: Row, rows: Sequence[Row], primary: Study, analysis: Study) -> list[Match]:
    """Those of the analysis's `rows` that can be set against `first`, a primary estimate."""
    candidates = []
    for row in rows:
        if row["exposure"] != first["exposure"]:
            continue
        comparisons = (_types, _doses, _levels, _people, _days)
        overlaps = {compare(first, row, primary, analysis) for compare in comparisons}
        if overlaps == {"same"}:
            candidates.append(Match(row, "", asks_the_same=True))
        elif "none" not in overlaps:
            candidates.append(Match(row, ", ".join(_differences(first, row)), asks_the_same=False))
    same = [match for match in candidates if match.asks_the_same]
    named = [match for match in candidates if match.row["window"] == first["window"]]
    return same or named or candidates


def _overlap(first: set[Any] | None, second: set[Any] | None) -> Overlap:
    """In place of a set, None stands for all values."""
    if first == second:
        return "same"
    return "partial" if first is None or second is None or first & second else "none"


def _types(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    if first["event_type"] == row["event_type"] == ALL_TYPES:
        return _outcomes(primary, analysis)

    def types(of_row: Row, study: Study) -> set[str] | None:
        if of_row["event_type"] != ALL_TYPES:
            return {of_row["event_type"]}
        return set(study.data.type_labels) or None

    return _overlap(types(first, primary), types(row, analysis))


def _outcomes(primary: Study, analysis: Study) -> Overlap:
    """Another definition of the outcome is a sensitivity analysis, whatever its label."""
    planned, changed = primary.data, analysis.data
    if planned.only_type and changed.only_type:
        is_same_column = planned.columns.event_type == changed.columns.event_type
        is_apart = is_same_column and _type_values(primary).isdisjoint(_type_values(analysis))
        return "none" if is_apart else "same"
    if (primary.typed and changed.only_type) or (analysis.typed and planned.only_type):
        return "partial"
    labels = set(planned.type_labels), set(changed.type_labels)
    return "partial" if labels[1] and labels[1] < labels[0] else "same"


def _type_values(study: Study) -> set[str]:
    declared = study.data.event_types or {}
    return {value for value, label in declared.items() if label == study.data.only_type}


def _doses(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    if QUANTITY in (first["kind"], row["kind"]):
        return "same" if first["kind"] == row["kind"] else "none"
    planned, changed = (study.exposures[first["exposure"]] for study in (primary, analysis))
    if max(len(planned.start), len(changed.start)) > 1 and set(changed.start) & set(planned.start):
        columns = _dose_columns(planned, first["dose"], planned)
        return _overlap(columns, _dose_columns(changed, row["dose"], planned))
    overlap = _overlap(_dose_numbers(planned, first["dose"]), _dose_numbers(changed, row["dose"]))
    # Records that are picked by another column are numbered anew, so dose 1 may be any dose.
    is_renumbered = planned.code != changed.code and len(changed.start) == 1
    if overlap == "same" and row["dose"] and is_renumbered and not changed.dose_number:
        return "partial"
    return overlap


def _dose_columns(exposure: Exposure, dose: str, planned: Exposure) -> set[str]:
    """An analysis that reads other columns numbers its doses anew.

    A new column in the place of one that the analysis drops is another record of that dose.
    """
    replaced = {
        new: old
        for new, old in zip(exposure.start, planned.start, strict=False)
        if new not in planned.start and old not in exposure.start
    }
    columns = [replaced.get(column, column) for column in exposure.start]
    if dose:
        return set(columns[int(dose) - 1 : int(dose)])
    return set(columns[:1] if exposure.episodes == "first" else columns)


def _dose_numbers(exposure: Exposure, dose: str) -> set[str] | None:
    if dose:
        return {dose}
    return {"1"} if exposure.episodes == "first" else None


def _levels(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    """The values of two different columns may share any days, even where they are spelt alike."""
    if not (first["level"] and row["level"]):
        return "same" if first["level"] == row["level"] else "partial"
    planned, changed = (study.exposures[first["exposure"]].level for study in (primary, analysis))
    if set(planned or ()).isdisjoint(changed or ()):
        return "partial"
    return "same" if first["level"] == row["level"] else "none"


def _people(first: Row, row: Row, primary: Study, analysis: Study) -> Overlap:
    """A narrower population asks the same, unless it leaves the estimate's subgroup out."""
    planned, changed = _subgroup(first, primary), _subgroup(row, analysis)
    for column, wanted in primary.population.subgroup.items():
        if _are_apart(wanted, analysis.population.subgroup.get(column)):
            return "none"
    overlaps: set[Overlap] = set()
    for column in planned.keys() | changed.keys():
        kept = analysis.population.subgroup.get(column)
        if isinstance(kept, Range) and any(map(kept.excludes, planned.get(column, ()))):
            return "none"
        values = set(kept) if isinstance(kept, tuple) and column in planned else None
        overlaps.add(_overlap(planned.get(column), changed.get(column, values)))
    return "none" if "none" in overlaps else "partial" if "partial" in overlaps else "same"


def _are_apart(planned: Subgroup, changed: Subgroup | None) -> bool:
    """Whether the two plainly share no value."""
    if isinstance(planned, Range):
        if isinstance(changed, Range):
            return planned.ends_before(changed) or changed.ends_before(planned)
        return changed is not None and all(map(planned.excludes, changed))
    if isinstance(changed, Range):
        return all(map(changed.excludes, planned))
    if changed is None or any(WILDCARD in value for value in (*planned, *changed)):
        return False
    return set(planned).isdisjoint(changed)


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
    windows = [
        (
            primary.exposures[name].windows_of(label).get(first["window"]),
            analysis.exposures[name].windows_of(label).get(row["window"]),
        )
        for label in _labels(first, row, primary, analysis)
    ]
    same_name = first["window"] == row["window"]
    if all(planned == changed for planned, changed in windows):
        return "same" if same_name or any(planned for planned, _ in windows) else "none"
    share_days = any(
        planned and changed and planned.overlaps(changed) for planned, changed in windows
    )
    return "partial" if same_name or share_days else "none"


def _labels(first: Row, row: Row, primary: Study, analysis: Study) -> set[str]:
    """The types whose windows count. An estimate for all types pools them under their names."""
    if named := {first["event_type"], row["event_type"]} - {ALL_TYPES}:
        return named
    shared = set(primary.data.type_labels) & set(analysis.data.type_labels)
    exposures = (study.exposures[first["exposure"]] for study in (primary, analysis))
    return shared or {ALL_TYPES}.union(*(exposure.windows_by_type for exposure in exposures))


def _differences(first: Row, row: Row) -> Iterator[str]:
    for key in ("event_type", "window", "dose", "level", "subgroup"):
        if row[key] == first[key]:
            continue
        if key == "dose":
            yield f"dose {row[key]}" if row[key] else "doses pooled"
        elif key == "level":
            yield row[key] or "levels pooled"
        else:
            yield row[key] or "everyone"
