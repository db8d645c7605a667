"""For misclassification: each event's cell and review, and each cell's PPV and sensitivity."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints, Rows, distinct_rows
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import cut
from sccs_core.design.factors import EVENT_TYPE, window_key, with_doses_apart
from sccs_core.errors import SccsError
from sccs_core.sources.series import CONFIRMED, REJECTED, UNREVIEWED, ReviewedEvents
from sccs_core.study.sections.misclassification import (
    OTHERS,
    REVIEWED,
    Misclassification,
    Ppv,
    Sample,
    unmet_by_types,
)
from sccs_core.study.windows import BASELINE

_JEFFREYS = 0.5
_NO_SAMPLE = -1


@dataclass(frozen=True)
class PlacedEvents(Rows):
    """Each event's row and column in the analysis's cells, and the result of its review."""

    stratum: Ints
    cell: Ints
    review: Ints

    @classmethod
    def of(cls, data: AnalysisData) -> Self:
        events, cells = data.series.events, data.cells
        if not isinstance(events, ReviewedEvents) or not len(events):
            entries = cells.events.tocoo()
            counts = entries.data.astype(np.int64)
            stratum, cell = np.repeat(
                np.array([entries.row, entries.col], np.int64), counts, axis=1
            )
            return cls(stratum, cell, np.full(len(cell), UNREVIEWED))
        # The cells have lost track of single events, so these are placed by their levels.
        intervals = with_doses_apart(cut(data.series, data.factors), data.study)
        code, _ = distinct_rows(
            [
                np.concatenate([levels, intervals.levels[key][intervals.of_event]])
                for key, levels in cells.levels.items()
            ]
        )
        cell = np.argsort(code[: cells.count])[code[cells.count :]]
        _, stratum = np.unique(data.series.periods.stratum[events.period], return_inverse=True)
        return cls(stratum, cell, events.review)

    def reviews_in(self, cells: Bools) -> Ints:
        """The number of events with each result in these cells."""
        return np.bincount(self.review[cells[self.cell]], minlength=3)


@dataclass(frozen=True)
class CellAccuracy:
    """The arrays have a value for each cell."""

    is_baseline: Bools
    ppv: Floats
    sensitivity: Floats
    sample: Ints
    """The place in `samples` of the sample behind its PPV. Cells that share one are drawn alike."""
    samples: Floats
    """A row for each sample, with its confirmed and its rejected events."""

    def drawn_ppv(self, generator: np.random.Generator) -> Floats:
        if not len(self.samples):
            return self.ppv
        confirmed, rejected = self.samples.T
        drawn = np.asarray(generator.beta(confirmed + _JEFFREYS, rejected + _JEFFREYS))
        return np.where(self.sample == _NO_SAMPLE, self.ppv, drawn[self.sample])

    def with_values(self, values: dict[str, float]) -> Self:
        """With one point of the grid, whose keys are those of `Grid`."""

        def changed(name: str, stated: Floats) -> Floats:
            at_baseline = values.get(f"{BASELINE}_{name}", stated)
            return np.where(self.is_baseline, at_baseline, values.get(name, stated))

        sensitivity = changed("sensitivity", self.sensitivity)
        return replace(self, ppv=changed("ppv", self.ppv), sensitivity=sensitivity)


def cell_accuracy(
    data: AnalysisData, settings: Misclassification, events: PlacedEvents
) -> CellAccuracy:
    """Raises the cause and the cure where the data leave some events without a PPV."""
    cells, types = data.cells, data.series.types
    for message in unmet_by_types(settings, types):
        raise SccsError(f"{message}.")
    name = settings.grouping_exposure(data.study)
    groups = (BASELINE, *(data.study.exposures[name].window_names if name else ()))
    group_of_cell = cells.levels[window_key(name)] if name else np.zeros(cells.count, np.int64)
    ppv, sensitivity = np.full(cells.count, np.nan), np.ones(cells.count)
    sample = np.full(cells.count, _NO_SAMPLE)
    samples: dict[Hashable, tuple[int, int]] = {}
    for code, label in enumerate(types):
        accuracy = settings.of_type(label)
        has_its_own = label in settings.by_type and settings.by_type[label].ppv is not None
        for level, group in enumerate(groups):
            chosen = (cells.levels[EVENT_TYPE] == code) & (group_of_cell == level)
            _, found = _of_group(accuracy.sensitivity, group)
            sensitivity[chosen] = found if isinstance(found, float) else 1
            entry, value = _of_group(accuracy.ppv, group)
            if value == REVIEWED:
                counts = events.reviews_in(chosen)
                _require_a_review(counts, group, label if data.study.typed else "")
                key, results = (label, group), (counts[CONFIRMED], counts[REJECTED])
            elif isinstance(value, Sample):
                key = (label if has_its_own else "", entry)
                results = value.confirmed, value.reviewed - value.confirmed
            else:
                ppv[chosen] = value
                continue
            if sum(results):
                samples[key] = results
                ppv[chosen], sample[chosen] = results[0] / sum(results), list(samples).index(key)
    if settings.review and len(events) and (events.review == UNREVIEWED).all():
        raise SccsError(
            f"misclassification.review names the column {settings.review.column!r}, and no event "
            "of the analysis is confirmed or rejected there. Fill it in, or remove review."
        )
    counts_of_samples = np.array(list(samples.values()), dtype=float)
    return CellAccuracy(group_of_cell == 0, ppv, sensitivity, sample, counts_of_samples)


def _of_group(
    values: Ppv | dict[str, float] | None, group: str
) -> tuple[str, float | str | Sample | None]:
    """The entry that holds for the group, by its name and its value."""
    if not isinstance(values, dict):
        return OTHERS, values
    entry = group if group in values else OTHERS
    return entry, values.get(entry)


def _require_a_review(counts: Ints, group: str, event_type: str) -> None:
    if counts[UNREVIEWED] and not counts[CONFIRMED] + counts[REJECTED]:
        of_type = f" of the event type {event_type}" if event_type else ""
        raise SccsError(
            f"misclassification.ppv is {REVIEWED}, and the group {group}{of_type} has unreviewed "
            "events and no reviewed one. Review some of them, or give each group a value, like "
            "ppv: {baseline: 0.6, others: 0.8}."
        )


def require_accuracy(data: AnalysisData) -> None:
    """Refuse before any fit what only the data can show."""
    if settings := data.study.misclassification:
        cell_accuracy(data, settings, PlacedEvents.of(data))
