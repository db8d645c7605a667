"""Where observation stops for those who died or were censored."""

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.prepare.population import MAX_DAY
from sccs_core.sources.series import CaseSeries


def without_last_days_of_life(series: CaseSeries, death: Ints, days: int) -> CaseSeries:
    """Leave out the day of death and the `days` before it, with their events.

    `death` is each period's. Every life loses that stretch, wherever its events fell, so an event
    could have been counted on each day that stays.
    """
    return series.between(-MAX_DAY, death - days - 1)


def past_event_deaths(series: CaseSeries, death: Ints, censor: Ints, days: int) -> CaseSeries:
    """Run on to the planned end only past a death within `days` of the stratum's first event.

    After any other death no event could have been recorded. An event in the `days` before it
    would have put the case in the first group, so that stretch is left out too.
    """
    periods, events = series.periods, series.events
    first_event = np.full(periods.stratum.max(initial=0) + 1, MAX_DAY)
    np.minimum.at(first_event, periods.stratum[events.period], events.day)
    # A record is often closed on the day of death, or some days later, because of that death.
    closed_by_death = (death <= censor) & (censor <= death + days)
    planned_end = np.where(closed_by_death, periods.end, np.minimum(periods.end, censor))
    followed_event = death - first_event[periods.stratum] <= days
    unrelated_death = (death < planned_end) & ~followed_event
    return series.between(-MAX_DAY, np.where(unrelated_death, death - days - 1, planned_end))
