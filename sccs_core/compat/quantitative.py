"""Quantitative exposures: `quantsccs`."""

from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints
from sccs_core.compat.cases import RCases
from sccs_core.compat.columns import refuse, values_of
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.formula_design import FormulaDesign, columns_used
from sccs_core.compat.model_matrix import as_matrix, model_columns
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.design.cells import tabulate
from sccs_core.errors import SccsError
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.sources.series import CaseSeries, Events, Periods


class QuantitativeSCCS(StandardSCCS):
    """The result of `quantsccs`. It has all that a `StandardSCCS` has.

    Examples
    --------
    This goes on from the example of `quantsccs`.

    >>> result.loglik == result.llf
    True
    """

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates. It is the same as `SCCSResult.llf`."""
        return self.llf


def quantsccs(
    formula: str, indiv: Any, event: Any, data: pd.DataFrame | None = None
) -> QuantitativeSCCS:
    """Fit the effect of an exposure that has a value at all times, such as temperature.

    Each row of the data is one unit of a person's time, and all units must be equally long.
    People without an event carry no information, and are left out.

    Parameters
    ----------
    formula : str
        The model, as in `standardsccs`, like ``"event ~ temperature + factor(month)"``. Every
        name on its right is a column of `data`. A column of numbers gets one slope, unless it
        stands in ``factor()``.
    indiv : column
        The person's identifier.
    event : column
        The number of events in the unit, which may be above 1.
    data : pandas.DataFrame
        The units of time. It is required.

    Returns
    -------
    QuantitativeSCCS
        The fit, with 95% Wald limits. A slope's relative incidence is for a rise of 1. In its
        table, `person_days` counts units.

    Raises
    ------
    SccsError
        If the formula cannot be read or has no terms, a column is unknown, a value is missing or
        infinite, or `event` is not a count or is 0 in every row.

    Warns
    -----
    SccsWarning
        If a term has no estimate, or is left out as redundant.

    Examples
    --------
    The number of events doubles with each degree.

    >>> import pandas as pd
    >>> from sccs_core.compat import quantsccs
    >>> weeks = pd.DataFrame({
    ...     "person": [1, 1, 1, 2, 2],
    ...     "temperature": [20, 21, 22, 15, 16],
    ...     "attacks": [1, 2, 4, 1, 2],
    ... })
    >>> result = quantsccs("event ~ temperature", indiv="person", event="attacks", data=weeks)
    >>> result.tidy()[["term", "ri"]].round(2)
              term   ri
    0  temperature  2.0
    """
    terms = parse_formula(formula)
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise SccsError("data must be a DataFrame with at least one row.")
    used = columns_used(terms)
    if not used:
        raise SccsError("The formula has no terms. Write it like 'event ~ temperature'.")
    for name in used:
        infinite = values_of(name, data, "formula").isin([np.inf, -np.inf]).to_numpy()
        refuse(infinite, f"{name} is infinite", "Correct it, or leave those rows out")
    cases = _rows_as_days(indiv, _counts(event, data), used, data)
    design = FormulaDesign.of(cases, terms, data)
    cells = tabulate(design.series, design.factors)
    columns = model_columns(terms, design.levels(cells), cells)
    fit = ConditionalFit(cells.days, cells.events, as_matrix(columns, cells))
    result = QuantitativeSCCS._of(RTerms(fit, cells, columns, cases), [fit], level=0.95)
    warn_of_gaps(result, used, columns)
    return result


def _counts(event: Any, data: pd.DataFrame) -> Ints:
    numbers = pd.to_numeric(values_of(event, data, "event"), errors="coerce")
    counts = numbers.to_numpy(dtype=float, na_value=np.nan)
    faulty = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
    refuse(faulty, "event is not a count", "Give a whole number from 0")
    if not counts.any():
        raise SccsError("event is 0 in every row. Check that it names the column of counts.")
    return counts.astype(np.int64)


def _rows_as_days(indiv: Any, counts: Ints, exposures: list[str], data: pd.DataFrame) -> RCases:
    """Each row of someone with an event is a period of one day, in that person's stratum."""
    codes, identifiers = pd.factorize(values_of(indiv, data, "indiv"), sort=True)
    refuse(codes < 0, "indiv is missing", "Fill it in, or leave those rows out")
    rows = np.argsort(codes, kind="stable")
    rows = rows[np.bincount(codes, counts)[codes[rows]] > 0]
    person, period = codes[rows].astype(np.int64), np.arange(len(rows))
    day, of_event = np.zeros_like(period), np.repeat(period, counts[rows])
    series = CaseSeries(
        Periods(person, person, day, day, day),
        Events(of_event, day[of_event], np.zeros_like(of_event)),
        {},
        np.asarray(identifiers),
    )
    return RCases(series, {}, dict.fromkeys(exposures, 0), rows, period)
