"""The recognised remedy for each assumption, as changes to the study.

Each sees the design and what the data hold, and no estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from sccs_core.arrays import distinct_rows
from sccs_core.design.terms.time_bases import extent
from sccs_core.diagnostics.answers import LEVEL
from sccs_core.diagnostics.dates import has_ages
from sccs_core.diagnostics.recurrence import has_recurrences
from sccs_core.parsing.dates import EPOCH, day_number
from sccs_core.prepare.steps.heaped_dates import HEAPED_DAYS, is_heaped
from sccs_core.sources.series import CaseSeries
from sccs_core.study import window_changes as windows
from sccs_core.study.schema import Study
from sccs_core.study.sections.method import load_method
from sccs_core.study.sections.sensitivity import Remedy
from sccs_core.study.units import DAYS_IN
from sccs_core.study.variants import Override, Variant, variant_override

MAX_DOSES, MAX_CASES_FOR_COSTLY = 5, 20_000
NO_SECOND_DOSE = "No case has a second dose."
DOSES_APART = "Each dose has its own effects in the primary analysis."
_MIN_CURVE_DAYS, _NEW_GROUPS = 12, 4


class LacksError(Exception):
    """What the study or its data lack for a remedy."""


@dataclass(frozen=True)
class Default:
    item: str
    description: str
    override: Callable[[Study, CaseSeries], Override]


def _require(condition: object, lack: str) -> None:
    if not condition:
        raise LacksError(lack)


def _of_windows(
    change: Callable[[windows.Windows], windows.Windows], lack: str
) -> Callable[[Study, CaseSeries], Override]:
    def override(study: Study, _: CaseSeries) -> Override:
        steps = [name for name, one in study.exposures.items() if not one.curve]
        changes = windows.window_override(study, change, steps)
        _require(changes, lack if steps else "It lacks an exposure whose windows are steps.")
        return changes

    return override


def _pre_exposure(study: Study, factor: float) -> Override:
    days = study.diagnostics.pre_exposure.days
    _require(not study.observed_from, "It lacks observed time before exposure.")

    def change(own: windows.Windows) -> windows.Windows:
        return windows.scaled(windows.with_pre_exposure(own, days), "pre_exposure", factor)

    return windows.window_override(study, change)


def _require_few(series: CaseSeries, cure: str) -> None:
    few = len(np.unique(series.periods.person)) <= MAX_CASES_FOR_COSTLY
    _require(few, f"It is too costly beyond {MAX_CASES_FOR_COSTLY:,} cases. {cure}")


def _costly(name: Variant, study: Study, series: CaseSeries) -> Override:
    _require_few(series, f"To have it, add {name} to variants.")
    return variant_override(name, study)


def _firth(_: Study, series: CaseSeries) -> Override:
    _require_few(series, "To have it, add an analysis with inference.firth.")
    return {"inference": {"firth": True}}


def _to_planned_end(name: Variant, study: Study, series: CaseSeries) -> Override:
    _require(len(study.exposures) == 1, "It takes one exposure.")
    ((exposure, episodes),) = ((one, series.exposures[key]) for key, one in study.exposures.items())
    _require(
        all(window.last.anchor != "open" for window in exposure.all_windows),
        "It lacks baseline time after exposure, since a window lasts to the end of observation.",
    )
    _require(not study.data.columns.ended_early, "It lacks the planned end of observation.")
    if load_method(name).starts_at_exposure:
        _require(np.bincount(episodes.period).max(initial=0) < 2, "It takes a single dose.")
        if interval := study.population.risk_interval:
            after = [w for w in interval.control if w.last.anchor != "start" or w.last.offset >= 0]
            _require(after, "It lacks a control window after exposure.")
        override = variant_override(name, study)
    else:
        override = _costly(name, study, series)
    if study.population.follow_up != "actual":
        return override
    return {"population": {"follow_up": "planned"}} | override


def _without_early_deaths(study: Study, series: CaseSeries) -> Override:
    columns = study.data.columns
    _require(columns.death or columns.ended_early, "It lacks deaths. Name data.columns.death.")
    days = study.sensitivity.deaths_within
    if ends := series.early_ends:
        earlier = series.events.day < ends.death[series.events.period] - days
        _require(earlier.any(), "Every event lies in the last days of a life.")
    return {"population": {"exclude_last_days_of_life": days}}


def _dependent_observation(study: Study, series: CaseSeries) -> Override:
    known = series.early_ends is not None
    _require(known, "It lacks the early ends. Name data.columns.death, censor or ended_early.")
    _require(series.ended_early.any(), "No case's observation ended early.")
    return _costly("event_dependent_observation", study, series)


def _of_recurrences(override: Override, series: CaseSeries) -> Override:
    _require(has_recurrences(series), "No case has a second event in the analysis.")
    return override


def _episodes(study: Study, series: CaseSeries, factor: int) -> Override:
    gap = (study.episode_gap or 0) + factor * study.diagnostics.recurrence_gaps.days
    return _of_recurrences({"episode_gap": gap}, series)


def _more_groups(study: Study, series: CaseSeries) -> Override:
    override: Override = {}
    age, calendar, aged = study.time_groups.get("age"), study.calendar, has_ages(study, series)
    if study.age and age and study.age.quantiles:
        override["age"] = {"quantiles": min(2 * study.age.quantiles, 200)}
    elif study.age and age:
        unit, days = DAYS_IN[study.age.unit], list(study.age.cut_days)
        added = [round(day / unit, 2) for day in _middles(days, *extent(series, "age"))]
        override["age"] = {"cuts": sorted({*age.cuts, *added})}
    elif aged and "age" not in study.time_scales:
        override["age"] = {"quantiles": _NEW_GROUPS}
    if "calendar" in study.time_groups or (not aged and not calendar):
        first, last = extent(series, "calendar")
        days = list(map(day_number, calendar.cuts)) if calendar else _middles([], first, last)
        cuts = sorted({*days, *_middles(days, first, last)})
        dated = series.clock.dated
        override["calendar"] = {"cuts": [str(EPOCH + timedelta(d)) if dated else d for d in cuts]}
    _require(override, "It lacks groups of age or calendar time, which are curves here.")
    return override


def _middles(cuts: list[int], first: float, last: float) -> list[int]:
    """Of the observed part of each group."""
    edges = [int(first), *(cut for cut in cuts if first < cut <= last), int(last) + 1]
    return [(low + high) // 2 for low, high in pairwise(edges) if high - low > 1]


def _age_curve(name: Variant, study: Study, series: CaseSeries) -> Override:
    _require(has_ages(study, series), "It lacks ages. Name data.columns.birth.")
    return _costly(name, study, series)


def _with_season(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated, "It lacks dates, or a date of birth.")
    _require("season" not in study.time_curves, "Season is a curve already.")
    return {"season": {"cuts": "months" if study.season else ["Jan", "Apr", "Jul", "Oct"]}}


def _smooth_calendar(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated or study.calendar, "It lacks dates, or a date of birth.")
    return variant_override("spline_calendar", study)


def _smooth_exposure(study: Study, series: CaseSeries) -> Override:
    _require(study.exposures, "It lacks an exposure with windows.")
    risk = next(iter(study.exposures.values())).risk_windows
    days = sum(windows.length(one) or _MIN_CURVE_DAYS for one in set(risk))
    _require(days >= _MIN_CURVE_DAYS, f"It needs {_MIN_CURVE_DAYS} days at risk.")
    return _costly("smooth_exposure", study, series)


def _redrawn_dates(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated, "It lacks dates, or a date of birth.")
    # Drawing exact dates again would only blur them, and weaken the estimate.
    data = {"heaped_dates": "redraw"} if _dates_are_heaped(study, series) else {}
    if study.data.partial_dates != "stop":
        data["partial_dates"] = "random"
    _require(data, "No dates are heaped or partial.")
    return {"data": data, "seed": study.seed + 1}


def _dates_are_heaped(study: Study, series: CaseSeries) -> bool:
    """Whether the lower limit of the excess on the 1st and 15th is beyond what is tolerated."""
    records = [(series.events.period, series.events.day)]
    for name in study.exposures:
        records.append((series.exposures[name].period, series.exposures[name].start))
    usual = len(HEAPED_DAYS) / DAYS_IN["months"]
    for period, day in records:
        dates = series.periods.origin[period] + day
        # An episode stands once for each of its person's periods and types.
        dates = dates[distinct_rows([series.periods.person[period], dates])[1]]
        if heaped := int(is_heaped(dates).sum()):
            lower = scipy.special.betaincinv(heaped, len(dates) - heaped + 1, (1 - LEVEL) / 2)
            if lower - usual > study.diagnostics.heaping.tolerated:
                return True
    return False


def _separate_doses(study: Study, series: CaseSeries) -> Override:
    doses = {name: series.exposures[name].dose.max(initial=0) for name in study.exposures}
    _require(max(doses.values(), default=0) > 1, NO_SECOND_DOSE)
    pooled = [name for name in doses if doses[name] > 1 and study.exposures[name].doses == "shared"]
    _require(pooled, DOSES_APART)
    chosen = [name for name in pooled if doses[name] <= MAX_DOSES]
    _require(chosen, f"Some have over {MAX_DOSES} episodes. To fit each, set doses: separate.")
    return {"exposures": {name: {"doses": "separate"} for name in chosen}}


_NO_FIXED = "It lacks a risk window of a fixed length."
DEFAULTS: dict[Remedy, Default] = {
    "pre_exposure": Default(
        "A1", "With a pre-exposure window", lambda study, _: _pre_exposure(study, 1)
    ),
    "longer_pre_exposure": Default(
        "A1", "Pre-exposure window doubled", lambda study, _: _pre_exposure(study, 2)
    ),
    "shorter_pre_exposure": Default(
        "A1", "Pre-exposure window halved", lambda study, _: _pre_exposure(study, 0.5)
    ),
    "from_exposure": Default(
        "A2", "Observed from exposure", partial(_to_planned_end, "from_exposure")
    ),
    "event_dependent_exposure": Default(
        "A2", "Event-dependent exposure", partial(_to_planned_end, "event_dependent_exposure")
    ),
    "without_early_deaths": Default("A3", "Without the last days of life", _without_early_deaths),
    "event_dependent_observation": Default(
        "A3", "Event-dependent observation", _dependent_observation
    ),
    "first_events": Default(
        "A5", "First events only", lambda _, series: _of_recurrences({"events": "first"}, series)
    ),
    "episodes": Default("A5", "Close events merged", partial(_episodes, factor=1)),
    "longer_episodes": Default("A5", "Merged over twice the gap", partial(_episodes, factor=2)),
    "more_groups": Default("A7", "More groups of time", _more_groups),
    "smooth_age": Default("A7", "Smooth age", partial(_age_curve, "smooth_age")),
    "semiparametric": Default("A7", "Semiparametric age", partial(_age_curve, "semiparametric")),
    "with_season": Default("A7", "With season, or finer seasons", _with_season),
    "spline_calendar": Default("A7", "Smooth calendar time", _smooth_calendar),
    "split_windows": Default(
        "A8", "Risk windows split", _of_windows(windows.halved, "Each window is one day long.")
    ),
    "washout": Default(
        "A8",
        "With a washout window",
        _of_windows(windows.with_washout, "The study has one, or no time after its windows."),
    ),
    "shorter_windows": Default(
        "A8",
        "Last fixed risk window halved",
        _of_windows(partial(windows.scaled, kind="risk", factor=0.5), _NO_FIXED),
    ),
    "longer_windows": Default(
        "A8",
        "Last fixed risk window doubled",
        _of_windows(partial(windows.scaled, kind="risk", factor=2), _NO_FIXED),
    ),
    "smooth_exposure": Default("A8", "Smooth exposure curve", _smooth_exposure),
    "day_0_apart": Default(
        "R5", "Day 0 apart", _of_windows(windows.with_day_0_apart, "Day 0 has its own window.")
    ),
    "redrawn_dates": Default("R6", "Inexact dates drawn again", _redrawn_dates),
    "separate_doses": Default("R8", "Each dose apart", _separate_doses),
    "firth": Default("R12", "Firth's penalty", _firth),
}
