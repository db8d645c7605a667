"""The headline model's effects of exposure, fitted again to imputed or weighted events."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.event_accuracy import CellAccuracy, PlacedEvents
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.fitted_model import FittedModel, Part
from sccs_core.matrices import Matrix
from sccs_core.models.refits import Refits
from sccs_core.sources.series import CONFIRMED, UNREVIEWED
from sccs_core.study.windows import BASELINE

# This keeps the draws apart from the study's other random steps, which have the same seed.
_STREAM = 1


def effects_of(part: Part) -> list[Effect]:
    return [effect for effect in part.effects if not effect.is_time]


@dataclass(frozen=True)
class Draws:
    values: Floats
    """Draws by effects. It is NaN where a draw has no finite estimate."""
    variances: Floats
    mean_events: Floats
    """The events that each cell keeps, on average."""


@dataclass(frozen=True)
class _Fit:
    refits: Refits
    cells: Ints
    events: Ints
    effects: list[int]
    """The places of its effects among those of the model."""


class Refitting:
    def __init__(self, data: AnalysisData, model: FittedModel, events: PlacedEvents) -> None:
        self._data, self._events = data, events
        self._fits: list[_Fit] = []
        self._count = 0
        for part in model.parts:
            self._fits += self._fits_of(part, is_whole=len(model.parts) == 1)
            self._count += len(effects_of(part))

    def _fits_of(self, part: Part, is_whole: bool) -> Iterator[_Fit]:
        """Each estimate is made as the primary one was, so an exact one has a fit of its own."""
        cells, design = self._data.cells, part.solution.design
        together: dict[int, Floats] = {}
        for place, effect in enumerate(effects_of(part), start=self._count):
            if part.exact_comparison(effect, self._data.study.inference):
                in_window = cells.where(effect.pattern)
                compared = in_window | cells.where(_baseline_of(effect, part).pattern)
                indicator = in_window[compared, None].astype(float)
                yield self._fit(compared, indicator, {place: np.ones(1)})
            else:
                together[place] = effect.contrast(design)
        if together:
            pattern = {} if is_whole else part.of_exposure[0].pattern
            yield self._fit(cells.where(pattern), design.compact, together)

    def _fit(self, chosen: Bools, design: Matrix, contrasts: dict[int, Floats]) -> _Fit:
        cells, places = np.flatnonzero(chosen), np.flatnonzero(chosen[self._events.cell])
        events, rows = self._events[places], np.array(list(contrasts.values()))
        days, column = self._data.cells.weights[:, cells], np.searchsorted(cells, events.cell)
        refits = Refits(
            days, design, events.stratum, column, rows, self._data.study.inference.firth
        )
        return _Fit(refits, cells, places, list(contrasts))

    def imputed(self, accuracy: CellAccuracy, draws: int) -> Draws:
        events = self._events
        generator = np.random.default_rng([self._data.study.seed % 2**64, _STREAM])
        is_confirmed, is_unreviewed = events.review == CONFIRMED, events.review == UNREVIEWED
        results, times_kept = np.empty((draws, 2, self._count)), np.zeros(len(events))
        for draw in range(draws):
            ppv = accuracy.drawn_ppv(generator)[events.cell]
            is_true = generator.random(len(events)) < ppv
            kept = (is_confirmed | (is_unreviewed & is_true)).astype(float)
            times_kept += kept
            for fit in self._fits:
                results[draw][:, fit.effects] = fit.refits.estimates(kept[fit.events])
        mean_events = np.bincount(events.cell, times_kept, self._data.cells.count) / draws
        return Draws(results[:, 0], results[:, 1], mean_events)

    def corrected(self, accuracy: CellAccuracy) -> Floats:
        """Each effect's log ratio under the fixed correction, or NaN where it is not finite."""
        values = np.empty(self._count)
        for fit in self._fits:
            weights = accuracy.ppv[self._events.cell[fit.events]]
            # The scale of the weights moves no estimate but Firth's, which one PPV must not move.
            weights = weights / weights.mean() if weights.any() else weights
            values[fit.effects] = fit.refits.estimates(weights, accuracy.sensitivity[fit.cells])[0]
        return values


def _baseline_of(effect: Effect, part: Part) -> Effect:
    wanted = effect.event_type, effect.exposure, BASELINE, effect.subgroup
    return next(
        other
        for scope in part.of_exposure
        for other in scope.exposure_effects(with_baselines=True)
        if (other.event_type, other.exposure, other.kind, other.subgroup) == wanted
    )
