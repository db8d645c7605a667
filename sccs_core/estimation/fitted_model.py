"""One named model, fitted, with a row for each of its effects."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.model_terms import exposure_by_type, time_by_type
from sccs_core.estimation.effects import Effect, Scope, scopes, totals
from sccs_core.estimation.exact_limits import (
    TOO_MANY_EVENTS,
    comparison_fields,
    comparison_of,
    exact_fields,
)
from sccs_core.estimation.status import REFERENCE, WINDOWS_DIFFER, estimate_fields, without_numbers
from sccs_core.methods.solvers.solution import Problem, Solution, fit_conditional
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.exact import MAX_EXACT_EVENTS, Comparison
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.parallel import with_one_blas_thread
from sccs_core.study.schema import Inference, ModelName, Study


def solve(data: AnalysisData, model: ModelName, event_type: int | None = None) -> Solution:
    """Fit a model by the study's method. With an event type, fit that type's cases alone."""
    problem = Problem(data, model, event_type)
    # Without cases no method has an estimate, so none has to cope with empty arrays.
    fit = data.study.method.contract.fit if problem.cells.count else fit_conditional
    return fit(problem)


@dataclass(frozen=True)
class Part:
    """One fit, and the types of which it gives the effects of exposure and of time."""

    study: Study
    solution: Solution
    of_exposure: list[Scope]
    of_time: list[Scope]

    @property
    def effects(self) -> list[Effect]:
        effects: list[Effect] = []
        for scope in self.of_exposure:
            effects += [*scope.exposure_effects(), *scope.quantity_effects()]
        for scope in self.of_time:
            effects += scope.time_effects(self.solution.cells)
        return effects

    def row(self, effect: Effect, inference: Inference) -> dict[str, object]:
        cells, fit = self.solution.cells, self.solution.fit
        counts = totals(cells, effect.pattern, self.study.unit)
        of_type = {key: level for key, level in effect.pattern.items() if key == EVENT_TYPE}
        if not cells.totals_in(of_type)[0]:
            columns = without_numbers("no_cases")
        elif not counts["person_days"]:
            columns = without_numbers("no_person_time")
        elif effect.is_reference:
            columns = without_numbers(REFERENCE)
        elif comparison := self.exact_comparison(effect, inference):
            columns = exact_fields(comparison, inference)
        elif fit is None:
            columns = without_numbers(*self.solution.failure or ("not_converged",))
        elif self._is_curve(effect):
            columns = self._mean_of_curve(effect, inference.level)
        else:
            contrast = effect.contrast(self.solution.design)
            # Profiles are slow, and the many effects of time are only adjusted for.
            profile = (inference.profile or inference.is_exact) and not effect.is_time
            if isinstance(fit, ConditionalFit) and profile:
                estimate = fit.estimate(contrast, inference.level, profile=True)
            else:
                estimate = fit.estimate(contrast, inference.level)
            columns = estimate_fields(estimate, counts["events"])
            if inference.is_exact:
                columns["reason"] = f"{columns['reason']} {TOO_MANY_EVENTS}".strip()
        return {**effect.labels(), **counts, **columns}

    def exact_comparison(self, effect: Effect, inference: Inference) -> Comparison | None:
        """What the effect's exact limits rest on, or None if it gets other limits."""
        if not inference.is_exact:
            return None
        comparison = comparison_of(self.solution.cells, effect)
        return comparison if comparison.events <= MAX_EXACT_EVENTS else None

    def covariance(self) -> Floats:
        """Between the effects. An exact estimate, or a mean of a curve, gets only its variance."""
        effects, fit = self.effects, self.solution.fit
        if fit is None or not effects:
            return np.full((len(effects), len(effects)), np.nan)
        contrasts = [effect.contrast(self.solution.design) for effect in effects]
        result = fit.covariance(np.array(contrasts))
        if self.study.inference.is_exact:
            # Each exact estimate comes from a comparison of its own, and not from this fit.
            errors = [self.row(effect, self.study.inference)["se"] for effect in effects]
            result[:] = np.nan
            np.fill_diagonal(result, np.square(np.array(errors, dtype=float)))
        for place, effect in enumerate(effects):
            if self._is_curve(effect):
                result[place, place] = float(self._mean_of_curve(effect, 0.95)["se"]) ** 2
        return result

    def _is_curve(self, effect: Effect) -> bool:
        return effect.exposure == self.study.curved_exposure and effect.kind == "risk"

    def _mean_of_curve(self, effect: Effect, level: float) -> dict[str, float | str]:
        fit, follow_up = self.solution.fit, self.solution.follow_up
        assert isinstance(fit, SplineFit)
        assert follow_up is not None
        exposure, curve = self.study.exposures[effect.exposure], fit.curves["exposure"]
        # A fit with a curve has one scope: a single event type, or all together.
        labels = self.of_exposure[0].types
        windows = {exposure.windows_of(label).get(effect.window) for label in labels}
        window, *others = filter(None, windows)
        if others:
            return without_numbers("not_applicable", WINDOWS_DIFFER)
        fixed = window.last.anchor == "start"
        first, last = window.first.offset, window.last.offset if fixed else math.inf
        if not curve.resolves(first, last):
            return without_numbers("too_few_knots")
        # Few episodes reach the far end of a window that lasts, so its days count by person-time.
        spans = None if fixed else follow_up.spans.on("exposure")
        return estimate_fields(curve.mean(first, last, level, spans), events=1)


class FittedModel:
    @with_one_blas_thread
    def __init__(self, data: AnalysisData, model: ModelName) -> None:
        self.name, self._inference = model, data.study.inference
        alone = data.study.types_fitted_alone or data.prepared.types_alone
        if model == "separate" or (model == "type_exposure_age" and alone):
            self.parts = [
                Part(data.study, solve(data, model, scope.event_type), [scope], [scope])
                for scope in scopes(data, by_type=True)
            ]
        else:
            of_exposure = scopes(data, by_type=exposure_by_type(model))
            of_time = scopes(data, by_type=time_by_type(model))
            self.parts = [Part(data.study, solve(data, model), of_exposure, of_time)]

    @property
    def solutions(self) -> list[Solution]:
        """A single solution, or one for each event type."""
        return [part.solution for part in self.parts]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows())

    @with_one_blas_thread
    def rows(self, level: float | None = None) -> list[dict[str, object]]:
        inference = self._inference.replace(level=level or self._inference.level)
        return [
            {"model": self.name, **part.row(effect, inference)}
            for part in self.parts
            for effect in part.effects
        ]

    def exact_comparisons(self) -> pd.DataFrame:
        """The events behind each exact estimate. A study with other limits has no rows."""
        return pd.DataFrame(
            {
                "model": self.name,
                **effect.labels(),
                **comparison_fields(comparison, self._inference),
            }
            for part in self.parts
            for effect in (part.effects if self._inference.is_exact else ())
            if (comparison := part.exact_comparison(effect, self._inference))
        )

    @with_one_blas_thread
    def covariance(self) -> Floats:
        """The covariance between the rows of the table."""
        return block_diag(*(part.covariance() for part in self.parts))
