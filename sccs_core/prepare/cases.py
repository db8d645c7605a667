"""From a study's files or database to its case series, with the account of what was left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints
from sccs_core.errors import SccsError
from sccs_core.prepare.early_ends import past_event_deaths, without_last_days_of_life
from sccs_core.prepare.event_rules import as_episodes, with_redrawn_dates, without_early_deaths
from sccs_core.prepare.omop_restrictions import restrict_cases
from sccs_core.prepare.population import (
    MAX_DAY,
    first_events,
    first_events_by_type,
    restrict_by_exposure,
    restrict_time,
)
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.dispensings import counted_episodes
from sccs_core.sources.files.assembly import assemble
from sccs_core.sources.files.event_records import FAULTS, NOT_PICKED
from sccs_core.sources.files.exclusions import exclude
from sccs_core.sources.files.records import Records, read_records
from sccs_core.sources.files.sheet import NOBODY
from sccs_core.sources.formats.tables import Frames, Tables
from sccs_core.sources.omop.cases import observed_cases
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.extraction import extract_for
from sccs_core.sources.series import CENSOR, DEATH, EARLY_END, ENDED_EARLY, CaseSeries, Covariate
from sccs_core.study.faults import Fault
from sccs_core.study.schema import Study
from sccs_core.study.subgroups import in_words
from sccs_core.text import counted

LoadedData = Frames | Tables | DatabaseExtract
"""What stands in for a study's files, or spares it a further reading or extraction."""
Step = Callable[[CaseSeries, Attrition], CaseSeries]


def load_case_series(
    study: Study, frames: LoadedData | None = None, last_step: Step | None = None
) -> tuple[CaseSeries, pd.DataFrame]:
    """`last_step` leaves out what the model cannot use."""
    attrition = Attrition()
    if study.pairs:
        raise SccsError(
            "This study has pairs, each with a model of its own, and this takes a single model. "
            "Use `sccs run` or `sccs fit`, or a study file without pairs."
        )
    if study.data.database and not isinstance(frames, DatabaseExtract | Tables):
        frames = extract_for([study], frames)
    if isinstance(frames, DatabaseExtract):
        series = restrict_cases(observed_cases(study, frames, attrition), study, attrition)
    else:
        series = _from_files(study, frames or {}, attrition)
    return analysed_cases(series, study, attrition, last_step), attrition.table()


def read_once(study: Study, extract: DatabaseExtract | None = None) -> Tables | DatabaseExtract:
    """What all pairs of a study share."""
    return (extract or extract_for([study])) if study.data.database else Tables(study, {})


def analysed_cases(
    series: CaseSeries, study: Study, attrition: Attrition, last_step: Step | None = None
) -> CaseSeries:
    """The steps that files and databases share."""
    exposures = {}
    for name, episodes in series.exposures.items():
        exposures[name] = counted_episodes(episodes, study.exposures[name])
        step = f"Episodes of {name} that were joined to an earlier one, or were not the first"
        attrition.note(step, len(episodes) - len(exposures[name]))
    series = restrict_by_exposure(replace(series, exposures=exposures), study, attrition)
    series = last_step(series, attrition) if last_step else series
    series = attrition.after("Cases analysed", series.strata_holding(series.events.period))
    covariates = {name: _used_levels(series.covariates[name]) for name in study.covariates}
    if early_end := series.covariates.get(EARLY_END):
        ended = early_end.codes <= series.periods.end
        covariates[ENDED_EARLY] = Covariate(ended.astype(np.int64), ("no", "yes"))
    if DEATH in series.covariates:
        covariates[DEATH] = series.covariates[DEATH]
    return replace(series, covariates=covariates)


def _from_files(study: Study, frames: Frames | Tables, attrition: Attrition) -> CaseSeries:
    tables = frames if isinstance(frames, Tables) else Tables(study, frames)
    records = read_records(study, tables)
    rows, kept = exclude(records, attrition)
    for name, encoding in tables.guessed_encodings():
        attrition.note(f"{name} is not Unicode, and was read as {encoding}", None)
    for change, count in records.extract.notes.items():
        attrition.note(change, count)
    series, row_of_period = assemble(records, rows, kept, attrition)
    series = _with_early_ends(series, records, row_of_period)
    if gap := study.episode_gap:
        step = f"Events fewer than {gap} days apart made one episode"
        series = attrition.after(step, as_episodes(series, gap))
    if study.events == "first":
        series = attrition.after("First events", first_events(series, _first_days(records)))
    if study.method.contract.first_event_of_each_type:
        first = np.transpose([_first_days(records, label) for label in series.types])
        series = attrition.after("First event of each type", first_events_by_type(series, first))
    series = _restrict_by_rows(series, records, row_of_period, attrition)
    if study.data.heaped_dates == "redraw":
        series = with_redrawn_dates(series, study.seed, attrition)
    return restrict_time(series, study, attrition)


def _first_days(records: Records, label: str | None = None) -> Floats:
    """An event that is left out is still the first, so that a second does not pass for it."""
    events = records.events
    known = (events.fault != NOT_PICKED) & (events.fault != FAULTS.index(Fault.MISSING_EVENT))
    known &= events.person != NOBODY
    if label is not None:
        # An event of unknown type may be of this one.
        known &= ~np.isin(events.type, np.flatnonzero(np.array(events.types) != label))
    first = np.full(len(records.extract.identifiers), np.inf)
    # A day that cannot be read may be the earliest.
    np.minimum.at(first, events.person[known], np.nan_to_num(events.day[known], nan=-np.inf))
    return first


def _with_early_ends(series: CaseSeries, records: Records, rows: Ints) -> CaseSeries:
    """The day goes with its period through the restrictions, which may end observation sooner."""
    people, columns = records.people, records.extract.study.data.columns
    if not (columns.death or columns.censor or columns.ended_early):
        return series
    # An early end of no stated cause counts as a death.
    death = np.fmin(people.death, np.where(people.ended_early, people.end, MAX_DAY))
    censor = np.fmin(people.censor, MAX_DAY)
    days = {DEATH: death, CENSOR: censor, EARLY_END: np.minimum(death, censor)}
    ends = {name: Covariate(day[rows].astype(np.int64), ()) for name, day in days.items()}
    if records.extract.study.method.contract.needs_planned_end:
        _require_planned_ends(series, ends[EARLY_END].codes)
    return replace(series, covariates={**series.covariates, **ends})


def _require_planned_ends(series: CaseSeries, early_end: Ints) -> None:
    cases = np.unique(series.events.period)
    early_end, end = early_end[cases], series.periods.end[cases]
    if (early_end == end).sum() > max((early_end < end).sum(), 1):
        raise SccsError(
            "For most cases whose observation ended early, data.columns.end is that very day, so "
            "it is not the planned end. Name a column with the end that was planned for each case."
        )


def _restrict_by_rows(
    series: CaseSeries, records: Records, rows: Ints, attrition: Attrition
) -> CaseSeries:
    """The steps that need what the main table says of each period."""
    people, study = records.people, records.extract.study
    for name, inside in people.in_subgroup.items():
        step = f"With {name} {in_words(study.population.subgroup[name])}"
        series = attrition.after(step, series.take(np.flatnonzero(inside[rows])))
        rows = rows[inside[rows]]
    return _until_early_ends(series, study, attrition) if DEATH in series.covariates else series


def _until_early_ends(series: CaseSeries, study: Study, attrition: Attrition) -> CaseSeries:
    population, columns = study.population, study.data.columns
    if (days := population.exclude_deaths_within) is not None:
        fate = "died" if columns.death else "ended early"
        step = f"Without those who {fate} within {counted(days, 'day')} of an event"
        kept = without_early_deaths(series, series.covariates[DEATH].codes, days)
        series = attrition.after(step, kept)
    if (days := population.exclude_last_days_of_life) is not None:
        fate = "death" if columns.death else "an early end"
        step = f"Without the {counted(days, 'day')} before {fate}"
        kept = without_last_days_of_life(series, series.covariates[DEATH].codes, days)
        series = attrition.after(step, kept)
    if not (columns.death or columns.censor):
        return series
    if population.follow_up != "planned":
        last = series.covariates[EARLY_END].codes
        return attrition.after("Until death or censoring", series.between(-MAX_DAY, last))
    if (days := population.event_deaths_within) is not None:
        death, censor = (series.covariates[name].codes for name in (DEATH, CENSOR))
        step = f"Until censoring, or {counted(days, 'day')} before a death that followed no event"
        step = step if columns.death else "Until censoring"
        return attrition.after(step, past_event_deaths(series, death, censor, days))
    return series


def _used_levels(covariate: Covariate) -> Covariate:
    used, codes = np.unique(covariate.codes, return_inverse=True)
    return Covariate(codes, tuple(covariate.labels[code] for code in used))
