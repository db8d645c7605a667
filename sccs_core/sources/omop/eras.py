"""Each case's eras: those from the start of its observation period to its own last day."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import distinct_rows, join_spans, matching
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.dispensings import episodes_of
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.selection import Selection, column
from sccs_core.sources.series import OBSERVED_FROM, CaseSeries, Drugs, Episodes, Eras
from sccs_core.study.cdm import CONCEPT, DRUG_ERA
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings


def with_eras(
    series: CaseSeries,
    study: Study,
    selection: Selection,
    extract: DatabaseExtract,
    attrition: Attrition,
) -> CaseSeries:
    seen = {}
    for table, rows in selection.eras.items():
        eras = _of_periods(series, rows)
        observed_from = series.covariates[OBSERVED_FROM].codes[eras.period]
        seen[table] = eras[
            (eras.start <= series.periods.end[eras.period]) & (eras.end >= observed_from)
        ]
    series = with_exposures(series, study, seen, attrition)
    if not study.other_drugs:
        return series
    return replace(series, other_drugs=_other_drugs(study, seen[DRUG_ERA], extract, attrition))


def with_exposures(
    series: CaseSeries, study: Study, eras: Mapping[str, Eras], attrition: Attrition
) -> CaseSeries:
    """`eras` are by table and in any order, with concepts or cohorts for drugs."""
    exposures = {}
    for name, exposure in study.exposures.items():
        own = eras[exposure.era_table]
        own = own[np.isin(own.drug, exposure.ids)]
        supplies = Episodes(own.period, own.start, own.end, own.drug)
        exposures[name] = episodes_of(supplies, exposure.dispensings or Dispensings())
        attrition.note(f"Eras of {name} joined to an earlier one", len(own) - len(exposures[name]))
    return replace(series, exposures=exposures)


def joined_eras(eras: Eras) -> Eras:
    """Sorted, and with each drug's eras joined where they overlap or touch."""
    course, first = distinct_rows([eras.period, eras.drug])
    course, start, end = join_spans(course, eras.start, eras.end)
    return Eras(eras.period[first][course], eras.drug[first][course], start, end)


def _of_periods(series: CaseSeries, rows: pd.DataFrame) -> Eras:
    """All of each period's person."""
    periods = series.periods
    period, row = matching(column(rows, "person"), series.identifiers[periods.person].astype(int))
    days = (column(rows, name)[row] - periods.origin[period] for name in ("first_day", "last_day"))
    return Eras(period, column(rows, "id")[row], *days)


def _other_drugs(study: Study, eras: Eras, extract: DatabaseExtract, attrition: Attrition) -> Drugs:
    settings = study.other_drugs
    assert settings is not None
    own = [one for exposure in study.exposures.values() for one in exposure.concepts]
    eras = joined_eras(eras[~np.isin(eras.drug, [*own, *settings.exclude])])
    concepts, counts = np.unique(eras.drug, return_counts=True)
    common = concepts[counts >= settings.min_eras]
    step = f"Other drugs with fewer than {settings.min_eras} eras left out"
    attrition.note(step, len(concepts) - len(common))
    eras, names = eras[np.isin(eras.drug, common)], {}
    if (table := extract.parts.get(CONCEPT)) is not None:
        names = dict(zip(table["id"], table["name"].fillna(""), strict=True))
    return Drugs(
        replace(eras, drug=np.searchsorted(common, eras.drug)),
        common,
        tuple(names.get(one, "") for one in common.tolist()),
    )
