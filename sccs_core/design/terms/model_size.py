"""How large a model is, found before it is built. One that could not be fitted is refused."""

import math
from collections import Counter
from collections.abc import Iterable

from sccs_core.arrays import distinct_rows
from sccs_core.design.cells import Cells
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.terms.indicators import Term
from sccs_core.design.terms.model_terms import exposure_by_type, terms_of, time_factors_by
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import ModelName, Study

MAX_EFFECTS = 50_000
MAX_TERMS = 5_000
# Each term without an event needs a search of its own for its one limit, and that is slow.
MAX_TERMS_BEYOND_EVENTS = 1_000

_CURE = (
    "Windows and groups multiply with event types, separate doses, the values under by, and each "
    "other in an interaction. Use fewer of these, or a curve in place of many groups."
)


def require_few_effects(study: Study, series: CaseSeries) -> None:
    """Every combination has a row in the results, whether or not anyone was observed in it."""

    def subgroups(columns: Iterable[str]) -> int:
        return math.prod(len(series.covariates[name].labels) or 1 for name in set(columns))

    def windows(name: str) -> int:
        exposure = study.exposures[name]
        count = max(map(len, (exposure.windows, *exposure.windows_by_type.values())))
        if exposure.doses == "shared":
            return count
        return count * max(int(series.exposures[name].dose.max(initial=1)), len(exposure.start))

    effects = {
        name: groups.count * subgroups(groups.by) for name, groups in study.time_groups.items()
    }
    effects |= {name: subgroups(study.time_scales[name].by) for name in study.time_curves}
    parts = Counter(effects)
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
    blocks = _blocks(study, model)
    highest = {key: int(levels.max(initial=0)) for key, levels in cells.levels.items()}
    # Counting the combinations that occur is slow in a large study, so a bound comes first.
    bound = sum(
        width * math.prod(highest[key] + 1 for key in term.factors) for term, width in blocks
    )
    if bound <= at_least:
        return 0
    return sum(width * _combinations(term, cells) for term, width in blocks)


def _blocks(study: Study, model: ModelName) -> list[tuple[Term, int]]:
    """Each term, with the number of columns that one combination of its levels has."""
    blocks = [(term, 1) for term in terms_of(study, model)]
    blocks += [
        (Term((), time_factors_by(study, scale, model)), curve.size)
        for scale, curve in study.time_curves.items()
        if curve.is_regression
    ]
    by_type = Term((), (EVENT_TYPE,) if exposure_by_type(model) else ())
    return blocks + [(by_type, len(quantity.lags)) for quantity in study.quantities.values()]


def _combinations(term: Term, cells: Cells) -> int:
    if not term.factors:
        return 1
    active = term.active(cells)
    return len(distinct_rows([cells.levels[key][active] for key in term.factors])[1])
