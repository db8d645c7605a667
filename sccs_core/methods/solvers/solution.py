"""What a method's `fit` takes and returns, and the standard solutions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement, product

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.exposure_factor import DrugMix
from sccs_core.design.factors import EVENT_TYPE, OTHER_DRUGS, window_key, with_doses_apart
from sccs_core.design.indiv2 import of_one_type
from sccs_core.design.model_design import ModelDesign
from sccs_core.follow_up import FollowUp
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.conditional.laplace_variance import MIN_CASES, cross_validated_variance
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.splines.penalised import Smooth, SplineFit
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.study.schema import ModelName
from sccs_core.study.sections.time import Curve

Influence = Callable[[Floats], Floats]
"""For a contrast, roughly how far its estimate falls when each person is left out."""


@dataclass(frozen=True)
class Problem:
    """One model to be fitted, to all cases or to those of one event type."""

    data: AnalysisData
    model: ModelName
    event_type: int | None = None

    @property
    def pattern(self) -> dict[str, int]:
        """The levels that pick its cases from those of the analysis."""
        return {} if self.event_type is None else {EVENT_TYPE: self.event_type}

    @cached_property
    def cells(self) -> Cells:
        return self.data.cells.subset(self.pattern) if self.pattern else self.data.cells

    @cached_property
    def design(self) -> ModelDesign:
        return ModelDesign(self.data, self.cells, self.model)


@dataclass(frozen=True)
class Solution:
    cells: Cells
    """The days and events as observed, for the tables of counts."""
    design: ModelDesign
    fit: Contrasts | None
    failure: tuple[str, str] | None = None
    """The status and reason of all of its estimates, where there is no fit."""
    follow_up: FollowUp | None = None
    """The time to which a smooth or semiparametric curve was fitted."""
    influence: Influence | None = None
    """Without it, a change between two analyses has no standard error, and gets no verdict."""

    @property
    def converged(self) -> bool:
        return self.fit is not None and getattr(self.fit, "converged", True)

    @property
    def log_likelihood(self) -> float:
        return getattr(self.fit, "log_likelihood", math.nan)

    @property
    def null_log_likelihood(self) -> float:
        return getattr(self.fit, "null_log_likelihood", math.nan)

    @property
    def rank(self) -> int:
        """For a penalised fit, its effective degrees of freedom."""
        if isinstance(self.fit, SplineFit):
            return round(self.fit.df)
        return getattr(self.fit, "rank", 0)

    @property
    def events(self) -> int:
        return int(self.cells.events.sum())


def person_influence(cells: Cells, stratum_influence: Influence) -> Influence:
    """Add up a fit's influence over the strata of each person."""
    # Users may pickle a result, which a lambda would prevent.
    return partial(_summed_by_person, cells.person, stratum_influence)


def _summed_by_person(person: Ints, stratum_influence: Influence, contrast: Floats) -> Floats:
    return np.bincount(person, stratum_influence(contrast)).astype(float)


FRACTIONAL_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


def fit_conditional(problem: Problem) -> Solution:
    """A fractional polynomial of age gets the powers with the highest likelihood."""
    age = problem.data.study.time_curves.get("age")
    if not age or age.kind != "fractional":
        return _fit_design(problem, problem.design)
    solutions = (
        _fit_design(problem, ModelDesign(problem.data, problem.cells, problem.model, powers))
        for powers in combinations_with_replacement(FRACTIONAL_POWERS, age.size)
    )
    return max(solutions, key=lambda fit: fit.log_likelihood if fit.converged else -math.inf)


def _fit_design(problem: Problem, design: ModelDesign) -> Solution:
    study, cells = problem.data.study, problem.cells
    mix = problem.data.factors.get(OTHER_DRUGS)
    if not (study.other_drugs and isinstance(mix, DrugMix) and cells.count):
        fit = ConditionalFit(cells.weights, cells.events, design.compact, study.inference.firth)
        return Solution(cells, design, fit, influence=person_influence(cells, fit.influence))

    def failed(status: str, cause: str) -> Solution:
        reason = f"{cause} Give a number under other_drugs.variance."
        return Solution(cells, design, None, (status, reason))

    arrays = cells.weights, cells.events, design.matrix
    drugs, variance = mix.terms[cells.levels[OTHER_DRUGS]], study.other_drugs.variance
    if isinstance(variance, str):
        if len(np.unique(cells.person)) < MIN_CASES:
            return failed("too_few_cases", f"Cross-validation needs {MIN_CASES} people.")
        try:
            variance = cross_validated_variance(*arrays, drugs, cells.person, study.seed % 2**64)
        except NotConvergedError:
            return failed("not_converged", "A fit of the cross-validation did not converge.")
    return Solution(cells, design, LaplaceFit(*arrays, drugs, variance))


def fit_curves(problem: Problem) -> Solution:
    data, event_type = problem.data, problem.event_type
    study, name = data.study, data.study.curved_exposure
    series = data.series if event_type is None else of_one_type(data.series, event_type)
    follow_up, cells = follow_up_of(series, data.factors, name and window_key(name))
    design = ModelDesign(data, with_doses_apart(cells, study), problem.model)
    age = study.time_curves.get("age")
    fit: SemiparametricFit | SplineFit
    influence = None
    if age and age.kind == "semiparametric":
        fit = SemiparametricFit(follow_up, design.matrix)
        influence = person_influence(problem.cells, fit.influence)
    else:
        exposure = study.exposures[name].curve if name else None
        curves = _smooth(age), _smooth(exposure, allow_for_bias=True)
        fit = SplineFit(follow_up, design.matrix, *curves)
    if fit.status != "ok":
        return Solution(problem.cells, design, None, (fit.status, fit.reason), follow_up)
    return Solution(problem.cells, design, fit, follow_up=follow_up, influence=influence)


def _smooth(curve: Curve | None, allow_for_bias: bool = False) -> Smooth | None:
    if not curve or curve.kind != "smooth":
        return None
    return Smooth(curve.size, curve.smoothing, allow_for_bias=allow_for_bias)


def drug_terms(data: AnalysisData) -> list[tuple[int, str, str]]:
    """The concept, its name and the window of each penalised term."""
    drugs, settings = data.series.other_drugs, data.study.other_drugs
    assert drugs is not None
    assert settings is not None
    named = zip(drugs.concepts.tolist(), drugs.names, strict=True)
    return [(*drug, window) for drug, window in product(named, settings.windows)]


def drug_rows(data: AnalysisData, fit: LaplaceFit) -> Iterator[dict[str, object]]:
    for (concept, name, window), value in zip(drug_terms(data), fit.coefficients, strict=True):
        labels = {"concept": str(concept), "drug": name, "window": window}
        # Adding zero takes the sign off a zero.
        yield labels | {"log_ri": value + 0.0, "ri": np.exp(value), "variance": fit.variance}
