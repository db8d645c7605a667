"""`risk_interval`: only an exposure's windows and control windows are observed."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Ints, join_spans
from sccs_core.prepare.step import Attrition, Records, Step, Study, observed_windows
from sccs_core.sources.series import MAX_DAY, CaseSeries
from sccs_core.study.sections.population import RiskInterval
from sccs_core.text import listed
from sccs_core.wording.names import named
from sccs_core.wording.words import window_days


def has_control(series: CaseSeries, interval: RiskInterval) -> Bools:
    """Which episodes have the control windows. The first or last need not be observed itself."""
    episodes, periods = series.exposures[interval.exposure], series.periods
    if interval.control_of == "each":
        return np.ones(len(episodes), dtype=bool)
    date = episodes.start + periods.origin[episodes.period]
    order = date if interval.control_of == "first" else -date
    return order == periods.first_in_stratum(episodes.period, order)[episodes.period]


def _cut_short_on(series: CaseSeries, study: Study, interval: RiskInterval) -> Ints:
    """Only the intervals of the doses that were given within observation count."""
    periods, episodes = series.periods, series.exposures[interval.exposure]
    exposure, controlled = study.exposures[interval.exposure], has_control(series, interval)
    end = -periods.first_in_stratum(np.arange(len(periods)), -periods.end)
    is_given, due = episodes.start <= end[episodes.period], np.full(len(episodes), -MAX_DAY)
    for window in (*exposure.windows.values(), *interval.control):
        _, last = episodes.window_days(window, periods, exposure.clip_at_end)
        has_window = controlled if window in interval.control else True
        # An open window runs to the end of observation, so any end cuts it short.
        last = np.full_like(last, MAX_DAY) if window.last.anchor == "open" else last
        due = np.where(is_given & has_window, np.maximum(due, last), due)
    return np.where(end < -periods.first_in_stratum(episodes.period, -due), end, MAX_DAY)


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    interval = study.population.risk_interval
    assert interval is not None
    name = interval.exposure
    windows = observed_windows(records, study, name, study.exposures[name].windows.values())
    control = observed_windows(
        records, study, name, interval.control, has_control(records, interval)
    )
    period, first, last = join_spans(*np.hstack([windows, control]))
    records = replace(records, cut_short_on=_cut_short_on(records, study, interval))
    step = f"Within the windows and control windows of {interval.exposure}"
    return attrition.after(step, records.take(period).between(first, last))


def _sentence(study: Study) -> str:
    interval = study.population.risk_interval
    assert interval is not None
    control = listed([window_days(window, study.unit) for window in interval.control])
    origin = named(study, "exposure", interval.exposure)
    if interval.control_of != "each":
        origin = f"each case's {interval.control_of} dose of {origin}"
    sentence = (
        f"The baseline was the control interval, {control}, counted from {origin}. Time outside "
        "that interval and the windows was not used."
    )
    exposure = study.exposures[interval.exposure]
    if len(exposure.start) > 1 or exposure.doses == "separate":
        sentence += " A day in a window of any dose was not a control day."
    if interval.strata == "dose":
        return f"{sentence} Each dose was compared with its own control interval alone."
    return sentence


STEP = Step(lambda study: study.population.risk_interval, _change, _sentence, "windows")
