"""Whether the remedies for A2 should run on past the deaths that came soon after an event.

They have to where events cause deaths. Where they do not, running on adds baseline days to those
who happened to die, and biases the estimate if deaths follow the exposure. The windows' effects
are conditioned out here, so nothing depends on an estimate of them.
"""

from functools import cached_property

import pandas as pd
import scipy

from sccs_core.design.indiv2 import of_one_type
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.estimation.effects import scopes
from sccs_core.estimation.formatting import format_series, with_shared_steps
from sccs_core.sources.series import MAX_DAY, CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.variants import Override

FALSE_ALARMS = 0.025
# Where observation is short, only a short stretch can hold many more events than its share.
SHORT_STRETCH = 7
UNRELATED = (
    "It runs on past deaths that show no tie to the events, which can bias it even where nothing "
    "is wrong."
)


class Deaths:
    """The deaths of the primary analysis's cases, whose types are concatenated in `series`."""

    def __init__(self, study: Study, series: CaseSeries) -> None:
        self._study, self._series = study, series

    def applied_to(self, override: Override) -> Override:
        """A default analysis stops at deaths that are unrelated to the events."""
        if "event_deaths_within" in override.get("population", {}) and self._are_unrelated:
            return override | {"population": {"follow_up": "independent"}}
        return override

    def caution(self, analysis: Study) -> str:
        runs_on = analysis.population.event_deaths_within is not None
        return UNRELATED if runs_on and self._are_unrelated else ""

    @cached_property
    def _are_unrelated(self) -> bool:
        """Whether some died, and their last days hold no more events than chance allows."""
        study, series = self._study, self._series
        if not study.data.columns.death or study.population.follow_up != "actual":
            return False
        data = format_series(with_shared_steps(study), series, pd.DataFrame())
        p_values = []
        for scope in scopes(data, by_type=study.typed):
            cases = series if scope.event_type is None else of_one_type(series, scope.event_type)
            if cases.early_ends and (cases.early_ends.death < MAX_DAY).any():
                model = EventTypeFit(data, cases, scope.label, within_windows=True)
                if not model.fit.converged:
                    return False
                p_values += _excess_before_death(model, study.sensitivity.deaths_within)
        return bool(p_values) and min(p_values) >= FALSE_ALARMS / len(p_values)


def _excess_before_death(model: EventTypeFit, days: int) -> list[float]:
    """A one-sided Poisson p-value for the last `days` of life, and one for the last few."""
    assert model.series.early_ends is not None
    death = model.series.early_ends.death
    daily, p_values = model.daily(death, death < MAX_DAY), []
    for stretch in (days, min(days, SHORT_STRETCH)):
        near = daily.days >= -stretch
        observed, expected = daily.observed[near].sum(), daily.expected[near].sum()
        p_values.append(float(scipy.special.gammainc(observed, expected)) if observed else 1.0)
    return p_values
