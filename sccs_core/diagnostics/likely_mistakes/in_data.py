"""Likely mistakes that show in the observed time."""

from collections.abc import Iterator

import numpy as np

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.factors import window_key, window_level
from sccs_core.design.model_terms import count_terms
from sccs_core.text import listed

MANY_TERMS, FEW_EVENTS_A_TERM = 300, 5
_MAX_WINDOWS_NAMED = 10


def mistakes_in_data(data: AnalysisData) -> Iterator[str]:
    for name in data.study.time_groups:
        if len(np.unique(data.cells.levels[name])) == 1:
            yield idle_warning(name)
    if not data.cells.count:
        yield "No case is left to analyse. The attrition shows at which step they were lost."
        return
    for name in data.study.exposures:
        yield from _of_exposure(data, name)
    terms = count_terms(data.study, data.cells, at_least=MANY_TERMS)
    if terms > MANY_TERMS and len(data.series.events) < FEW_EVENTS_A_TERM * terms:
        yield (
            f"The model has {terms:,} terms, and few events for each. Many will have no estimate, "
            "and the fit can take hours. Use fewer groups, or a curve in their place."
        )


def idle_warning(name: str) -> str:
    return (
        f"All observed time falls into one {name} group, so the model does not allow for it. "
        "Check the cuts and their unit."
    )


def _of_exposure(data: AnalysisData, name: str) -> Iterator[str]:
    cells, exposure = data.cells, data.study.exposures[name]
    if not len(data.series.exposures[name]):
        source = _source(data, name)
        yield f"No case has a record of {name}, so its effect cannot be estimated. Check {source}."
        return
    # This model leaves out the doses after an event, so its windows tell when the events fell.
    if data.study.method.contract.stops_at_first_event:
        return
    exposed = cells.levels[window_key(name)] > 0
    if not exposed.any():
        yield (
            f"Cases have records of {name}, but none was observed in any of its windows. Check "
            "that its days are on the same scale as those of observation, and the study's dates."
        )
        return
    if not (cells.strata_in(exposed) & cells.strata_in(~exposed)).any():
        yield (
            f"No case was observed both in a window of {name} and at baseline, so there is nothing "
            "to compare with. Shorten the windows, or observe for longer."
        )
    in_use = {key for label in data.series.types for key in exposure.windows_of(label)}
    empty = []
    for window in filter(in_use.__contains__, exposure.window_names):
        carrier, level = window_level(name, exposure, window)
        if not cells.where({window_key(carrier): level}).any():
            empty.append(repr(window))
    if empty:
        rest = len(empty) - _MAX_WINDOWS_NAMED
        named = listed([*empty[:_MAX_WINDOWS_NAMED], *([f"{rest} more"] if rest > 0 else [])], "or")
        yield (
            f"No case was observed in the window {named} of {name}. Check its days against the "
            "observation periods, and whether another dose's windows take them all."
        )


def _source(data: AnalysisData, name: str) -> str:
    exposure = data.study.exposures[name]
    if exposure.ids:
        return "its cohorts" if exposure.cohorts else "its concepts"
    return "its codes" if exposure.codes else f"exposures.{name}.start"
