"""`risk_interval`: only an exposure's windows and control windows are observed."""

import numpy as np

from sccs_core.arrays import Bools, join_spans
from sccs_core.prepare.step import Attrition, Records, Step, Study, observed_windows
from sccs_core.sources.series import CaseSeries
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


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    interval = study.population.risk_interval
    assert interval is not None
    name = interval.exposure
    windows = observed_windows(records, study, name, study.exposures[name].windows.values())
    control = observed_windows(
        records, study, name, interval.control, has_control(records, interval)
    )
    period, first, last = join_spans(*np.hstack([windows, control]))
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
    if interval.strata == "dose":
        return f"{sentence} Each dose was compared with its own control interval alone."
    return sentence


STEP = Step(lambda study: study.population.risk_interval, _change, _sentence, "windows")
