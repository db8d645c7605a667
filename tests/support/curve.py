"""What the tests of the curve models share."""

from dataclasses import replace

from sccs_core import SCCS
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.factors import factors_of, window_key
from sccs_core.design.model_design import Design
from sccs_core.design.model_terms import Term
from support import COLUMNS, RISK

VAX = window_key("vax")
STEPS = Term((VAX,), ())


def formatted(table, exposures=RISK, columns=COLUMNS, **settings):
    return SCCS(table, columns=columns, exposures=exposures, **settings)._data


def prepared(data, terms=(STEPS,), curve=None, series=None):
    """The follow-up and the design of a study, or of another series with its factors."""
    data = replace(data, series=series or data.series)
    follow_up, cells = follow_up_of(data.series, factors_of(data.study, data.series), curve)
    return follow_up, Design(terms, cells)


def drawn_days(rates, rng):
    """For each row of daily rates, the index of one day."""
    accrued = rates.cumsum(axis=1)
    return (accrued < rng.random((len(rates), 1)) * accrued[:, -1:]).sum(axis=1)
