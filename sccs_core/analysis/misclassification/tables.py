"""The rows of the three methods, of the grid, and of the counts behind them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.misclassification.refitting import Draws, Refitting, effects_of
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.arrays import Bools, Floats
from sccs_core.design.event_accuracy import CellAccuracy, PlacedEvents, cell_accuracy
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.frames import Results
from sccs_core.models.misclassification import MAX_SHARE_LEFT_OUT, rubins_rules
from sccs_core.results.tables.misclassification import ONE_PPV, REVIEWS_MOVE_IT, steady_fields
from sccs_core.sources.series import CONFIRMED, REJECTED, UNREVIEWED
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, QUANTITY
from sccs_core.study.sections.misclassification import FIXED, IMPUTATION, STEADY, is_one_value

Fields = dict[str, Any]
TOO_FEW_EVENTS = "too_few_events"
_MANY_DRAWS_FAIL = f"More than {MAX_SHARE_LEFT_OUT:.0%} of the imputations gave no finite estimate."
_NO_WEIGHT = "The events that count as true give no finite estimate."
_NO_RATIO = "The method takes the ratio of a window to baseline time, and this is none."
_NO_TRUE_EVENT = "No event in baseline time counts as true."
# With any other status, the primary analysis lacks more than events.
_DECIDED_BY_EVENTS = (OK, "no_events", "separation")


def misclassification_tables(run: AnalysisRun) -> Results:
    """The tables of a study that has the key `misclassification`."""
    analysis = BiasAnalysis(run)
    return {
        "misclassification": pd.DataFrame(analysis.rows()),
        "misclassification_grid": pd.DataFrame(analysis.grid_rows()),
        "misclassification_counts": pd.DataFrame(analysis.count_rows()),
    }


class BiasAnalysis:
    def __init__(self, run: AnalysisRun) -> None:
        assert run.study.misclassification is not None
        self._settings, self._study = run.study.misclassification, run.study
        self._data, self._model = run.data, run.model()
        self._events = PlacedEvents.of(run.data)
        self._accuracy = cell_accuracy(run.data, self._settings, self._events)
        self._effects = [effect for part in self._model.parts for effect in effects_of(part)]

    @cached_property
    def _primary(self) -> list[Fields]:
        parts, inference = self._model.parts, self._study.inference
        return [part.row(effect, inference) for part in parts for effect in effects_of(part)]

    @cached_property
    def _refitting(self) -> Refitting:
        return Refitting(self._data, self._model, self._events)

    @cached_property
    def _draws(self) -> Draws:
        return self._refitting.imputed(self._accuracy, self._settings.draws)

    @cached_property
    def _corrected(self) -> Floats:
        return self._refitting.corrected(self._accuracy)

    def rows(self) -> Iterator[Fields]:
        methods = {IMPUTATION: self._imputation, FIXED: self._fixed, STEADY: self._steady}
        for name in (name for name in methods if name in self._settings.methods):
            for place, effect in enumerate(self._effects):
                values = self._values(effect, self._accuracy)
                if name != FIXED:
                    del values["sensitivity"], values["baseline_sensitivity"]
                yield {"method": name} | self._labels(effect) | values | methods[name](place)

    def _imputation(self, place: int) -> Fields:
        effect, draws = self._effects[place], self._draws
        values, variances = draws.values[:, place], draws.variances[:, place]
        is_finite = np.isfinite(values)
        counts = {"draws": int(is_finite.sum()), "draws_left_out": int((~is_finite).sum())}
        events = float(draws.mean_events[self._data.cells.where(effect.pattern)].sum())
        fields: Fields = counts | {"mean_events": events}
        if counts["draws_left_out"] > MAX_SHARE_LEFT_OUT * len(values):
            return fields | self._without_estimate(place, _MANY_DRAWS_FAIL)
        combined = rubins_rules(
            values[is_finite], variances[is_finite], self._study.inference.level
        )
        fields |= estimate_fields(combined.estimate, events)
        fields |= {"df": combined.df, "within": combined.within, "between": combined.between}
        # Where exposures interact, a window's own events are not all that it accounts for.
        if effect.kind == "risk" and effect.exposure not in chain(*self._study.interactions):
            fields["attributable"] = events * (1 - 1 / fields["ri"])
        if (caution := self._caution(effect)) and self._settings.review:
            caution += f" {REVIEWS_MOVE_IT}"
        return fields | {"reason": caution}

    def _fixed(self, place: int) -> Fields:
        fields = self._point(place, self._corrected[place])
        return fields | {"reason": fields["reason"] or self._caution(self._effects[place])}

    def _steady(self, place: int) -> Fields:
        effect, primary = self._effects[place], self._primary[place]
        baseline_ppv = self._values(effect, self._accuracy)["baseline_ppv"]
        if effect.kind in (INTERACTION, QUANTITY):
            return without_numbers("not_applicable", _NO_RATIO) | {"ppv": math.nan}
        if not baseline_ppv > 0:
            return self._without_estimate(place, _NO_TRUE_EVENT) | {"ppv": math.nan}
        return steady_fields(primary, baseline_ppv)

    def grid_rows(self) -> Iterator[Fields]:
        if not (grid := self._settings.grid_of(self._study)):
            return
        points = (
            dict(zip(grid.axes, point, strict=True)) for point in product(*grid.axes.values())
        )
        accuracies = list(map(self._accuracy.with_values, points))
        corrected = list(map(self._refitting.corrected, accuracies))
        exposure = self._settings.grouping_exposure(self._study)
        for place, effect in enumerate(self._effects):
            if (effect.exposure, effect.kind) == (exposure, "risk"):
                for accuracy, values in zip(accuracies, corrected, strict=True):
                    fields = self._values(effect, accuracy) | self._point(place, values[place])
                    yield self._labels(effect) | fields

    def count_rows(self) -> Iterator[Fields]:
        scopes = (scope for part in self._model.parts for scope in part.of_exposure)
        for effect in chain(*(scope.exposure_effects(with_baselines=True) for scope in scopes)):
            if effect.kind == INTERACTION:
                continue
            cells = self._data.cells.where(effect.pattern)
            reviews = self._events.reviews_in(cells)
            is_imputed = IMPUTATION in self._settings.methods
            yield self._labels(effect) | {
                "events": reviews.sum(),
                "confirmed": reviews[CONFIRMED],
                "rejected": reviews[REJECTED],
                "unreviewed": reviews[UNREVIEWED],
                "ppv": self._mean(self._accuracy.ppv, cells),
                "sensitivity": self._mean(self._accuracy.sensitivity, cells),
                "mean_events": self._draws.mean_events[cells].sum() if is_imputed else math.nan,
            }

    def _labels(self, effect: Effect) -> Fields:
        return {"model": self._model.name, **effect.labels()}

    def _point(self, place: int, log_ri: float) -> Fields:
        if math.isnan(log_ri):
            return self._without_estimate(place, _NO_WEIGHT)
        return without_numbers(OK) | {"log_ri": log_ri, "ri": math.exp(log_ri)}

    def _without_estimate(self, place: int, reason: str) -> Fields:
        primary = self._primary[place]
        if primary["status"] in _DECIDED_BY_EVENTS:
            return without_numbers(TOO_FEW_EVENTS, reason)
        return without_numbers(primary["status"], primary["reason"])

    def _caution(self, effect: Effect) -> str:
        types = self._data.series.types if effect.event_type == ALL_TYPES else [effect.event_type]
        is_one = all(is_one_value(self._settings.of_type(label).ppv) for label in types)
        return ONE_PPV if is_one else ""

    def _values(self, effect: Effect, accuracy: CellAccuracy) -> dict[str, float]:
        """The PPV and the sensitivity in the effect's window, and in its type's baseline time."""
        cells = self._data.cells
        of_type: Mapping[str, int] = {
            key: level for key, level in effect.pattern.items() if key == EVENT_TYPE
        }
        sides = {
            "": cells.where(effect.pattern),
            "baseline_": cells.where(of_type) & accuracy.is_baseline,
        }
        return {
            side + name: self._mean(values, chosen)
            for side, chosen in sides.items()
            for name, values in (("ppv", accuracy.ppv), ("sensitivity", accuracy.sensitivity))
        }

    def _mean(self, values: Floats, cells: Bools) -> float:
        """The value that these cells share, or else its mean over their events."""
        if len(distinct := np.unique(values[cells])) == 1:
            return float(distinct[0])
        of_events = values[self._events.cell[cells[self._events.cell]]]
        return float(of_events.mean()) if len(of_events) else math.nan
