"""Many drugs as one factor, whose level is the set of their windows that hold the day."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sccs_core.arrays import Ints, expand_ranges, join_spans, run_starts
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.sources.series import CaseSeries, Episodes
from sccs_core.study.windows import Window


class DrugMix:
    """A term is a drug's window, and the windows of one drug stand together.

    A set of terms is known by the sum of their random 64-bit keys. Among a million sets, two
    share a sum with a chance of 3 in 100 million.
    """

    def __init__(self, series: CaseSeries, windows: Sequence[Window]) -> None:
        """The factor can cut this series, and any part of it."""
        assert series.other_drugs is not None
        self._windows = windows
        count = len(series.other_drugs.concepts) * len(windows)
        self._keys = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
        timeline = Timeline(series.periods)
        first, stop, term = self._spans(series, timeline)
        positions, sums = self._sums(first, stop, term, timeline)
        self._known, example = np.unique(sums, return_index=True)
        level = np.argsort(example)
        examples = positions[example[level]]
        span, place = expand_ranges(
            np.searchsorted(examples, first), np.searchsorted(examples, stop)
        )
        self.terms = sparse.csr_array(
            (np.ones(len(span)), (level[place], term[span])), shape=(len(self._known), count)
        )
        """A row for each level, with a 1 in the column of each of its terms."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        positions, sums = self._sums(*self._spans(series, timeline), timeline)
        if not np.isin(sums, self._known).all():
            raise ValueError("The series has days that the factor was not made for.")
        return Steps(positions, np.searchsorted(self._known, sums))

    def _spans(self, series: CaseSeries, timeline: Timeline) -> tuple[Ints, Ints, Ints]:
        """The first position, the one after the last, and the term of each observed window."""
        assert series.other_drugs is not None
        eras, spans = series.other_drugs.eras, []
        opens = run_starts(eras.period) | run_starts(eras.drug)
        course, period, drug = np.cumsum(opens) - 1, eras.period[opens], eras.drug[opens]
        episodes, periods = Episodes(course, eras.start, eras.end, course), series.periods[period]
        for place, window in enumerate(self._windows):
            first, last = episodes.window_days(window, periods, False, until_next=True)
            first = np.maximum(first, periods.start[course])
            last = np.minimum(last, periods.end[course])
            joined, first, last = join_spans(*np.stack([course, first, last])[:, first <= last])
            edges = [timeline.position(period[joined], day) for day in (first, last + 1)]
            spans.append([*edges, drug[joined] * len(self._windows) + place])
        first, stop, term = np.concatenate(spans, axis=1)
        return first, stop, term

    def _sums(
        self, first: Ints, stop: Ints, term: Ints, timeline: Timeline
    ) -> tuple[Ints, NDArray[np.uint64]]:
        positions, keys = np.concatenate([[0], first, stop]), self._keys[term]
        order = np.argsort(positions, kind="stable")
        sums = np.cumsum(np.concatenate([np.zeros(1, np.uint64), keys, -keys])[order])
        positions = positions[order]
        settled = np.roll(run_starts(positions), -1) & (positions < timeline.length)
        return positions[settled], sums[settled]
