"""The recognised remedy for each assumption, as changes to the study.

Each sees the design and what the data hold, and never an estimate. `_DEFAULTS` declares them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import pairwise

import numpy as np

from sccs_core.design.time_bases import extent
from sccs_core.diagnostics.answers import CONCERN
from sccs_core.diagnostics.checks.days import distinct_dates
from sccs_core.diagnostics.checks.time_trends import has_ages
from sccs_core.diagnostics.findings import Finding, excess_rule
from sccs_core.diagnostics.gaps import has_recurrences, merging_gap
from sccs_core.errors import SccsError
from sccs_core.methods.planned_end import affected_exposures
from sccs_core.parsing.dates import EPOCH, day_number
from sccs_core.prepare.steps.events.heaped_dates import HEAPED_DAYS, is_heaped
from sccs_core.sources.series import CaseSeries
from sccs_core.study import window_changes as windows
from sccs_core.study.schema import Study
from sccs_core.study.sections.method import load_method
from sccs_core.study.sections.sensitivity import Remedy
from sccs_core.study.sections.time import Age, Calendar
from sccs_core.study.units import DAYS_IN, TimeUnit
from sccs_core.study.variants import Override, Variant, variant_label, variant_override

MAX_DOSES, MAX_CASES_FOR_COSTLY = 5, 20_000
NO_SECOND_DOSE = "No case has a second dose."
DOSES_APART = "Each dose has its own effects in the primary analysis."
_NO_RECURRENCE = "No case has a second event in the analysis."
_NO_WASHOUT = "The study has a washout window already, or no time after its windows."
_MIN_CURVE_DAYS, _NEW_GROUPS = 12, 4


@dataclass(frozen=True)
class Default:
    """A sensitivity analysis that is run unless the study file skips it."""

    name: Remedy
    label: str
    """What the report calls it, as within a sentence."""
    item: str
    """The item of the checklist whose assumption it relaxes."""
    description: str
    override: Callable[[Study, CaseSeries], Override]
    """Gives its changes to the study file, or raises `SccsError` with the reason not to run it."""
    asks_another_question: bool = False
    """Whether its estimates are only described, and get no verdict."""
    tested_term: str = ""
    """It keeps the likelihood ratio tests whose reduced model's name ends in this, if any."""


def _require(condition: object, lack: str) -> None:
    if not condition:
        raise SccsError(lack)


def _no_dates(study: Study) -> str:
    if study.unit is TimeUnit.DAYS:
        return "It lacks dates, or a date of birth."
    return f"It lacks dates, since the data count in {study.unit}."


def _change_windows(
    change: Callable[[windows.Windows, TimeUnit], windows.Windows],
    lack: str,
    study: Study,
    _: CaseSeries,
) -> Override:
    steps = [name for name, exposure in study.exposures_of_interest.items() if not exposure.curve]
    override = windows.window_override(study, lambda planned: change(planned, study.unit), steps)
    _require(
        override,
        study.unit.words(lack) if steps else "It lacks an exposure whose windows are steps.",
    )
    return override


def _scale_risk_window(factor: float, study: Study, series: CaseSeries) -> Override:
    def change(planned: windows.Windows, _: TimeUnit) -> windows.Windows:
        return windows.scaled(planned, "risk", factor)

    return _change_windows(change, "It lacks a risk window of a fixed length.", study, series)


def _pre_exposure(factor: float, study: Study, _: CaseSeries) -> Override:
    days = study.diagnostics.pre_exposure.days
    _require(not study.observed_from, "It lacks observed time before exposure.")

    def change(planned: windows.Windows) -> windows.Windows:
        return windows.scaled(windows.with_pre_exposure(planned, days), "pre_exposure", factor)

    return windows.window_override(study, change)


def _require_few_cases(series: CaseSeries, cure: str) -> None:
    few = len(np.unique(series.periods.person)) <= MAX_CASES_FOR_COSTLY
    _require(few, f"It is too costly beyond {MAX_CASES_FOR_COSTLY:,} cases. To have it, {cure}.")


def _costly_variant(name: Variant, study: Study, series: CaseSeries) -> Override:
    _require_few_cases(series, f"add {name} to variants")
    return variant_override(name, study)


def _firth(_: Study, series: CaseSeries) -> Override:
    _require_few_cases(series, "add an analysis with inference.firth")
    return {"inference": {"firth": True}}


def _to_planned_end(name: Variant, study: Study, series: CaseSeries) -> Override:
    starts_at_exposure, affected = load_method(name).starts_at_exposure, affected_exposures(study)
    _require(
        len(study.exposures) == 1 or not starts_at_exposure,
        f"It needs a study with only one exposure{', and no adjuster' * bool(study.adjusters)}.",
    )
    _require(affected, "It lacks an exposure that events can affect.")
    for exposure_name, exposure in affected.items():
        _require(
            all(window.last.anchor != "open" for window in exposure.all_windows),
            f"It lacks baseline time after {exposure_name}, since a window lasts to the end of "
            "observation.",
        )
    _require(not study.data.columns.ended_early, "It lacks the planned end of observation.")
    if starts_at_exposure:
        (key,) = affected
        doses = np.bincount(series.exposures[key].period)
        _require((doses < 2).all(), "It needs a study in which nobody has a second dose.")
        if interval := study.population.risk_interval:
            after = [w for w in interval.control if w.last.anchor != "start" or w.last.offset >= 0]
            _require(after, "It lacks a control window after exposure.")
        override = variant_override(name, study)
    else:
        override = _costly_variant(name, study, series)
    if study.population.follow_up != "actual":
        return override
    return {"population": {"follow_up": "planned"}} | override


def _without_early_deaths(study: Study, series: CaseSeries) -> Override:
    columns = study.data.columns
    _require(columns.death or columns.ended_early, "It lacks deaths. Name data.columns.death.")
    days = study.sensitivity.deaths_within
    if ends := series.early_ends:
        earlier = series.events.day < ends.death[series.events.period] - days
        _require(earlier.any(), f"Every event lies in the last {study.unit} of a life.")
    return {"population": {"exclude_last_days_of_life": days}}


def _dependent_observation(study: Study, series: CaseSeries) -> Override:
    known = series.early_ends is not None
    _require(known, "It lacks the early ends. Name data.columns.death, censor or ended_early.")
    _require(series.ended_early.any(), "No case's observation ended early.")
    return _costly_variant("event_dependent_observation", study, series)


def _first_events(study: Study, series: CaseSeries) -> Override:
    _require(has_recurrences(series, study), _NO_RECURRENCE)
    return {"events": "first"}


def _episodes(factor: int, study: Study, series: CaseSeries) -> Override:
    _require(has_recurrences(series, study), _NO_RECURRENCE)
    return {"episode_gap": merging_gap(study, factor, study.episode_gap)}


def _more_groups(study: Study, series: CaseSeries) -> Override:
    override: Override = {}
    age, calendar, aged = study.time_groups.get("age"), study.calendar, has_ages(study, series)
    if study.age and age and study.age.quantiles:
        override["age"] = {"quantiles": min(2 * study.age.quantiles, 200)}
    elif study.age and age and study.age.every:
        override |= _narrower_ages(study.age, study.age.every, study.unit)
    elif study.age and age:
        unit = DAYS_IN[study.age.unit] / study.unit.days
        days = list(study.age.cut_steps(study.unit))
        added = [round(day / unit, 2) for day in _middles(days, *extent(series, "age"))]
        override["age"] = {"cuts": sorted({*age.cuts, *added})}
    elif aged and "age" not in study.time_scales:
        override["age"] = {"quantiles": _NEW_GROUPS}
    if "calendar" in study.time_groups and calendar and calendar.every:
        override |= _shorter_periods(calendar)
    elif "calendar" in study.time_groups or (not aged and "calendar" not in study.time_curves):
        first, last = extent(series, "calendar")
        stated = calendar.cuts if calendar else ()
        days = list(map(day_number, stated)) or _middles([], first, last)
        cuts = sorted({*days, *_middles(days, first, last)})
        dated = series.clock.dated
        override["calendar"] = {"cuts": [str(EPOCH + timedelta(d)) if dated else d for d in cuts]}
    if not override and study.time_groups.keys() & {"age", "calendar"}:
        raise SccsError("The groups of time are too narrow to be halved.")
    _require(override, "It lacks groups of age or calendar time, which are curves here.")
    return override


def _narrower_ages(age: Age, every: float, time_unit: TimeUnit) -> Override:
    half = every // 2 if age.unit == time_unit else every / 2
    return {"age": {"every": half}} if half * DAYS_IN[age.unit] >= time_unit.days else {}


def _shorter_periods(calendar: Calendar) -> Override:
    """Half the step, rounded down. Half a month is 15 days."""
    step, unit = calendar.step
    if step == 1:
        return {"calendar": {"every": "15 days"}} if unit == "months" else {}
    half = step // 2
    return {"calendar": {"every": half if isinstance(calendar.every, int) else f"{half} {unit}"}}


def _middles(cuts: list[int], first: float, last: float) -> list[int]:
    """The middle day of the observed part of each group."""
    edges = [int(first), *(cut for cut in cuts if first < cut <= last), int(last) + 1]
    return [(low + high) // 2 for low, high in pairwise(edges) if high - low > 1]


def _age_curve(name: Variant, study: Study, series: CaseSeries) -> Override:
    _require(has_ages(study, series), "It lacks ages. Name data.columns.birth.")
    return _costly_variant(name, study, series)


def _with_season(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated, _no_dates(study))
    _require("season" not in study.time_curves, "Season is a curve already.")
    has_seasons = "season" in study.time_groups
    return {"season": {"cuts": "months" if has_seasons else ["Jan", "Apr", "Jul", "Oct"]}}


def _smooth_calendar(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated or study.calendar, _no_dates(study))
    return variant_override("spline_calendar", study)


def _smooth_exposure(study: Study, series: CaseSeries) -> Override:
    _require(study.exposures_of_interest, "It lacks an exposure with windows.")
    risk = next(iter(study.exposures_of_interest.values())).risk_windows
    days = sum(windows.length(window) or _MIN_CURVE_DAYS for window in set(risk))
    _require(days >= _MIN_CURVE_DAYS, f"It needs {_MIN_CURVE_DAYS} {study.unit} at risk.")
    return _costly_variant("smooth_exposure", study, series)


def _redrawn_dates(study: Study, series: CaseSeries) -> Override:
    _require(series.clock.dated, _no_dates(study))
    # Drawing exact dates again would only blur them, and weaken the estimate.
    data = {"heaped_dates": "redraw"} if _dates_are_heaped(study, series) else {}
    if study.data.partial_dates != "stop":
        data["partial_dates"] = "random"
    _require(data, "No dates are heaped or partial.")
    return {"data": data, "seed": study.seed + 1}


def _dates_are_heaped(study: Study, series: CaseSeries) -> bool:
    """Whether the lower limit of the excess on the 1st and 15th is beyond what is tolerated."""
    records = [(series.events.period, series.events.day)]
    for name in study.exposures_of_interest:
        records.append((series.exposures[name].period, series.exposures[name].start))
    usual, rule = len(HEAPED_DAYS) / DAYS_IN["months"], excess_rule(study.diagnostics.heaping)
    for period, day in records:
        dates = distinct_dates(series, period, day)
        counts = float(is_heaped(dates).sum()), usual * len(dates), len(dates)
        if len(dates) and Finding().judge_excess(rule, *counts).answer == CONCERN:
            return True
    return False


def _separate_doses(study: Study, series: CaseSeries) -> Override:
    names = study.exposures_of_interest
    doses = {name: series.exposures[name].dose.max(initial=0) for name in names}
    _require(max(doses.values(), default=0) > 1, NO_SECOND_DOSE)
    pooled = [name for name in doses if doses[name] > 1 and study.exposures[name].doses == "shared"]
    _require(pooled, DOSES_APART)
    chosen = [name for name in pooled if doses[name] <= MAX_DOSES]
    too_many = f"Some cases have over {MAX_DOSES} episodes, too many to estimate apart by default."
    _require(chosen, f"{too_many} To fit each, set doses: separate.")
    return {"exposures": {name: {"doses": "separate"} for name in chosen}}


SEPARATE_DOSES = Default(
    "separate_doses",
    "each dose apart",
    "R8",
    "Each dose apart",
    _separate_doses,
    asks_another_question=True,
    tested_term=":dose",
)
_DEFAULTS = (
    Default(
        "pre_exposure",
        "pre-exposure window added",
        "A1",
        "With a pre-exposure window",
        partial(_pre_exposure, 1),
    ),
    Default(
        "longer_pre_exposure",
        "long pre-exposure window",
        "A1",
        "Pre-exposure window doubled",
        partial(_pre_exposure, 2),
    ),
    Default(
        "shorter_pre_exposure",
        "short pre-exposure window",
        "A1",
        "Pre-exposure window halved",
        partial(_pre_exposure, 0.5),
    ),
    Default(
        "from_exposure",
        variant_label("from_exposure"),
        "A2",
        "Observed from exposure",
        partial(_to_planned_end, "from_exposure"),
    ),
    Default(
        "event_dependent_exposure",
        variant_label("event_dependent_exposure"),
        "A2",
        "Event-dependent exposure",
        partial(_to_planned_end, "event_dependent_exposure"),
    ),
    Default(
        "without_early_deaths",
        "last days of life left out",
        "A3",
        "Without the last days of life",
        _without_early_deaths,
    ),
    Default(
        "event_dependent_observation",
        variant_label("event_dependent_observation"),
        "A3",
        "Event-dependent observation",
        _dependent_observation,
    ),
    Default("first_events", "first events only", "A5", "First events only", _first_events),
    Default("episodes", "close events merged", "A5", "Close events merged", partial(_episodes, 1)),
    Default(
        "longer_episodes",
        "events merged over twice the gap",
        "A5",
        "Merged over twice the gap",
        partial(_episodes, 2),
    ),
    Default("more_groups", "finer adjustment for time", "A7", "More groups of time", _more_groups),
    Default(
        "smooth_age",
        variant_label("smooth_age"),
        "A7",
        "Smooth age",
        partial(_age_curve, "smooth_age"),
    ),
    Default(
        "semiparametric",
        variant_label("semiparametric"),
        "A7",
        "Semiparametric age",
        partial(_age_curve, "semiparametric"),
    ),
    Default(
        "with_season",
        "further adjustment for season",
        "A7",
        "With season, or finer seasons",
        _with_season,
    ),
    Default(
        "spline_calendar",
        variant_label("spline_calendar"),
        "A7",
        "Smooth calendar time",
        _smooth_calendar,
    ),
    Default(
        "split_windows",
        "risk windows split in two",
        "A8",
        "Risk windows split",
        partial(_change_windows, windows.halved, "Each window is one day long."),
        asks_another_question=True,
    ),
    Default(
        "washout",
        "washout window added",
        "A8",
        "With a washout window",
        partial(_change_windows, windows.with_washout, _NO_WASHOUT),
    ),
    Default(
        "shorter_windows",
        "shorter risk window",
        "A8",
        "Last fixed risk window halved",
        partial(_scale_risk_window, 0.5),
        asks_another_question=True,
    ),
    Default(
        "longer_windows",
        "longer risk window",
        "A8",
        "Last fixed risk window doubled",
        partial(_scale_risk_window, 2),
        asks_another_question=True,
    ),
    Default(
        "smooth_exposure",
        variant_label("smooth_exposure"),
        "A8",
        "Smooth exposure curve",
        _smooth_exposure,
        asks_another_question=True,
    ),
    Default(
        "day_0_apart",
        "day of exposure set apart",
        "R5",
        "Day 0 apart",
        partial(_change_windows, windows.with_day_0_apart, "Day 0 has its own window."),
        asks_another_question=True,
    ),
    Default(
        "redrawn_dates",
        "inexact dates drawn again",
        "R6",
        "Inexact dates drawn again",
        _redrawn_dates,
        asks_another_question=True,
    ),
    SEPARATE_DOSES,
    Default("firth", "Firth's correction for small samples", "R12", "Firth's penalty", _firth),
)
DEFAULTS: dict[str, Default] = {default.name: default for default in _DEFAULTS}
"""In the order in which they are run. `Remedy` lists the same names for the study file."""
