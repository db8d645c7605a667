"""One named model, fitted, with a row for each of its effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from sccs_core.analysis.counts import totals
from sccs_core.analysis.effects import Effect, Scope, scopes
from sccs_core.analysis.formatted import Formatted
from sccs_core.analysis.model_terms import exposure_by_type, terms_of, time_by_type
from sccs_core.analysis.status import REFERENCE, as_columns, without_numbers
from sccs_core.arrays import Floats
from sccs_core.design.cells import Cells
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.terms import Design
from sccs_core.models.conditional import ConditionalFit
from sccs_core.study.schema import Inference, ModelName, Study


def fit_cells(
    cells: Cells, study: Study, model: ModelName, firth: bool
) -> tuple[Design, ConditionalFit]:
    design = Design(terms_of(study, model), cells)
    return design, ConditionalFit(cells.days, cells.events, design.matrix, firth)


@dataclass(frozen=True)
class _Part:
    cells: Cells
    design: Design
    fit: ConditionalFit
    effects: list[Effect]

    def row(self, effect: Effect, inference: Inference) -> dict[str, object]:
        counts = totals(self.cells, effect.pattern)
        own_type = {key: level for key, level in effect.pattern.items() if key == EVENT_TYPE}
        if not self.cells.where(own_type).any():
            columns = without_numbers("no_cases")
        elif not counts["person_days"]:
            columns = without_numbers("no_person_time")
        elif effect.is_reference:
            columns = without_numbers(REFERENCE)
        else:
            # Age and its kin are many, and adjusted for rather than asked about.
            profile = inference.profile and not effect.is_time
            estimate = self.fit.estimate(effect.contrast(self.design), inference.level, profile)
            columns = as_columns(estimate, counts["events"])
        return {**effect.labels(), **counts, **columns}


class FittedModel:
    def __init__(self, data: Formatted, model: ModelName) -> None:
        self.name, self._study = model, data.study
        if model == "separate":
            self._parts = [
                self._fit(data.cells.subset(scope.pattern), [scope], [scope])
                for scope in scopes(data, by_type=True)
            ]
        else:
            by_type = exposure_by_type(model), time_by_type(model)
            self._parts = [self._fit(data.cells, *(scopes(data, flag) for flag in by_type))]

    def _fit(self, cells: Cells, of_exposure: list[Scope], of_time: list[Scope]) -> _Part:
        effects = [effect for scope in of_exposure for effect in scope.exposure_effects()]
        effects += [effect for scope in of_time for effect in scope.time_effects(cells)]
        fitted = fit_cells(cells, self._study, self.name, self._study.inference.firth)
        return _Part(cells, *fitted, effects)

    @property
    def fits(self) -> list[ConditionalFit]:
        """One, or for `separate` one for each type."""
        return [part.fit for part in self._parts]

    def table(self, level: float | None = None) -> pd.DataFrame:
        inference = self._study.inference
        inference = inference.model_copy(update={"level": level or inference.level})
        return pd.DataFrame(
            {"model": self.name, **part.row(effect, inference)}
            for part in self._parts
            for effect in part.effects
        )

    def covariance(self) -> Floats:
        """Between the rows of the table."""
        blocks = [
            part.fit.covariance(np.array([effect.contrast(part.design) for effect in part.effects]))
            for part in self._parts
        ]
        return np.asarray(block_diag(*blocks), dtype=float)
