"""From a study's files to its case series, with the account of what was left out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints
from sccs_core.data.assembly import assemble
from sccs_core.data.attrition import Attrition
from sccs_core.data.event_records import FAULTS
from sccs_core.data.exclusions import exclude
from sccs_core.data.population import FAR, first_events, restrict_by_exposure, restrict_time
from sccs_core.data.records import Records, read_records
from sccs_core.data.series import CaseSeries, Covariate
from sccs_core.data.tables import Frames, Tables
from sccs_core.study.faults import Fault
from sccs_core.study.schema import Study
from sccs_core.text import listed


def load_case_series(study: Study, frames: Frames | None = None) -> tuple[CaseSeries, pd.DataFrame]:
    tables, attrition = Tables(study, frames or {}), Attrition()
    records = read_records(study, tables)
    rows, kept = exclude(records, attrition)
    for name, encoding in tables.guessed_encodings():
        attrition.note(f"{name} is not Unicode, and was read as {encoding}", None)
    for change, count in records.extract.notes.items():
        attrition.note(change, count)
    series, row_of_period = assemble(records, rows, kept, attrition)
    if study.events == "first":
        series = attrition.after("First events", first_events(series, _first_days(records, kept)))
    series = _restrict_by_rows(series, records, row_of_period, attrition)
    series = restrict_by_exposure(restrict_time(series, study, attrition), study, attrition)
    series = attrition.after("Cases analysed", series.strata_holding(series.events.period))
    covariates = {name: _used_levels(one) for name, one in series.covariates.items()}
    return replace(series, covariates=covariates), attrition.table()


def _first_days(records: Records, kept: Ints) -> Floats:
    """An event before observation is still the first, so that a second does not pass for it."""
    events = records.events
    unobserved = (Fault.EVENT_OUTSIDE_OBSERVATION, Fault.TWO_TYPES_ON_ONE_DAY)
    known = np.isin(events.fault, [FAULTS.index(fault) for fault in unobserved])
    known[kept] = True
    first = np.full(len(records.extract.identifiers), np.inf)
    np.minimum.at(first, events.person[known], events.day[known])
    return first


def _restrict_by_rows(
    series: CaseSeries, records: Records, rows: Ints, attrition: Attrition
) -> CaseSeries:
    """The steps that need what the main table says of each period."""
    people, study = records.people, records.extract.study
    for name, inside in people.in_subgroup.items():
        step = f"With {name} {listed(list(study.population.subgroup[name]), 'or')}"
        series = attrition.after(step, series.take(np.flatnonzero(inside[rows])))
        rows = rows[inside[rows]]
    if study.population.follow_up == "actual" and (
        study.data.columns.death or study.data.columns.censor
    ):
        last = np.fmin(np.fmin(people.death, people.censor), FAR)[rows].astype(np.int64)
        series = attrition.after("Until death or censoring", series.between(-FAR, last))
    return series


def _used_levels(covariate: Covariate) -> Covariate:
    used, codes = np.unique(covariate.codes, return_inverse=True)
    return Covariate(codes, tuple(covariate.labels[code] for code in used))
