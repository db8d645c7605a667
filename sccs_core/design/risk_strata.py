"""`risk_interval.strata: dose`: each dose's windows and control windows make a stratum."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import distinct_rows
from sccs_core.design.cells import cut
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.prepare.steps.observation.risk_interval import has_control
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study

_WINDOWS, _CONTROL = "windows", "control"


def with_stratum_for_each_dose(series: CaseSeries, study: Study) -> CaseSeries:
    """A day belongs to the dose whose window labels it, or else to the latest whose control it is.

    The series must hold only the days of those windows.
    """
    interval = study.population.risk_interval
    assert interval is not None
    exposure, episodes = study.exposures[interval.exposure], series.exposures[interval.exposure]
    # With its own number as its dose, and one level for each, an episode is the level of its days.
    numbered = replace(episodes, dose=np.arange(len(episodes)) + 1)
    claims = {_WINDOWS: numbered, _CONTROL: numbered[has_control(series, interval)]}
    windows = tuple(Level(1, window) for window in exposure.windows.values())
    control = tuple(Level(1, window) for window in interval.control)
    factors = {
        _WINDOWS: ExposureFactor(_WINDOWS, windows, exposure.overlap, exposure.clip_at_end, 1),
        _CONTROL: ExposureFactor(_CONTROL, control, "latest", exposure.clip_at_end, 1),
    }
    parts = cut(replace(series, exposures=claims), factors)
    owner = np.where(parts.levels[_WINDOWS], parts.levels[_WINDOWS], parts.levels[_CONTROL]) - 1
    assert (owner >= 0).all()
    # The periods of one stratum each have a copy of a dose, which its date identifies.
    periods = series.periods[parts.period]
    stratum, _ = distinct_rows([periods.stratum, periods.origin + episodes.start[owner]])
    order = np.argsort(stratum, kind="stable")
    series = series.take(parts.period[order])
    series = replace(series, periods=replace(series.periods, stratum=stratum[order]))
    return series.between(parts.first[order], parts.last[order])
