"""From a study's files or database to its case series, with the account of what was left out."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.prepare.step import Step
from sccs_core.prepare.steps import steps_of
from sccs_core.sources.background_table import read_background, require_rates
from sccs_core.sources.extracts import AnyExtract, extract_of
from sccs_core.sources.files.assembly import read_files
from sccs_core.sources.omop.cases import read_database
from sccs_core.sources.omop.extract import DatabaseExtract, extract_for
from sccs_core.sources.records import Attrition, Records
from sccs_core.sources.series import CaseSeries, Covariate
from sccs_core.sources.table_extract import TableExtract
from sccs_core.sources.tables import Frames, Tables
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study

LoadedData = Frames | Tables | AnyExtract
"""What stands in for a study's files, or spares it a further reading or extraction."""
LastStep = Callable[[CaseSeries, Attrition], CaseSeries]


def load_case_series(
    study: Study, frames: LoadedData | None = None, last_step: LastStep | None = None
) -> tuple[CaseSeries, pd.DataFrame]:
    """The cases and their attrition table. `last_step` leaves out what the model cannot use."""
    if study.pairs:
        raise SccsError(
            "This study has pairs, each with a model of its own, and this takes a single model. "
            "Use `sccs run` or `sccs fit`, or a study file without pairs."
        )
    attrition = Attrition(study.unit)
    series = take_steps(read_records(study, frames, attrition), steps_of(study), study, attrition)
    series = last_step(series, attrition) if last_step else series
    series = attrition.after("Cases analysed", series.cases())
    require_rates(series, study)
    covariates = {name: _used_levels(series.covariates[name]) for name in study.case_covariates}
    levels = {name: read.without_unused_labels() for name, read in series.exposure_levels.items()}
    return replace(series, covariates=covariates, exposure_levels=levels), attrition.table()


def read_records(study: Study, frames: LoadedData | None, attrition: Attrition) -> Records:
    """The tables can be large, and are let go here, before the steps copy the records."""
    data = read_once(study, frames)
    if isinstance(data, Tables):
        records, tables = read_files(study, data, attrition), data
    else:
        records, tables = read_database(study, data, attrition), None
    return replace(records, background=read_background(study, records.clock, tables))


def read_once(study: Study, data: LoadedData | None = None) -> Tables | DatabaseExtract:
    """The tables or the extract that all analyses of a study can share."""
    if study.data.engine and not data:
        data = extract_of({PRIMARY: study})
    if isinstance(data, Tables | DatabaseExtract):
        return data
    if study.data.database and not isinstance(data, TableExtract):
        return extract_for([study], data)
    return Tables(study, data or {})


def take_steps(
    records: Records, steps: Iterable[Step], study: Study, attrition: Attrition
) -> CaseSeries:
    for step in steps:
        before, rows = records, len(attrition.rows)
        records = step.change(records, study, attrition)
        is_cut = records.periods is not before.periods or len(records.events) < len(before.events)
        if is_cut and len(attrition.rows) == rows:
            raise RuntimeError(f"{step.change.__module__} must add its row with attrition.after.")
    series, columns = records.as_case_series(), study.data.columns
    knows_ends = columns.death or columns.censor or columns.ended_early
    return series if knows_ends else replace(series, early_ends=None)


def _used_levels(covariate: Covariate) -> Covariate:
    used, codes = np.unique(covariate.codes, return_inverse=True)
    return Covariate(codes, tuple(covariate.labels[code] for code in used))
