"""Which further analyses may show their estimates.

An estimate and its error give away the counts behind them. So an analysis is shown only if its
counts could be published beside those of the primary analysis and of all that are shown before it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise, product

from sccs_core.results.small_counts.hidden_counts import (
    HiddenCounts,
    has_small_count,
    is_small,
    leave_few,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.report import SmallCells
from sccs_core.study.windows import BASELINE, Bound, Window


@dataclass(frozen=True)
class _Cell:
    """A row of counts, known by its days and not by its name."""

    exposure: str
    dose: str
    subgroup: str
    level_columns: tuple[str, ...]
    level: str
    days: Window | str
    """The baseline, a joint window and a window whose days are not known have their name here."""

    def may_share_events(self, other: "_Cell") -> bool:
        pairs = [(self.dose, other.dose), (self.subgroup, other.subgroup)]
        # The values of two different columns can hold on the same day.
        pairs += [(self.level, other.level)] if self.level_columns == other.level_columns else []
        if self.exposure != other.exposure or any(a and b and a != b for a, b in pairs):
            return False
        if isinstance(self.days, str) or isinstance(other.days, str):
            return (self.days == BASELINE) == (other.days == BASELINE)
        return self.days.overlaps(other.days)


@dataclass(frozen=True)
class _TypeCounts:
    """The counts of one event type in one analysis."""

    cases: int
    events: int
    person_days: int
    cells: Mapping[_Cell, int]
    exposed: Mapping[_Cell, int]
    """The cases of each window. A model that leaves out doses after an event has fewer."""
    is_curved: bool
    small: frozenset[_Cell]
    hidden: frozenset[_Cell]
    """The small cells, and those that hide them."""
    is_main_result: bool = field(default=False, compare=False)

    def has_cases_of(self, other: "_TypeCounts") -> bool:
        totals = self.cases, self.events, self.person_days
        return totals == (other.cases, other.events, other.person_days)

    def shown(self) -> list[tuple[_Cell, int]]:
        return [(cell, events) for cell, events in self.cells.items() if cell not in self.hidden]

    def hides_as(self, other: "_TypeCounts") -> bool:
        """Whether both hide the same events in the same way."""
        return (
            self.has_cases_of(other)
            and (self.small, self.hidden) == (other.small, other.hidden)
            and all(self.exposed.get(cell) == other.exposed.get(cell) for cell in self.small)
        )


class FurtherAnalyses:
    def __init__(self, hidden: Mapping[str, HiddenCounts], studies: Mapping[str, Study]) -> None:
        """Both are keyed by analysis. `hidden` is in order of precedence, the primary first."""
        self._primary, self._policy = hidden[PRIMARY], hidden[PRIMARY].policy
        self.secondary = list(studies[PRIMARY].secondary) if PRIMARY in studies else []
        main_results = {PRIMARY, *self.secondary}
        self._counted = {
            name: {
                label: replace(
                    _type_counts(counts, label, studies.get(name)),
                    is_main_result=name in main_results,
                )
                for label in counts.cases
            }
            for name, counts in hidden.items()
        }
        self._earlier = {label: [counted] for label, counted in self._counted[PRIMARY].items()}
        self.hidden_in_part = {label: self._hidden_in_part(label) for label in self._earlier}
        """By type, the primary windows of which some analysis has a small part."""
        self.shown = {(PRIMARY, label) for label in self._earlier}
        """Each analysis and event type whose estimates may be shown."""
        for name, counts in hidden.items():
            if name != PRIMARY:
                self._admit(name, counts)

    def _hidden_in_part(self, label: str) -> set[_Cell]:
        primary = self._counted[PRIMARY][label]
        small = [
            cell
            for by_type in self._counted.values()
            if label in by_type and by_type[label].has_cases_of(primary)
            for cell in by_type[label].small
            if cell.days != BASELINE
        ]
        return {
            window
            for window, cell in product(primary.cells, small)
            if window.may_share_events(cell) and window.days != cell.days
        }

    def _admit(self, name: str, counts: HiddenCounts) -> None:
        by_type = self._counted[name]
        # The types add up to all types together, so those come last and need every one of them.
        for label in sorted(by_type, key=lambda label: label == ALL_TYPES):
            parts = [other for other in by_type if label == ALL_TYPES and other != ALL_TYPES]
            # If the analysis defines other types, this one may be close to any primary type.
            primary_types = (
                [label] if by_type.keys() == self._earlier.keys() else list(self._earlier)
            )
            has_parts = all((name, part) in self.shown for part in parts)
            is_safe = (
                self._is_safe(by_type[label], label, counts, primary_type)
                for primary_type in primary_types
            )
            if primary_types and has_parts and all(is_safe):
                self.shown.add((name, label))
                for primary_type in primary_types:
                    self._earlier[primary_type].append(by_type[label])

    def _is_safe(
        self, counted: _TypeCounts, label: str, counts: HiddenCounts, primary_type: str
    ) -> bool:
        """`primary_type` is the event type of the primary analysis that it is compared with."""
        primary, *others = self._earlier[primary_type]
        if (label in counts.totals) != (primary_type in self._primary.totals):
            return False
        primary_counts = self._primary.estimate_counts_of(primary_type)
        if counted == primary and counts.estimate_counts_of(label) == primary_counts:
            return True
        if label in counts.types or primary_type in self._primary.types:
            # Where every primary window is hidden, there is nothing to compare an analysis with.
            has_estimate = bool(primary_counts) and label not in counts.totals
            if not (has_estimate and counted.hides_as(primary)):
                return False
        if any(_redraws(counted, window) for window in self.hidden_in_part[primary_type]):
            return False
        # An exposure curve splits the days of every window anew.
        if counted.is_curved and (primary.small or self.hidden_in_part[primary_type]):
            return False
        chains = list(_chains([counted, *filter(counted.has_cases_of, [primary, *others])]))
        differences = [
            *_differences(counted, primary, every=True),
            *(gap for other in others for gap in _differences(counted, other, every=False)),
            *(gap for other in (primary, *others) for gap in _differences_of_sums(counted, other)),
            *(later - earlier for chain in chains for earlier, later in pairwise(chain)),
        ]
        spans = [chain[-1] - chain[0] for chain in chains]
        return not (
            any(is_small(abs(difference), self._policy) for difference in differences)
            or leave_few(counted.events, spans, self._policy)
            or _parts_leave_few(primary, [*others, counted], self._policy)
        )


def _type_counts(counts: HiddenCounts, label: str, study: Study | None) -> _TypeCounts:
    cells, exposed, small, hidden = {}, {}, set(), set()
    for key, row in counts.counts.items():
        if row["event_type"] == label:
            exposure = study.exposures.get(row["exposure"]) if study else None
            window = exposure.windows_of(label).get(row["window"]) if exposure else None
            days = Window(window.first, window.last) if window else row["window"]
            columns = exposure.level or () if exposure and row["level"] else ()
            cell = _Cell(row["exposure"], row["dose"], row["subgroup"], columns, row["level"], days)
            cells[cell] = row["events"]
            if row["kind"] != BASELINE:
                exposed[cell] = row["cases"]
            if has_small_count(row, counts.policy):
                small.add(cell)
            if key in counts.windows:
                hidden.add(cell)
    cases, events, days = (counts.cases[label][name] for name in ("cases", "events", "person_days"))
    is_curved = bool(study and study.curved_exposure)
    return _TypeCounts(
        cases, events, days, cells, exposed, is_curved, frozenset(small), frozenset(hidden)
    )


def _redraws(counted: _TypeCounts, window: _Cell) -> bool:
    """Whether the analysis has a window that overlaps this one but has other days."""
    return any(window.may_share_events(cell) and cell.days != window.days for cell in counted.cells)


def _differences(counted: _TypeCounts, other: _TypeCounts, every: bool) -> Iterator[int]:
    """The differences between two analyses' counts, where one count can be part of the other.

    Without `every`, it skips those that could be close by chance alone: the baselines of
    different windows, and different windows of different cases.
    """
    yield from (counted.cases - other.cases, counted.events - other.events)
    for cell in counted.exposed.keys() & other.exposed.keys():
        yield counted.exposed[cell] - other.exposed[cell]
    same_cases = counted.has_cases_of(other)
    same_windows = counted.cells.keys() == other.cells.keys()
    for cell, other_cell in product(counted.cells, other.cells):
        is_related = same_windows if cell.days == BASELINE else same_cases or cell == other_cell
        if cell.may_share_events(other_cell) and (every or is_related):
            yield counted.cells[cell] - other.cells[other_cell]


def _differences_of_sums(counted: _TypeCounts, other: _TypeCounts) -> Iterator[int]:
    """The differences from a main result of other cases, which divides the same days otherwise.

    Four weeks of everyone, less the men's days 1 to 28, leave the women's events.
    """
    if other.is_main_result and not counted.has_cases_of(other):
        for cells, other_cells in _overlapping_groups(counted, other):
            yield sum(map(counted.cells.__getitem__, cells)) - sum(
                map(other.cells.__getitem__, other_cells)
            )


def _overlapping_groups(
    counted: _TypeCounts, other: _TypeCounts
) -> Iterator[tuple[set[_Cell], set[_Cell]]]:
    """The windows of the two analyses, in the smallest groups that share no event with the rest."""
    groups: list[tuple[set[_Cell], set[_Cell]]] = []
    for cell in (cell for cell in counted.cells if cell.days != BASELINE):
        cells, other_cells = {cell}, set(filter(cell.may_share_events, other.cells))
        for group in [group for group in groups if group[1] & other_cells]:
            groups.remove(group)
            cells, other_cells = cells | group[0], other_cells | group[1]
        groups.append((cells, other_cells))
    return (group for group in groups if group[1])


def _chains(analyses: list[_TypeCounts]) -> Iterator[list[int]]:
    """For each chain of windows that share edges, the events up to each edge, in rising order.

    So `[0, 27]`, `[0, 13]` and `[15, 27]` give those of day 14.
    """
    steps: dict[tuple[_Cell, Bound], list[tuple[tuple[_Cell, Bound], int]]] = defaultdict(list)
    for cell, events in (item for counted in analyses for item in counted.shown()):
        if isinstance(cell.days, Window):
            line, last = replace(cell, days=""), cell.days.last
            opens, closes = (line, cell.days.first), (line, Bound(last.anchor, last.offset + 1))
            steps[opens].append((closes, events))
            steps[closes].append((opens, -events))
    while steps:
        waiting = [next(iter(steps))]
        events_before = {waiting[0]: 0}
        for edge in waiting:
            for neighbour, events in steps.pop(edge):
                if neighbour not in events_before:
                    events_before[neighbour] = events_before[edge] + events
                    waiting.append(neighbour)
        yield sorted(events_before.values())


def _parts_leave_few(primary: _TypeCounts, others: list[_TypeCounts], policy: SmallCells) -> bool:
    """Whether some analyses of fewer cases, such as women and men, add up to all but a few."""
    parts = [other for other in others if other.events < primary.events]
    splits = [
        (primary.cases, [part.cases for part in parts]),
        (primary.events, [part.events for part in parts]),
        *(
            (events, [part.cells[cell] for part in parts if cell in part.cells])
            for cell, events in primary.shown()
        ),
    ]
    # The parts can also merge the primary windows, or divide them.
    by_windows: dict[frozenset[_Cell], list[int]] = defaultdict(list)
    for part in parts:
        for cells, windows in _overlapping_groups(part, primary):
            if cells != windows:
                by_windows[frozenset(windows)].append(sum(part.cells[cell] for cell in cells))
    for group, counts in by_windows.items():
        alike = [part for part in parts if part.is_main_result and group <= part.cells.keys()]
        counts += [sum(part.cells[cell] for cell in group) for part in alike]
        splits.append((sum(primary.cells[cell] for cell in group), counts))
    return any(leave_few(total, counts, policy) for total, counts in splits)
