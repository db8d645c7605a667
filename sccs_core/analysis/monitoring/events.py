"""The events that the data hold on the day of a look, each with its window and its weight.

A person's days close at the first look by which the windows of all their doses so far have ended,
and the lag has passed. Closed days are a stratum for good, labelled by the doses up to that look.
A later dose opens another stratum. Were it pooled with the first, its events would get a weight
from days on which they are known not to have happened, and it could take back a counted event.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.design.cells import cut
from sccs_core.design.factors import factors_of, window_key
from sccs_core.estimation.formatting import usable_data
from sccs_core.prepare.cases import take_steps
from sccs_core.prepare.step import Step
from sccs_core.prepare.steps import steps_of
from sccs_core.prepare.steps.observation import risk_interval
from sccs_core.prepare.steps.people import exposed_to
from sccs_core.sources.background_table import require_rates
from sccs_core.sources.records import Attrition, Records
from sccs_core.sources.series import MAX_DAY, CaseSeries, Covariate
from sccs_core.study.schema import Study
from sccs_core.study.sections.monitoring import monitored_windows

Side = Literal["risk", "control", "other"]
# No column's name starts with a space, so no covariate of the user's has this one.
_CLOSED = " closed"


class SeenEvent(NamedTuple):
    """Patient-level data."""

    person: str
    day: int
    """On the calendar, or the data's own number."""
    window: Side
    z: float
    """Its stratum's control weight over its risk weight, or 0 if either has no time."""
    is_closed: bool


def events_as_of(records: Records, study: Study, look_days: Sequence[int]) -> list[SeenEvent]:
    """The events within the windows. The last of `look_days` is this look's, after the earlier."""
    closing = Step(lambda _: True, partial(_in_closed_strata, look_days), lambda _: "")
    # Someone without time at risk is left out anyway, and their counted events must still be found.
    earlier = [
        step for step in steps_of(study) if step not in (risk_interval.STEP, exposed_to.STEP)
    ]
    attrition = Attrition(study.unit)
    attrition.after("In the extract", records)
    series = take_steps(records, [*earlier, closing, risk_interval.STEP], study, attrition).cases()
    if not len(series.events):
        return []
    series = usable_data(study, series, attrition)
    require_rates(series, study)
    return list(_with_weights(series, study))


def _in_closed_strata(
    look_days: Sequence[int], records: Records, study: Study, attrition: Attrition
) -> Records:
    """A stratum for the days that each look closed, and one for those that are still open."""
    assert study.population.risk_interval is not None
    name, records = study.population.risk_interval.exposure, records.cases()
    parts = [np.zeros((5, 0), dtype=np.int64)]
    closed_until = np.full(len(records.periods), -MAX_DAY)

    def add(chosen: Bools, last: Ints | int, day: int, is_closed: bool) -> None:
        columns = np.broadcast_arrays(
            np.arange(len(chosen)), closed_until + 1, last, day, is_closed
        )
        parts.append(np.array(columns)[:, chosen])

    for day in look_days:
        end = _end_of_windows(records, study, day)
        closes = (closed_until < end) & (end + lag_in_steps(study) <= day)
        add(closes, end, day, is_closed=True)
        closed_until = np.where(closes, end, closed_until)
    add(closed_until < end, look_days[-1], look_days[-1], is_closed=False)

    period, first, last, day_of_look, is_closed = np.hstack(parts)
    _, stratum = np.unique([records.periods.stratum[period], first], axis=1, return_inverse=True)
    order = np.argsort(stratum, kind="stable")
    records = records.take(period[order])
    doses, origin = records.exposures[name], records.periods.origin
    records = replace(
        records,
        periods=replace(records.periods, stratum=stratum[order]),
        exposures={name: doses[doses.start <= (day_of_look[order] - origin)[doses.period]]},
        covariates={_CLOSED: Covariate(is_closed[order], ("no", "yes"))},
    )
    step = "Up to the day of the look"
    return attrition.after(step, records.between(first[order] - origin, last[order] - origin))


def lag_in_steps(study: Study) -> int:
    assert study.monitoring is not None
    return math.ceil(study.monitoring.lag / study.unit.days)


def _end_of_windows(records: Records, study: Study, day: int) -> Ints:
    """For each period, the last risk or control day of its stratum's doses up to this day.

    Those are the planned days. In a growing extract, observation can end just because the data do.
    """
    interval, periods = study.population.risk_interval, records.periods
    assert interval is not None
    doses = records.exposures[interval.exposure]
    date = doses.start + periods.origin[doses.period]
    period, date = doses.period[date <= day], date[date <= day]
    first, last = periods.first_in_stratum(period, date), -periods.first_in_stratum(period, -date)
    risk, control = monitored_windows(study)
    with_control = first if interval.control_of == "first" else last
    control_end = with_control + max(window.last.offset for window in control)
    return np.where(first < MAX_DAY, np.maximum(last + risk.last.offset, control_end), -MAX_DAY)


def _with_weights(series: CaseSeries, study: Study) -> Iterator[SeenEvent]:
    assert study.population.risk_interval is not None
    name = study.population.risk_interval.exposure
    exposure, key = study.exposures[name], window_key(name)
    pooled = study.with_exposures(doses="shared", by=(), level=None)
    intervals = cut(series, {key: factors_of(pooled, series)[key]})
    level, risk_level = (
        intervals.levels[key],
        exposure.window_names.index(exposure.risk_window_names[0]),
    )
    in_risk, in_control = level == risk_level + 1, level == 0
    periods, events = series.periods, series.events
    risk, control = (
        np.bincount(periods.stratum[intervals.period], intervals.weights * side)
        for side in (in_risk, in_control)
    )
    z = np.divide(control, risk, out=np.zeros_like(risk), where=risk > 0)
    for period, day, interval in zip(events.period, events.day, intervals.of_event, strict=True):
        yield SeenEvent(
            person=str(series.identifiers[periods.person[period]]),
            day=int(periods.origin[period] + day),
            window="risk" if in_risk[interval] else "control" if in_control[interval] else "other",
            # Sums of the same rates in another order must give the same weight.
            z=float(f"{z[periods.stratum[period]]:.12g}"),
            is_closed=bool(series.covariates[_CLOSED].codes[period]),
        )
