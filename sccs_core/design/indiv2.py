"""The concatenated design for several event types: one stratum for each case and type."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows, matching
from sccs_core.sources.series import CaseSeries, Covariate

# No column can have an empty name, so no covariate of the user's has this one.
TYPE_COVARIATE = ""


def concatenate_types(series: CaseSeries) -> CaseSeries:
    """Each type's own case series, one after the other, with the type as a fixed covariate."""
    events = series.events
    stratum = series.periods.stratum[events.period]
    _, first_event = distinct_rows([events.type, stratum])
    indiv2, rows = matching(series.periods.stratum, stratum[first_event])
    # With one type the cases usually stay as they are, and a copy of millions would double them.
    stacked = series if np.array_equal(rows, np.arange(len(series.periods))) else series.take(rows)
    types = events.type[first_event][indiv2]
    return replace(
        stacked,
        periods=replace(stacked.periods, stratum=indiv2),
        events=stacked.events[stacked.events.type == types[stacked.events.period]],
        covariates={**stacked.covariates, TYPE_COVARIATE: Covariate(types, series.types)},
    )


def type_of_period(concatenated: CaseSeries) -> Ints:
    return concatenated.covariates[TYPE_COVARIATE].codes


def of_one_type(concatenated: CaseSeries, event_type: int) -> CaseSeries:
    return concatenated.take(np.flatnonzero(type_of_period(concatenated) == event_type))
