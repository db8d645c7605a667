"""Event-dependent observation: from a case series to the weights that the standard solver takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, run_starts
from sccs_core.design.analysis_data import Learnt
from sccs_core.design.cells import Cells, Factor, cut, tabulate_intervals
from sccs_core.errors import SccsError
from sccs_core.matrices import Matrix
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.event_dependent.end_mixture import MIXTURES, Ends
from sccs_core.models.event_dependent.end_model import (
    EndModel,
    EndStatus,
    MixtureFit,
    fit_end_model,
)
from sccs_core.models.event_dependent.end_weights import interval_weights
from sccs_core.sources.series import CaseSeries
from sccs_core.study.units import TimeUnit

END_REASONS: dict[EndStatus, str] = {
    "ok": "",
    "ends_at_event": (
        "Every early end is within a day of the event, as when the event is death, so there is no "
        "time from event to end to model. Use event-dependent exposure, with planned ends."
    ),
    "too_few_ends": (
        "A group of cases has no early end, or no more cases than its model has parameters. "
        "Merge the covariate's groups, or drop the covariate or the regressions."
    ),
    "no_mixture": "None of the four models for the end of observation has a proper maximum.",
    "weights_not_integrable": (
        "The chosen model for the end of observation gives weights that are too sharp to integrate."
    ),
}


@dataclass(frozen=True)
class EndWeighting:
    cells: Cells
    """With days as observed, for counts and for the design."""
    weights: sparse.csr_array
    """In place of `cells.days`. NaN for a type whose model is not `ok`."""
    models: Mapping[int, EndModel]
    """For each event type that has cases."""
    event_type: Ints
    """Of each stratum."""
    learnt: Learnt
    """The models and each interval's weight, from which `weigh_by_end` rebuilds the whole."""

    @property
    def status(self) -> EndStatus:
        return next((model.status for model in self.models.values() if model.status != "ok"), "ok")

    def fit(self, design: Matrix, firth: bool = False) -> ConditionalFit | None:
        """None unless the status is `ok`. Its standard errors take the weights as known."""
        if self.status != "ok":
            return None
        return ConditionalFit(self.weights, self.cells.events, design, firth)

    def subset(self, fixed: Mapping[str, int]) -> Self:
        """The cases with these levels of factors that do not change within a case."""
        cells = self.cells.where(fixed)
        rows = np.flatnonzero(self.cells.strata_in(cells))
        event_type = self.event_type[rows]
        models = {code: self.models[code] for code in np.unique(event_type).tolist()}
        weights = self.weights[rows][:, np.flatnonzero(cells)]
        return type(self)(self.cells.subset(fixed), weights, models, event_type, self.learnt)


def weigh_by_end(
    series: CaseSeries,
    factors: Mapping[str, Factor],
    ended_early: Bools,
    by: Sequence[Ints] = (),
    regress: bool = False,
    start: Floats | None = None,
    learnt: Learnt | None = None,
) -> EndWeighting:
    """`ended_early` and the codes in `by` have one value for each period.

    Each event type chooses its own mixture, which has its own parameters for each combination of
    the codes. A condition that only some types miss is their status, and not an error.
    """
    _require_weighable(series, regress)
    series = with_time_after_events(series)
    periods, event_type = series.periods, series.events.type
    ends = Ends(periods.start, series.events.day, periods.end, ended_early.astype(bool))
    intervals = cut(series, factors)
    weights = learnt["weights"] if learnt else intervals.days.astype(float)
    arrays, models = {"weights": weights}, {}
    for code in np.unique(event_type).tolist():
        cases = np.flatnonzero(event_type == code)
        group, _ = distinct_rows([column[cases] for column in (event_type, *by)])
        if learnt:
            model = _from_arrays(learnt, code, ends[cases], group)
        else:
            model = fit_end_model(ends[cases], group, regress, start)
            rows = event_type[intervals.period] == code
            if model.chosen:
                case = np.searchsorted(cases, intervals.period[rows])
                days = intervals.first[rows], intervals.last[rows]
                try:
                    weights[rows] = interval_weights(model.chosen, model.ends, group, case, *days)
                except NotConvergedError:
                    model = replace(model, status="weights_not_integrable")
            if model.status != "ok":
                weights[rows] = np.nan
        models[code] = model
        arrays |= _to_arrays(model, code)
    cells = tabulate_intervals(series, intervals)
    weighted = tabulate_intervals(series, intervals, weights)
    weighting = EndWeighting(cells, weighted.days, models, event_type, arrays)
    if models and not any(model.mixtures for model in models.values()):
        raise SccsError(
            TimeUnit(series.clock.unit).words(END_REASONS[weighting.status])
            or "No observation ended early, so there is nothing to adjust for. Check which cases "
            "are marked as ending early, or use the standard model."
        )
    return weighting


def _to_arrays(model: EndModel, code: int) -> Learnt:
    return {
        f"status_{code}": np.array(model.status),
        f"parameters_{code}": np.array([fit.parameters for fit in model.mixtures]),
        f"log_likelihoods_{code}": np.array([fit.log_likelihood for fit in model.mixtures]),
    }


def _from_arrays(learnt: Learnt, code: int, ends: Ends, group: Ints) -> EndModel:
    parameters, log_likelihoods = learnt[f"parameters_{code}"], learnt[f"log_likelihoods_{code}"]
    fits = tuple(map(MixtureFit, MIXTURES, parameters, log_likelihoods.tolist()))
    return EndModel(learnt[f"status_{code}"].item(), ends, group, fits)


def mixture_table(model: EndModel) -> pd.DataFrame:
    """One row for each mixture. One without a proper maximum has no numbers."""
    chosen = model.chosen
    rows = [
        (fit.mixture.name, fit.parameters.size, fit.log_likelihood, fit.aic, fit is chosen)
        for fit in model.mixtures
    ]
    return pd.DataFrame(rows, columns=["mixture", "parameters", "log_likelihood", "aic", "chosen"])


def time_to_end_table(model: EndModel, unit: TimeUnit = TimeUnit.DAYS) -> pd.DataFrame:
    """Early ends in bands of days since the event: as observed, and as each mixture expects."""
    tables = []
    for fit in model.mixtures:
        if fit.converged:
            columns = {
                "mixture": fit.mixture.name,
                "chosen": fit is model.chosen,
                **model.time_to_end(fit),
            }
            bands = pd.DataFrame(columns)
            bands["first_day"] = (bands["first_day"] - 1).map(unit.in_days) + 1
            for name in ("last_day", "person_days"):
                bands[name] = bands[name].map(unit.in_days)
            tables.append(bands)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def with_time_after_events(series: CaseSeries) -> CaseSeries:
    """Observation that ends on the day of an event gains a day."""
    end = series.periods.end.copy()
    np.maximum.at(end, series.events.period, series.events.day + 1)
    return replace(series, periods=replace(series.periods, end=end))


def _require_weighable(series: CaseSeries, regress: bool) -> None:
    periods, events = series.periods, series.events
    if not (
        np.array_equal(events.period, np.arange(len(periods)))
        and run_starts(periods.stratum).all()
        and len(distinct_rows([periods.person, events.type])[1]) == len(periods)
    ):
        raise SccsError(
            "Event-dependent observation needs one event and one observation period for each "
            "case. Keep first events only, and do not pool a person's periods."
        )
    earliest = int(regress)
    if (periods.start < earliest).any():
        raise SccsError(
            "The models for the end of observation take logarithms of age, and some observation "
            + TimeUnit(series.clock.unit).words(
                f"starts before day {earliest}. Count days from birth, with the first as day 1."
            )
        )
