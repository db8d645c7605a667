"""The concatenated intervals, as a table that R, Stata or SAS can refit."""

import re

import numpy as np
import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Intervals, cut
from sccs_core.design.exposure_factor import DrugMix
from sccs_core.design.factors import (
    EVENT_TYPE,
    OTHER_DRUGS,
    carriers,
    covariate_key,
    dose_key,
    factors_of,
    level_key,
    quantity_factors,
    window_key,
    with_doses_apart,
)
from sccs_core.methods.solvers.solution import drug_terms
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import BASELINE

_MAX_NAME_LENGTH = 28


def interval_table(data: AnalysisData) -> pd.DataFrame:
    """Patient-level data: one row for each stretch of a stratum's time with constant levels."""
    study, series = data.study, data.series
    factors = factors_of(study, series)
    intervals = with_doses_apart(cut(series, factors), study)
    levels, periods = intervals.levels, series.periods[intervals.period]

    def named(key: str, labels: tuple[str, ...]) -> "pd.Categorical[str]":
        return pd.Categorical.from_codes(levels[key], pd.Index(labels, dtype=str))

    columns: list[tuple[str, object]] = [
        ("case_id", series.identifiers[periods.person]),
        ("indiv2", periods.stratum + 1),
        ("event_type", named(EVENT_TYPE, series.types)),
        *_time_columns(intervals, study.unit),
        ("events", intervals.events),
        *((name, levels[name] + 1) for name in study.time_groups),
    ]
    for name, exposure in study.exposures.items():
        by_carrier = {name: (name, exposure.window_names)}
        if exposure.windows_add:
            pairs = zip(carriers(name, exposure), exposure.window_names, strict=True)
            by_carrier = {carrier: (f"{name}_{window}", (window,)) for carrier, window in pairs}
        for carrier, (column, windows) in by_carrier.items():
            columns.append((column, named(window_key(carrier), (BASELINE, *windows))))
            if exposure.doses == "separate":
                columns.append((f"{column}_dose", levels[dose_key(carrier)]))
            if exposure.level:
                labels = ("", *series.exposure_levels[name].labels)
                columns.append((f"{column}_level", named(level_key(carrier), labels)))
    for name, quantity in study.quantities.items():
        lagged = quantity_factors(study, name, series).items()
        for lag, (key, factor) in zip(quantity.lags, lagged, strict=True):
            columns.append((f"{name}_lag{lag}".replace("-", "minus"), factor.values[levels[key]]))
    if isinstance(mix := factors.get(OTHER_DRUGS), DrugMix):
        terms = np.array([f"{concept}:{window}" for concept, _, window in drug_terms(data)])
        sets = np.split(mix.terms.indices, mix.terms.indptr[1:-1])
        active = np.array([" ".join(terms[indices]) for indices in sets], dtype=object)
        columns.append((OTHER_DRUGS, active[levels[OTHER_DRUGS]]))
    for name in study.model_covariates:
        columns.append((name, named(covariate_key(name), series.covariates[name].labels)))
    table: dict[str, object] = {}
    for name, values in columns:
        table[_variable_name(name, list(table))] = values
    return pd.DataFrame(table)


def _time_columns(intervals: Intervals, unit: TimeUnit) -> list[tuple[str, object]]:
    """In real days, and then also in the data's own unit if that is coarser."""
    first, stop = (
        np.round(step * unit.days).astype(np.int64)
        for step in (intervals.first, intervals.last + 1)
    )
    # Months keep their fractions of a day, so that a refit gives the same estimates.
    days = intervals.days * unit.days
    columns: dict[str, object] = {"first_day": first, "last_day": stop - 1}
    columns |= {"days": days, "log_days": np.log(days)}
    if intervals.background is not None:
        # Time at a rate of 0 gets no offset, so that a refit passes over it.
        weight = np.where(intervals.background, days * intervals.background, np.nan)
        columns |= {"background_rate": intervals.background, "log_weight": np.log(weight)}
    columns |= {f"first_{unit.noun}": intervals.first, f"last_{unit.noun}": intervals.last}
    return list(columns.items())


def _variable_name(name: str, taken: list[str]) -> str:
    """A name that all three languages accept."""
    stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]+", "_", name))[:_MAX_NAME_LENGTH]
    used = {other.lower() for other in taken}
    candidates = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(used) + 2))
    return next(candidate for candidate in candidates if candidate.lower() not in used)
