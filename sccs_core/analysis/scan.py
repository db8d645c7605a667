"""The temporal scan of a study: each event's eligible days, and a scan of each event type."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints, distinct_rows, expand_ranges, matching, ordered_code
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.errors import SccsError
from sccs_core.estimation.status import OK
from sccs_core.frames import Results
from sccs_core.models.temporal_scan import EventDays, find_cluster
from sccs_core.prepare.cases import LoadedData, load_case_series
from sccs_core.prepare.steps.exposures.counted_episodes import counted_episodes
from sccs_core.sources.background_rates import background_rate
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import MAX_DAY, CaseSeries, Episodes, Events
from sccs_core.study.schema import Study
from sccs_core.study.sections.scan import Scan, runs_past_deaths

# The weights of about this many days are held at a time.
_BLOCK = 2**21
_NO_CASES = "No event fell in the scanned range."


def scan_tables(study: Study, source: LoadedData | None = None) -> Results:
    return scanned(study, eligible_time(study, source))


def eligible_time(study: Study, source: LoadedData | None = None) -> CaseSeries:
    """The eligible days of each dose that has an event, as one stratum with that dose alone.

    The cases are prepared anew, since the study's own can lack days and doses that the scan needs.
    Every fault of the data is refused here, and nothing is fitted.
    """
    population = study.population.replace(risk_interval=None)
    if runs_past_deaths(study):
        days = study.sensitivity.deaths_within
        population = population.replace(follow_up="planned", event_deaths_within=days)
    whole = study.with_exposures(episodes="all").replace(population=population)
    try:
        # The study's own preparation gives the same warnings.
        with warnings_sent_to(lambda _: None):
            series, _ = load_case_series(whole, source, partial(_after_doses, study))
    except SccsError as error:
        other_cure = " If no event caused a death, set population.follow_up: independent."
        is_of_ends = runs_past_deaths(study) and "planned end" in str(error)
        raise SccsError(f"scan: {error}{other_cure if is_of_ends else ''}") from None
    return series


def _scan_of(study: Study) -> Scan:
    assert study.scan is not None
    return study.scan


def _after_doses(study: Study, series: CaseSeries, _: Attrition) -> CaseSeries:
    """Days are dates here, since the periods of one stratum can differ in their origin."""
    scan, periods = _scan_of(study), series.periods
    stratum, dose, next_dose = _doses(study, series)
    first, last = dose + scan.days[0], np.minimum(dose + scan.days[1], next_dose - 1)
    events = series.events
    dates = events.day + periods.origin[events.period]
    latest = _latest(stratum, dose, periods.stratum[events.period], dates)
    is_scanned = latest >= 0
    of_events, dates = latest[is_scanned], dates[is_scanned]
    is_scanned[is_scanned] = (first[of_events] <= dates) & (dates <= last[of_events])
    _require_time_after(series, events[is_scanned], study)

    with_events = np.unique(latest[is_scanned])
    number, rows = matching(periods.stratum, stratum[with_events])
    parts = replace(series, events=events[is_scanned], exposures={}, exposure_levels={})
    parts = replace(parts, other_drugs=None).take(rows)
    chosen, origin = with_events[number], parts.periods.origin
    day = dose[chosen] - origin
    parts = replace(
        parts,
        periods=replace(parts.periods, stratum=number),
        exposures={scan.exposure_in(study): Episodes(np.arange(len(day)), day, day, day * 0 + 1)},
    )
    return parts.between(first[chosen] - origin, last[chosen] - origin)


def _doses(study: Study, series: CaseSeries) -> tuple[Ints, Ints, Ints]:
    """The stratum and date of each scanned dose in order, and the date of the dose after it."""
    scan, periods = _scan_of(study), series.periods
    name = scan.exposure_in(study)
    scanned = counted_episodes(series.exposures[name], study.exposures[name])
    others = (series.exposures[other] for other in (name, *scan.other_doses_in(study)))
    every = Episodes.joined([scanned, *others])
    stratum, date = periods.stratum[every.period], every.start + periods.origin[every.period]
    # Of doses on one day, the first row stands for all, and the scanned doses have the first rows.
    _, rows = distinct_rows([stratum, date])
    stratum, date = stratum[rows], date[rows]
    following = np.where(np.diff(stratum, append=-1) == 0, np.roll(date, -1), MAX_DAY)
    is_scanned = rows < len(scanned)
    return stratum[is_scanned], date[is_scanned], following[is_scanned]


def _latest(stratum: Ints, date: Ints, event_stratum: Ints, event_date: Ints) -> Ints:
    """The place of each event's latest dose among these sorted ones, or -1."""
    code, _ = ordered_code([np.append(stratum, event_stratum), np.append(date, event_date)])
    place = np.searchsorted(code[: len(date)], code[len(date) :], "right") - 1
    return np.where(np.append(stratum, -1)[place] == event_stratum, place, -1)


def _require_time_after(series: CaseSeries, events: Events, study: Study) -> None:
    """Refuse an observation that plainly stops at the event, which would make late clusters."""
    first, last = _scan_of(study).days
    periods = series.periods[events.period]
    at_end = int((events.day == periods.end).sum())
    # Where observation is short, many events fall on its last day by chance.
    by_chance = (1 / np.minimum(periods.end - periods.start + 1, last - first + 1)).sum()
    if at_end - by_chance > max((len(events) - by_chance) / 2, 3):
        spans = " Let no unobserved span start with the event." * bool(study.population.unobserved)
        raise SccsError(
            f"observation stops on the {study.unit.noun} of the event for most cases, so events "
            "end it. Name the end that was planned for each case in data.columns.end, and set "
            f"population.follow_up: planned.{spans}"
        )


def scanned(study: Study, series: CaseSeries) -> Results:
    """The tables `scan` and `scan_days`, from the result of `eligible_time`."""
    scan, rows, daily = _scan_of(study), [], []
    days = np.arange(scan.days[0], scan.days[1] + 1)
    windows = np.array(list(scan.windows())) - days[0]
    for code, label in enumerate(series.types):
        events = series.events[series.events.type == code]
        row = {"event_type": label, "exposure": scan.exposure_in(study), "windows": len(windows)}
        row |= {"scanned_events": len(events)}
        if not len(events):
            rows.append(row | {"status": "no_cases", "reason": _NO_CASES})
            continue
        event_days = EventDays.joined(list(_event_days(series, events, scan)))
        # Each type starts from the seed, so its p-value does not depend on the other types.
        rng = np.random.default_rng(study.seed % 2**64)
        cluster = find_cluster(event_days, windows, scan.min_events, scan.replicates, rng)
        row |= {"status": OK, "llr": 0.0, "p": 1.0}
        is_inside = np.zeros(len(events), dtype=bool)
        if cluster:
            place = _place(series, events.period, events.day, scan)
            is_inside = (cluster.first <= place) & (place <= cluster.last)
            row |= {"first_day": days[cluster.first], "last_day": days[cluster.last]}
            row |= {
                key: getattr(cluster, key) for key in ("events", "expected", "ratio", "llr", "p")
            }
        person = series.periods.person[events.period]
        row |= {"cases": len(set(person[is_inside])), "other_cases": len(set(person[~is_inside]))}
        rows.append(row)
        counts = {"observed": event_days.observed, "expected": event_days.expected}
        daily.append(pd.DataFrame({"event_type": label, "day": days} | counts))
    return {"scan": pd.DataFrame(rows)} | ({"scan_days": pd.concat(daily)} if daily else {})


def _place(series: CaseSeries, period: Ints, day: Ints, scan: Scan) -> Ints:
    """The place of these days in the scanned range. Each period has its one dose."""
    (doses,) = series.exposures.values()
    return day - doses.start[period] - scan.days[0]


def _event_days(series: CaseSeries, events: Events, scan: Scan) -> Iterator[EventDays]:
    periods, size = series.periods, _BLOCK // scan.length
    for start in range(0, len(events), size):
        some = events[np.arange(start, min(start + size, len(events)))]
        event, period = matching(periods.stratum, periods.stratum[some.period])
        part, day = expand_ranges(periods.start[period], periods.end[period] + 1)
        weights = np.zeros((len(some), scan.length))
        rates = background_rate(series, period[part], day)
        weights[event[part], _place(series, period[part], day, scan)] = rates
        yield EventDays.of(_place(series, some.period, some.day, scan), weights)
