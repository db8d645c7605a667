"""Why an analysis would mislead even in a sound study, and so is left out or only described.

Nothing here looks at an estimate of an exposure's effect.
"""

import math
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from sccs_core.arrays import Floats, distinct_rows, run_starts
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Intervals, Timeline, cut, tabulate_intervals
from sccs_core.design.model_design import ModelDesign
from sccs_core.diagnostics.answers import CONCERN
from sccs_core.diagnostics.checks.recurrence import RECURRENCE_GAPS, implied_risk
from sccs_core.diagnostics.gaps import has_recurrences, merging_gap
from sccs_core.diagnostics.run import diagnose
from sccs_core.diagnostics.type_fit import EventTypeFit, cases_by_type
from sccs_core.estimation.effects import scopes
from sccs_core.estimation.formatting import format_series, with_shared_steps
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.prepare.steps.events.episode_gap import as_episodes
from sccs_core.sources.series import MAX_DAY, CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES

# This is on the log scale. The true bias can be twice as large, and has to stay under 0.03.
MAX_EXPECTED_BIAS = 0.015
TRIAL_RATIOS = (1.0, 3.0)
MAX_CASES = 5_000
_POINTS_IN_INTERVAL = 8

NOT_RARE = (
    "Events recur, and first events are not rare, so this model is biased even where nothing is "
    "wrong."
)
TOO_COMMON = (
    "Events recur so often that leaving some out biases the estimate even where nothing is wrong."
)

# The chance that deaths which are unrelated to the events are taken to be related.
FALSE_ALARMS = 0.025
# Where observation is short, only a short stretch can hold many more events than its share.
SHORT_STRETCH = 7
UNRELATED_DEATHS = (
    "It runs on past deaths that show no tie to the events, which can bias it even where nothing "
    "is wrong."
)

OTHER_QUESTION = "It asks another question than the primary analysis."
_PENALISED = "Under a penalty, its change has no sound standard error."
_BLURRED = "Dates that are drawn again weaken a true effect, so some change is expected."
_SURVIVORS = (
    "Leaving out those who died soon after an event biases a sound study. Use "
    "population.exclude_last_days_of_life."
)


class Cautions:
    """What the primary analysis's cases say against another. Their types are concatenated."""

    def __init__(self, study: Study, series: CaseSeries) -> None:
        self.study, self.series = study, series
        self._biases: dict[float, float] = {}

    def against_verdict(self, analysis: Study) -> str:
        """Why the change under this analysis is only described. Empty if it can be judged."""
        if caution := _design_caution(self.study, analysis) or self.recurrence_bias(analysis):
            return caution
        runs_on = analysis.population.event_deaths_within is not None
        return UNRELATED_DEATHS if runs_on and self.deaths_are_unrelated else ""

    @cached_property
    def deaths_are_unrelated(self) -> bool:
        """Whether some died, and their last days hold no more events than chance allows.

        The remedies for A2 have to run on past deaths that events cause. Running on past others
        adds baseline days to those who happened to die, and biases the estimate if deaths follow
        the exposure.
        """
        study, p_values = self.study, []
        if not study.data.columns.death or study.population.follow_up != "actual":
            return False
        data = format_series(with_shared_steps(study), self.series, pd.DataFrame())
        for label, cases in cases_by_type(data):
            if cases.early_ends and (cases.early_ends.death < MAX_DAY).any():
                model = EventTypeFit(data, cases, label, within_windows=True)
                if not model.fit.converged:
                    return False
                p_values += _excess_before_death(model, study.sensitivity.deaths_within)
        return bool(p_values) and min(p_values) >= FALSE_ALARMS / len(p_values)

    def recurrence_bias(self, analysis: Study) -> str:
        """Why independent recurrences would bias this analysis. Empty if they do not.

        A first event leaves no chance of a later one, and a merged event none of one soon after.
        That is harmless while events are rare.
        """
        if not has_recurrences(self.series, self.study):
            return ""
        if analysis.method.contract.stops_at_first_event:
            is_new = not self.study.method.contract.stops_at_first_event
            return NOT_RARE if is_new and not self._first_events_are_rare() else ""
        if analysis.events == "first":
            gap = math.inf
        elif analysis.episode_gap and analysis.episode_gap != self.study.episode_gap:
            gap = analysis.episode_gap
        else:
            return ""
        if gap not in self._biases:
            self._biases[gap] = expected_bias(self._data, gap)
        return TOO_COMMON if self._biases[gap] > MAX_EXPECTED_BIAS else ""

    @cached_property
    def events_are_clustered(self) -> bool:
        primary = format_series(self.study, self.series, pd.DataFrame())
        rows = diagnose(primary, self.study, only=[RECURRENCE_GAPS.name])["diagnostics"]
        return bool((rows["answer"] == CONCERN).any())

    @cached_property
    def _episodes(self) -> CaseSeries:
        """A cluster says nothing of how often independent events occur."""
        return as_episodes(self.series, merging_gap(self.study))

    @cached_property
    def _data(self) -> AnalysisData:
        study = with_shared_steps(self.study)
        series = self._episodes.strata_holding(self._episodes.events.period)
        return format_series(study, series.sample(MAX_CASES, study.seed), pd.DataFrame())

    def _first_events_are_rare(self) -> bool:
        """The model's log bias reaches half of the risk, so half of the usual limit applies."""
        limit, series = self.study.diagnostics.rarity / 2, self._episodes
        stratum = series.periods.stratum[series.events.period]
        for event_type in np.unique(series.events.type):
            strata = stratum[series.events.type == event_type]
            cases = len(np.unique(strata))
            # An event that is rare in the population can still be common in those who have it.
            if implied_risk(cases, len(strata) - cases)[1] > limit:
                return False
        if people := self.study.denominators.people or series.population_size:
            cases = len(np.unique(series.periods.person))
            if self.study.population.sample:
                # Only a database's sample gets here, and it has counted the cases before that.
                cases = series.population_cases[ALL_TYPES]
            return cases / people <= limit
        cases = len(np.unique(stratum))
        return implied_risk(cases, len(stratum) - cases)[0] <= limit


def expected_bias(data: AnalysisData, gap: float) -> float:
    """The largest log bias from dropping each event that follows another within `gap` days.

    Each case's events are spread over their days at a trial ratio, and the model is fitted to the
    counts that are expected to remain.
    """
    series, model = data.series, data.study.headline_model
    intervals = cut(series, data.factors)
    cells = tabulate_intervals(series, intervals)
    design = ModelDesign(data, cells, model)
    effects = [
        effect
        for scope in scopes(data, by_type=model != "common")
        for effect in scope.exposure_effects()
        if effect.kind == "risk"
    ]
    risk_windows = sum((cells.where(effect.pattern) for effect in effects), np.zeros(cells.count))
    cell, _ = distinct_rows(list(intervals.levels.values()))
    biases = [0.0]
    for ratio in TRIAL_RATIOS if effects else ():
        rate = np.exp(math.log(ratio) * risk_windows[cell]).astype(float)
        rate *= intervals.weights / intervals.days
        remaining = _remaining_events(series, intervals, rate, gap)
        events = tabulate_intervals(series, intervals, remaining).days
        fit = ConditionalFit(cells.weights, events, design.compact)
        estimates = [fit.estimate(effect.contrast(design)) for effect in effects]
        biases += [
            abs(estimate.value - math.log(ratio)) for estimate in estimates if estimate.status == OK
        ]
    return max(biases)


def _remaining_events(series: CaseSeries, intervals: Intervals, rate: Floats, gap: float) -> Floats:
    """The events expected to remain in each interval: those with no other in the gap before."""
    timeline = Timeline(series.periods)
    stratum_of_period = np.cumsum(run_starts(series.periods.stratum)) - 1
    stratum = stratum_of_period[intervals.period]
    starts = timeline.position(intervals.period, intervals.first)
    weight = rate * intervals.days
    edges, accrued = np.append(starts, timeline.length), np.append(0, np.cumsum(weight))
    total = np.bincount(stratum, weight)[stratum]
    events = np.bincount(stratum_of_period[series.events.period])[stratum]
    fractions = (np.arange(_POINTS_IN_INTERVAL) + 0.5) / _POINTS_IN_INTERVAL
    days = starts + np.outer(fractions, intervals.days)
    earliest = np.maximum(days - gap, starts[run_starts(stratum)][stratum])
    in_gap = (np.interp(days, edges, accrued) - np.interp(earliest, edges, accrued)) / total
    return events * weight / total * ((1 - in_gap) ** (events - 1)).mean(axis=0)


def _excess_before_death(model: EventTypeFit, days: int) -> list[float]:
    """A one-sided Poisson p-value for the last `days` of life, and one for the last few."""
    assert model.series.early_ends is not None
    death = model.series.early_ends.death
    daily, p_values = model.daily(death, death < MAX_DAY), []
    for stretch in (days, min(days, model.study.unit.about(SHORT_STRETCH))):
        observed, expected = daily.totals(daily.days >= -stretch)
        p_values.append(float(scipy.special.gammainc(observed, expected)) if observed else 1.0)
    return p_values


def _design_caution(primary: Study, analysis: Study) -> str:
    """Why the two study files allow no verdict on the change. Empty if they allow one."""
    if primary.curved_exposure != analysis.curved_exposure:
        return OTHER_QUESTION
    if (
        _is_penalised(primary)
        or _is_penalised(analysis)
        or primary.inference.firth != analysis.inference.firth
    ):
        return _PENALISED
    if _date_rules(primary) != _date_rules(analysis):
        return _BLURRED
    days = analysis.population.exclude_deaths_within
    return "" if days in (None, primary.population.exclude_deaths_within) else _SURVIVORS


def _is_penalised(study: Study) -> bool:
    smooth_time = any(curve.kind == "smooth" for curve in study.time_curves.values())
    return bool(smooth_time or study.curved_exposure or study.other_drugs)


def _date_rules(study: Study) -> tuple[bool, bool]:
    return study.data.heaped_dates == "redraw", study.data.partial_dates == "random"
