"""A fitted model's curves, as the tables `curves`, `curve_fits` and `cross_validation`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats
from sccs_core.design.factors import EVENT_TYPE, covariate_key, group_starts
from sccs_core.design.indiv2 import TYPE_COVARIATE
from sccs_core.design.model_design import Pattern
from sccs_core.design.time_bases import event_days, extent
from sccs_core.estimation.effects import Scope
from sccs_core.estimation.fitted_model import FittedModel, Part
from sccs_core.estimation.status import OK, REASONS, REFERENCE
from sccs_core.follow_up import FollowUp
from sccs_core.frames import Results
from sccs_core.models.splines.curve import AgeSupport, Band, contrast_band
from sccs_core.models.splines.curve import Curve as Spline
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.sources.series import CaseSeries
from sccs_core.study.sections.time import Curve

MAX_POINTS = 200
_MAX_BINS, _EVENTS_IN_A_BIN = 15, 20
_MIN_SHARE_OBSERVED, _MIN_EPISODES = 0.05, 10

_Row = dict[str, Any]


@dataclass(frozen=True)
class _Line:
    subgroup: str
    days: Floats
    band: Band


def curve_tables(model: FittedModel, effects: pd.DataFrame) -> Results:
    """`effects` is the model's own table."""
    rows: dict[str, list[_Row]] = defaultdict(list)
    for part in model.parts:
        for name, row in _rows(part, effects):
            rows[name].append({"model": model.name} | row)
    return {name: pd.DataFrame(table_rows) for name, table_rows in rows.items()}


def _rows(part: Part, effects: pd.DataFrame) -> Iterator[tuple[str, _Row]]:
    study = part.study
    for name, exposure in study.exposures.items():
        if exposure.curve:
            names = {"factor": "exposure", "exposure": name}
            yield from _curve_rows(part, part.of_exposure[0], names, exposure.curve)
    for scope in part.of_time:
        for scale, curve in study.time_curves.items():
            yield from _curve_rows(part, scope, {"factor": scale}, curve)
        for scale in study.time_groups:
            names = {"factor": scale, "event_type": scope.label, "kind": "groups"}
            estimates = effects[(effects["kind"] == scale) & (effects["event_type"] == scope.label)]
            for line in _group_lines(scope, scale, estimates):
                yield from _points(scope, names, line)


def _curve_rows(part: Part, scope: Scope, names: _Row, curve: Curve) -> Iterator[tuple[str, _Row]]:
    solution, scale = part.solution, names["factor"]
    names = names | {"event_type": scope.label, "kind": curve.kind}
    fit = solution.fit
    spline = fit.curves[scale] if isinstance(fit, SplineFit) and curve.kind == "smooth" else None
    flags = {"is_partial": False, "weak_trend": False}
    if spline and scale == "age" and solution.follow_up:
        support = AgeSupport.of(solution.follow_up, spline.reach)
        flags = {"is_partial": support.is_partial, "weak_trend": support.is_weak}
        spline = replace(spline, reach=support.reach)
    has_cases = bool(solution.cells.where(scope.pattern).any())
    lines = list(_lines(part, scope, scale, spline)) if has_cases and solution.converged else []
    lines = [line for line in lines if np.isfinite(line.band.value).any()]
    if flags["weak_trend"]:
        lines = [replace(line, band=_without_limits(line.band.value)) for line in lines]
    status = OK if lines else "aliased" if solution.converged else "not_converged"
    status, reason = solution.failure or (status, REASONS[status])
    powers = solution.design.powers if scale == "age" else ()
    summary: _Row = {
        "size": curve.size or None,
        "powers": ", ".join(f"{power:g}" for power in powers),
        "without_trend": int(scale in solution.design.shared_trend),
        "status": status if has_cases else "no_cases",
        "reason": reason if has_cases else REASONS["no_cases"],
    }
    if spline:
        flags |= {"at_edge": spline.smoothing_at_edge, "has_zero": spline.has_zero_coefficient}
        summary |= {"smoothing": spline.smoothing} | {key: int(flag) for key, flag in flags.items()}
    yield "curve_fits", names | summary
    for line in lines:
        yield from _points(scope, names, line)
    if search := spline and spline.cross_validation:
        for smoothing, score in zip(search.smoothing.tolist(), search.score.tolist(), strict=True):
            yield "cross_validation", names | {"smoothing": smoothing, "score": score}


def _lines(part: Part, scope: Scope, scale: str, spline: Spline | None) -> Iterator[_Line]:
    study, fit = part.study, part.solution.fit
    assert fit is not None
    options: dict[str, Any] = {"level": study.inference.level, "seed": abs(study.seed)}
    options["simultaneous"] = study.inference.band == "simultaneous"
    if spline and scale == "exposure":
        days = _grid(spline.days[0], spline.days[-1])
        assert part.solution.follow_up is not None
        has_data = _has_data(part.solution.follow_up, days)
        band, lower, upper = spline.band(days[has_data], **options), days * np.nan, days * np.nan
        lower[has_data], upper[has_data] = band.lower, band.upper
        yield _Line("", days, Band(spline.values(days), lower, upper))
        return
    for subgroup, pattern, series in _subgroup_cases(scope, scale):
        events, days = event_days(series, scale), _grid(*extent(series, scale))
        if spline:
            events = events[spline.reaches(events)]
        nearest = np.searchsorted((days[1:] + days[:-1]) / 2, events)
        weights = np.bincount(nearest, minlength=len(days)).astype(float)
        if spline:
            band = spline.band(days, weights=weights, **options)
        elif isinstance(fit, SemiparametricFit) and scale == "age":
            yield from _binned(fit, events)
            continue
        else:
            design, reference = part.solution.design, days[weights.argmax()]
            without_trend = scale in design.shared_trend
            contrasts = design.contrasts(scale, days, reference, pattern, without_trend)
            band = contrast_band(fit, contrasts, weights=weights, **options)
        yield _Line(subgroup, days, band)


def _has_data(follow_up: FollowUp, days: Floats) -> Bools:
    """Where few episodes are still observed, the curve is the penalty's, and has no band."""
    start, stop = map(np.sort, follow_up.spans.on("exposure"))
    episodes = np.searchsorted(start, days) - np.searchsorted(stop, days)
    return episodes >= max(_MIN_SHARE_OBSERVED * episodes.max(), min(_MIN_EPISODES, episodes.max()))


def _binned(fit: SemiparametricFit, events: Floats) -> Iterator[_Line]:
    """The model has a mass at each event age. Their mean over a stretch of ages is a rate."""
    effect = fit.age_effect()
    if effect is None or len(effect.ages) < 2:
        return
    ages = effect.ages
    events = events[np.isin(events, ages)]
    bins = int(np.clip(len(events) // _EVENTS_IN_A_BIN, 2, _MAX_BINS))
    cuts = np.quantile(events, np.arange(1, bins) / bins, method="inverted_cdf")
    edges = np.unique([ages[0], *cuts, ages[-1] + 1])
    masses = np.histogram(ages, edges, weights=np.diff(effect.cumulative, prepend=0))[0]
    yield _steps("", edges, masses / np.diff(edges), np.histogram(events, edges)[0].astype(float))


def _group_lines(scope: Scope, scale: str, effects: pd.DataFrame) -> Iterator[_Line]:
    for subgroup, _, series in _subgroup_cases(scope, scale):
        estimates = effects[effects["subgroup"] == subgroup]
        if not (estimates["status"] == OK).any():
            continue
        first, last = extent(series, scale)
        starts, levels = group_starts(scope.data.study, scale, series.clock)
        edges = np.unique(np.clip([first, *starts, last + 1], first, last + 1)).astype(float)
        level = levels[np.searchsorted(starts, edges[:-1], "right")]
        ratios = np.where(estimates["status"] == REFERENCE, 1, estimates["ri"])[level]
        events = np.histogram(event_days(series, scale), edges)[0].astype(float)
        yield _steps(subgroup, edges, ratios, events)


def _steps(subgroup: str, edges: Floats, values: Floats, events: Floats) -> _Line:
    """Two points a step: its first day and its last."""
    known = (values > 0) & (events > 0)
    centre = np.exp(np.average(np.log(values[known]), weights=events[known])) if known.any() else 1
    days = np.column_stack([edges[:-1], edges[1:] - 1]).ravel()
    return _Line(subgroup, days, _without_limits(np.repeat(values / centre, 2)))


def _without_limits(values: Floats) -> Band:
    nothing = np.full(len(values), np.nan)
    return Band(values, nothing, nothing)


def _points(scope: Scope, names: _Row, line: _Line) -> Iterator[tuple[str, _Row]]:
    dated = names["factor"] == "calendar" and scope.data.series.clock.dated
    band, days = line.band, line.days.astype(np.int64).tolist()
    for day, ri, lower, upper in zip(days, band.value, band.lower, band.upper, strict=True):
        row = names | {"subgroup": line.subgroup, "day": scope.data.study.unit.in_days(day)}
        row |= {"date": str(np.datetime64(day, "D"))} if dated else {}
        yield "curves", row | {"ri": ri, "lower": lower, "upper": upper}


def _grid(first: float, last: float) -> Floats:
    return np.unique(np.round(np.linspace(first, last, MAX_POINTS)))


def _subgroup_cases(scope: Scope, scale: str) -> Iterator[tuple[str, Pattern, CaseSeries]]:
    """Each subgroup that has events, of those by which the time scale's effect differs."""
    series = scope.data.series
    for subgroup, pattern in scope.subgroups(scope.data.study.time_scales[scale].by):
        chosen = np.ones(len(series.periods), dtype=bool)
        for name, covariate in series.covariates.items():
            key = EVENT_TYPE if name == TYPE_COVARIATE else covariate_key(name)
            if key in pattern:
                chosen &= covariate.codes == pattern[key]
        cases = series if chosen.all() else series.take(np.flatnonzero(chosen))
        if len(cases.events):
            yield subgroup, pattern, cases
