"""The last steps of the attrition: what the study's model cannot use."""

import numpy as np

from sccs_core.design.factors import quantity_factors
from sccs_core.design.quantities import measured_time
from sccs_core.errors import SccsError
from sccs_core.methods.end_weighting import with_time_after_events
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.text import counted, listed


def usable_data(study: Study, series: CaseSeries, attrition: Attrition) -> CaseSeries:
    if study.method.contract.needs_planned_end:
        _require_time_after_events(series)
    if study.method.kind == "from_exposure":
        _require_one_dose(series)
    for name in study.quantities:
        series = _measured(study, name, series, attrition)
    return series


def _require_time_after_events(series: CaseSeries) -> None:
    events = series.events
    if (events.day == series.periods.end[events.period]).sum() > max(len(events) / 2, 1):
        raise SccsError(
            "Most cases are observed until the day of their event, so data.columns.end is not the "
            "planned end. Name a column with the end that was planned for each case."
        )


def _require_one_dose(series: CaseSeries) -> None:
    (episodes,) = series.strata_holding(series.events.period).exposures.values()
    if several := int((np.bincount(episodes.period) > 1).sum()):
        raise SccsError(
            "method from_exposure takes one dose, and there are more for "
            f"{counted(several, 'case')}. Use method: event_dependent_exposure."
        )


def _measured(study: Study, name: str, series: CaseSeries, attrition: Attrition) -> CaseSeries:
    quantity, cases = study.quantities[name], series.strata_holding(series.events.period)
    factors = quantity_factors(name, quantity, series).values()
    if quantity.when_missing == "skip":
        if len(cases.periods) < len(series.periods):
            attrition.after("People with an event", cases)
        return attrition.after(f"Days with a value of {name}", measured_time(cases, factors))
    weighted = study.method.kind == "event_dependent_observation"
    cases = with_time_after_events(cases) if weighted else cases
    if _days(measured_time(cases, factors)) < _days(cases):
        needed = ["all of observation"]
        needed += ["the lags before it"] * (max(quantity.lags) > 0)
        needed += ["the negative lags after it"] * (min(quantity.lags) < 0)
        needed += ["the day after an event on the last day, which this method adds"] * weighted
        can_skip = study.method.kind in ("standard", "from_exposure")
        raise SccsError(
            f"{quantity.file}: {name} has no value for some of the cases' observed days. Give "
            f"values for {listed(needed)}"
            + f", or set quantities.{name}.when_missing: skip" * can_skip
            + "."
        )
    return series


def _days(series: CaseSeries) -> int:
    return int((series.periods.end - series.periods.start + 1).sum())
