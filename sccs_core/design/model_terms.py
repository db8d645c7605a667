"""The terms of each named model and of the simpler ones, and the limits on their number."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from sccs_core.arrays import Bools, distinct_rows
from sccs_core.design.cells import Cells
from sccs_core.design.factors import (
    EVENT_TYPE,
    carriers,
    covariate_key,
    dose_key,
    level_key,
    window_key,
)
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import ModelName, Study


@dataclass(frozen=True)
class Term:
    """An indicator for each combination of levels, but none where a window is at baseline."""

    windows: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        return self.windows + self.others

    def active(self, cells: Cells) -> Bools:
        """The cells in which none of its windows is at baseline."""
        active = np.ones(cells.count, dtype=bool)
        for key in self.windows:
            active &= cells.levels[key] > 0
        return active


def exposure_by_type(model: ModelName) -> bool:
    return model != "common"


def time_by_type(model: ModelName) -> bool:
    return model in ("type_exposure_age", "separate")


def time_factors_by(study: Study, scale: str, model: ModelName) -> tuple[str, ...]:
    """The factors by which the effect of a time scale differs."""
    covariates = tuple(map(covariate_key, study.time_scales[scale].by))
    return (*covariates, EVENT_TYPE) if time_by_type(model) else covariates


def terms_of(study: Study, model: ModelName) -> list[Term]:
    terms = []
    for names in (*((name,) for name in study.exposures), *study.interactions):
        exposures = [study.exposures[name] for name in names]
        for chosen in product(*map(carriers, names, exposures)):
            others = [EVENT_TYPE] if exposure_by_type(model) else []
            for carrier, exposure in zip(chosen, exposures, strict=True):
                others += [dose_key(carrier)] if exposure.doses == "separate" else []
                others += [level_key(carrier)] if exposure.level else []
                others += map(covariate_key, exposure.by)
            terms.append(Term(tuple(map(window_key, chosen)), tuple(dict.fromkeys(others))))
    for scale in study.time_groups:
        terms.append(Term((), (scale, *time_factors_by(study, scale, model))))
    return terms


def simplifications(study: Study) -> Iterator[tuple[str, str, Study]]:
    """For each refinement in the study: its name, its question, and the study without it."""

    def with_exposure(name: str, **changes: object) -> Study:
        changed = study.exposures[name].replace(**changes)
        return study.replace(exposures=study.exposures | {name: changed})

    for name, exposure in study.exposures_of_interest.items():
        if exposure.level:
            question = f"Does the effect of {name} differ by {exposure.level[0]}?"
            yield f"{name}:level", question, with_exposure(name, level=None)
        if exposure.doses == "separate":
            question = f"Does the effect of {name} differ between doses?"
            yield f"{name}:dose", question, with_exposure(name, doses="shared")
        for column in exposure.by:
            rest = tuple(other for other in exposure.by if other != column)
            question = f"Does the effect of {name} differ by {column}?"
            yield f"{name}:{column}", question, with_exposure(name, by=rest)
    for pair in study.interactions:
        others = tuple(other for other in study.interactions if other != pair)
        question = f"Do the effects of {pair[0]} and {pair[1]} do other than multiply?"
        yield ":".join(pair), question, study.replace(interactions=others)
    for name, groups in study.time_scales.items():
        for column in groups.by:
            rest = tuple(other for other in groups.by if other != column)
            simpler = study.replace(**{name: groups.replace(by=rest)})
            yield f"{name}:{column}", f"Does the effect of {name} differ by {column}?", simpler


MAX_EFFECTS = 50_000
MAX_TERMS = 5_000
# Each term without an event needs a search of its own for its one limit, and that is slow.
MAX_TERMS_BEYOND_EVENTS = 1_000

_CURE = (
    "Windows and groups multiply with event types, separate doses, levels, the values under by, "
    "and each other in an interaction. Use fewer of these, or a curve in place of many groups."
)


def require_few_effects(study: Study, series: CaseSeries) -> None:
    """Every combination has a row in the results, whether or not anyone was observed in it."""

    def subgroups(columns: Iterable[str]) -> int:
        return math.prod(len(series.covariates[name].labels) or 1 for name in set(columns))

    def windows(name: str) -> int:
        exposure = study.exposures[name]
        count = max(map(len, exposure.window_sets))
        if exposure.level:
            values = len(series.exposure_levels[name].labels) or 1
            count += len(exposure.risk_window_names) * (values - 1)
        if exposure.doses == "shared":
            return count
        return count * max(int(series.exposures[name].dose.max(initial=1)), len(exposure.start))

    parts = Counter({name: subgroups(scale.by) for name, scale in study.time_scales.items()})
    for name, groups in study.time_groups.items():
        parts[name] *= groups.count
    for names in (*((name,) for name in study.exposures), *study.interactions):
        by = [column for name in names for column in study.exposures[name].by]
        parts[" with ".join(names)] += math.prod(map(windows, names)) * subgroups(by)
    parts.update({name: len(quantity.lags) for name, quantity in study.quantities.items()})
    types = len(series.types) if study.typed else 1
    if types * parts.total() > MAX_EFFECTS:
        ((largest, count),) = parts.most_common(1)
        raise SccsError(
            f"The study asks for {types * parts.total():,} effects, and the limit is "
            f"{MAX_EFFECTS:,}. Of these, {types * count:,} are of {largest}. {_CURE}"
        )


def require_few_terms(study: Study, cells: Cells) -> None:
    terms = count_terms(study, cells, at_least=MAX_TERMS_BEYOND_EVENTS)
    if terms > MAX_TERMS:
        raise SccsError(f"The model has {terms:,} terms, and the limit is {MAX_TERMS:,}. {_CURE}")
    if terms > MAX_TERMS_BEYOND_EVENTS and terms > cells.events.sum():
        raise SccsError(
            f"The model has {terms:,} terms, and the data have fewer events than that. The limit "
            f"is then {MAX_TERMS_BEYOND_EVENTS:,} terms. {_CURE}"
        )


def count_terms(study: Study, cells: Cells, at_least: int = 0) -> int:
    """The columns of the study's widest design. It may be 0 for no more than `at_least`."""
    alone = ("separate", "type_exposure_age") if study.types_fitted_alone else ("separate",)
    model = [model for model in study.models if model not in alone][-1]
    # Each term, with the number of columns that one combination of its levels has.
    blocks = [(term, 1) for term in terms_of(study, model)]
    blocks += [
        (Term((), time_factors_by(study, scale, model)), curve.size)
        for scale, curve in study.time_curves.items()
        if curve.is_regression
    ]
    by_type = Term((), (EVENT_TYPE,) if exposure_by_type(model) else ())
    blocks += [(by_type, len(quantity.lags)) for quantity in study.quantities.values()]
    highest = {key: int(levels.max(initial=0)) for key, levels in cells.levels.items()}
    # Counting the combinations that occur is slow in a large study, so a bound comes first.
    bound = sum(
        width * math.prod(highest[key] + 1 for key in term.factors) for term, width in blocks
    )
    if bound <= at_least:
        return 0
    return sum(width * _combinations(term, cells) for term, width in blocks)


def _combinations(term: Term, cells: Cells) -> int:
    if not term.factors:
        return 1
    active = term.active(cells)
    return len(distinct_rows([cells.levels[key][active] for key in term.factors])[1])
