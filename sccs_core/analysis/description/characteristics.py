"""The characteristics of the cases, counted by person, by event type and by the event's window."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sccs_core.analysis.description.columns import Described, categories
from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, join_spans
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import cut
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.design.factors import window_key
from sccs_core.design.indiv2 import of_one_type
from sccs_core.prepare.steps.people.bands import years_between, years_of_steps
from sccs_core.sources.series import MAX_DAY, CaseSeries
from sccs_core.study.description import (
    DOSE_COUNTS,
    EVERYONE,
    IN_RISK_WINDOW,
    OUTSIDE,
    Characteristic,
    has_ages,
    kind_of_end,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.population import BLANK

_Row = dict[str, object]
_Values: TypeAlias = "Floats | Bools | pd.Categorical[str]"
"""One for each person, in the order of their numbers."""


def characteristics(data: AnalysisData, names: Sequence[str], columns: Described) -> pd.DataFrame:
    """`names` are the bands and columns to describe. `columns` has those that the cases lack."""
    series, study = data.series, data.study
    of_types = list(enumerate(series.types)) if study.typed else []
    rows: list[_Row] = []
    for code, label in [(None, ALL_TYPES), *of_types]:
        cases = _Cases(series if code is None else of_one_type(series, code), study)
        if not len(cases.people):
            continue
        groups = {EVERYONE: np.ones(len(cases.people), dtype=bool)}
        if any(exposure.risk_window_names for exposure in study.exposures_of_interest.values()):
            at_risk = _in_risk_window(data, cases.series)[cases.first_event]
            groups |= {IN_RISK_WINDOW: at_risk, OUTSIDE: ~at_risk}
        for characteristic, name, values in cases.values(names, columns):
            names_of_row = {"characteristic": characteristic.value, "name": name}
            for group, members in groups.items():
                where = {"event_type": label, "group": group}
                rows += [where | names_of_row | row for row in _summary(values, members)]
    return pd.DataFrame(rows)


def _summary(values: _Values, members: Bools) -> Iterator[_Row]:
    def counted(category: str, flags: Bools) -> _Row:
        count, total = int(np.sum(flags & members)), int(members.sum())
        return {"category": category, "cases": count, "percent": 100 * count / (total or np.nan)}

    if isinstance(values, pd.Categorical):
        for category in values.remove_unused_categories().categories:
            yield counted(category, values == category)
    elif values.dtype == bool:
        yield counted("", values.astype(bool))
    else:
        is_blank = np.isnan(values)
        lower, median, upper = pd.Series(values[members]).quantile([0.25, 0.5, 0.75])
        quartiles = {"median": median, "lower_quartile": lower, "upper_quartile": upper}
        yield counted("", ~is_blank) | quartiles
        if is_blank.any():
            yield counted(BLANK, is_blank)


def _in_risk_window(data: AnalysisData, series: CaseSeries) -> Bools:
    """For each event, whether the model has it in a risk window of an exposure of interest."""
    at_risk = np.zeros(len(series.events), dtype=bool)
    for name in data.study.exposures_of_interest:
        factor = data.factors[window_key(name)]
        assert isinstance(factor, ExposureFactor)
        intervals = cut(series, {name: replace(factor, levels_per_dose=0)})
        held = intervals.levels[name][intervals.of_event]
        for level in factor.levels:
            if level.window.kind == "risk":
                of_type = level.event_type is None or series.events.type == level.event_type
                at_risk |= (held == level.number) & of_type
    return at_risk


class _Cases:
    """The people of a series. One can have several periods, and a copy of each for each type."""

    def __init__(self, series: CaseSeries, study: Study) -> None:
        self.series, self.study = series, study
        periods, events = series.periods, series.events
        self.people, self.person = np.unique(periods.person, return_inverse=True)
        # A database's person can have another origin in each period, so these are calendar days.
        self.start, self.end = periods.origin + periods.start, periods.origin + periods.end
        self.first_period = _least(self.person, self.start)
        self.last_period = _least(self.person, -self.end)
        event_days = periods.origin[events.period] + events.day
        self.first_event = _least(self.person[events.period], event_days)

    def values(
        self, names: Sequence[str], columns: Described
    ) -> Iterator[tuple[Characteristic, str, _Values]]:
        series, study, events = self.series, self.study, self.series.events
        yield Characteristic.CASES, "", np.ones(len(self.people), dtype=bool)
        if has_ages(study) and series.clock.scale != "calendar":
            first, period = events[self.first_event], self.first_period
            yield Characteristic.AGE_AT_EVENT, "", self._years(first.period, first.day)
            yield Characteristic.AGE_AT_START, "", self._years(period, series.periods.start[period])
        for name in names:
            if name in series.covariates:
                covariate = series.covariates[name][self.first_period]
                yield Characteristic.COVARIATE, name, categories(covariate)
            elif name in columns:
                values = columns[name].reindex(series.identifiers[self.people])
                is_number = values.dtype == float
                described = values.to_numpy() if is_number else pd.Categorical(values)
                yield Characteristic.COVARIATE, name, described
        person, first_day, last_day = join_spans(self.person, self.start, self.end)
        days = np.bincount(person, last_day - first_day + 1) * study.unit.days
        yield Characteristic.FOLLOW_UP, "", days.astype(float)
        if (is_recurrent := np.bincount(self.person[events.period]) > 1).any():
            yield Characteristic.RECURRENT, "", is_recurrent
        if kind := kind_of_end(study):
            yield kind, "", self._ended(kind)
        for name in study.exposures:
            episodes = self._episodes(name)
            yield Characteristic.EXPOSED, name, episodes > 0
            if episodes.max() > 1:
                codes = np.minimum(episodes, len(DOSE_COUNTS) - 1)
                doses = pd.Categorical.from_codes(codes, pd.Index(DOSE_COUNTS))
                yield Characteristic.DOSES, name, doses

    def _years(self, period: Ints, age: Ints) -> Floats:
        if not self.series.clock.dated:
            return years_of_steps(age, self.study.unit)
        birth = self.series.periods.origin[period]
        return years_between(birth, birth + age)

    def _ended(self, kind: Characteristic) -> Bools:
        series, last = self.series, self.last_period
        if series.early_ends is None:
            return np.zeros(len(last), dtype=bool)
        if kind == Characteristic.EARLY_ENDS:
            return np.bincount(self.person, series.ended_early) > 0
        death = series.early_ends.death[last]
        if kind == Characteristic.DEATHS:
            return death <= series.periods.end[last]
        _, study_end = series.clock.study_span(self.study.population, series.periods.origin[last])
        return (death < MAX_DAY) & (death <= study_end)

    def _episodes(self, name: str) -> Ints:
        """Those that reach into the span of a case's observation, or whose later windows do."""
        exposure, periods = self.study.exposures[name], self.series.periods
        episodes = self.series.exposures[name]
        last = episodes.end
        for window in exposure.all_windows:
            last = np.maximum(last, episodes.window_days(window, periods, exposure.clip_at_end)[1])
        person, origin = self.person[episodes.period], periods.origin[episodes.period]
        start = origin + episodes.start
        counts = (start <= self.end[self.last_period][person]) & (
            origin + last >= self.start[self.first_period][person]
        )
        _, distinct = distinct_rows([person[counts], start[counts]])
        return np.bincount(person[counts][distinct], minlength=len(self.people))


def _least(person: Ints, values: Ints) -> Ints:
    """For each person, the row with their least value."""
    order = np.lexsort([values, person])
    return order[np.unique(person[order], return_index=True)[1]]
