"""A database's eras become the episodes of the exposures, and the eras of the other drugs.

A case has those from the start of its observation period to its own last day.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sccs_core.arrays import distinct_rows, join_spans, matching
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.files.levels import levels_of
from sccs_core.sources.records import RecordedEras
from sccs_core.sources.series import Covariate, Drugs, Episodes, Eras, ExposureLevels, episodes_of
from sccs_core.study.cdm import DRUG_ERA, DRUG_EXPOSURE
from sccs_core.study.concept_sets import stated_table
from sccs_core.study.sections.exposure import Dispensings


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    eras, levels = {}, {}
    for name, rows in records.recorded_exposures.items():
        values = records.supply_levels.get(name)
        eras[name] = _of_periods(records, replace(rows, id=values.codes) if values else rows)
        if values:
            eras[name], levels[name] = _levels(name, eras[name], values.labels, study, attrition)
    episodes = exposure_episodes(study, eras, attrition)
    records = replace(records, exposures=episodes, exposure_levels=levels)
    if not study.other_drugs:
        return records
    return replace(records, other_drugs=_other_drugs(records, study, attrition))


def _of_periods(records: Records, rows: RecordedEras) -> Eras:
    periods = records.periods
    period, row = matching(rows.person, periods.person)
    start, end = (day[row] - periods.origin[period] for day in (rows.first_day, rows.last_day))
    observed = (start <= periods.end[period]) & (end >= records.observed_from[period])
    return Eras(period, rows.id[row], start, end)[observed]


def _levels(
    name: str, rows: Eras, labels: tuple[str, ...], study: Study, attrition: Attrition
) -> tuple[Eras, ExposureLevels]:
    """The distinct supplies, and their levels. The records have their level in place of a drug."""
    exposure, notes = study.exposures[name], Counter[str]()
    supply = first = np.arange(len(rows))
    if not exposure.dispensings or exposure.dispensings.repeats == "once":
        supply, first = distinct_rows([rows.period, rows.start, rows.end])
    supplies = Episodes(rows.period, rows.start, rows.end, rows.drug)[first]
    levels = levels_of(name, exposure, supplies, supply, Covariate(rows.drug, labels), notes)
    for step, count in notes.items():
        attrition.note(step, count)
    return rows[first], levels


def exposure_episodes(
    study: Study, eras: Mapping[str, Eras], attrition: Attrition
) -> dict[str, Episodes]:
    """`eras` are by exposure. Those that are stockpiled are sorted by period and start."""
    episodes = {}
    for name, exposure in study.exposures.items():
        rows = eras[name]
        supplies = Episodes(rows.period, rows.start, rows.end, rows.drug)
        episodes[name] = episodes_of(supplies, exposure.dispensings or Dispensings())
        noun = "Records" if stated_table(study, name) == DRUG_EXPOSURE else "Eras"
        step = f"{noun} of {name} joined to an earlier one"
        attrition.note(step, len(rows) - len(episodes[name]))
    return episodes


def joined_eras(eras: Eras) -> Eras:
    """Sorted, and with each drug's eras joined where they overlap or touch."""
    course, first = distinct_rows([eras.period, eras.drug])
    course, start, end = join_spans(course, eras.start, eras.end)
    return Eras(eras.period[first][course], eras.drug[first][course], start, end)


def _other_drugs(records: Records, study: Study, attrition: Attrition) -> Drugs:
    settings = study.other_drugs
    assert settings is not None
    eras, names = _of_periods(records, records.recorded_eras[DRUG_ERA]), records.concept_names
    eras = joined_eras(eras[~np.isin(eras.drug, records.not_other_drugs)])
    concepts, counts = np.unique(eras.drug, return_counts=True)
    common = concepts[counts >= settings.min_eras]
    step = f"Other drugs with fewer than {settings.min_eras} eras left out"
    attrition.note(step, len(concepts) - len(common))
    eras = eras[np.isin(eras.drug, common)]
    return Drugs(
        replace(eras, drug=np.searchsorted(common, eras.drug)),
        common,
        tuple(names.get(concept, "") for concept in common.tolist()),
    )


def _sentence(study: Study) -> str:
    has_records = any(stated_table(study, name) == DRUG_EXPOSURE for name in study.exposures)
    kinds = "eras, entries or records" if has_records else "eras or entries"
    return (
        f"An exposure's {kinds} were joined where they overlapped or touched. Those that "
        "ended before the observation period were not used."
    )


STEP = Step(lambda study: study.data.database, _change, _sentence, "details")
