"""From a study to its prepared cases, cut into cells."""

from dataclasses import replace
from functools import partial

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells, tabulate
from sccs_core.design.dose_strata import dose_strata
from sccs_core.design.factors import factors_of, with_age_cuts, with_doses_apart
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.design.terms.model_size import require_few_effects, require_few_terms
from sccs_core.design.terms.monthly import monthly_cells
from sccs_core.design.terms.time_bases import FineCells, fine_cells
from sccs_core.methods.end_weighting import weigh_by_end
from sccs_core.methods.usable_data import usable_data
from sccs_core.prepare.cases import LoadedData, load_case_series
from sccs_core.sources.attrition import with_note
from sccs_core.sources.series import ENDED_EARLY, CaseSeries
from sccs_core.study.schema import Study


def format_data(study: Study, frames: LoadedData | None = None) -> AnalysisData:
    series, attrition = load_case_series(study, frames, partial(usable_data, study))
    require_few_effects(study, series)
    data = format_series(study, concatenate_types(series), attrition)
    require_few_terms(data.study, data.cells)
    return data


def format_series(study: Study, series: CaseSeries, attrition: pd.DataFrame) -> AnalysisData:
    """For a series whose types are concatenated."""
    study = with_age_cuts(study, series)
    fine = _fine_cells(study, series)
    factors = factors_of(study, series) | {name: one.factor for name, one in fine.items()}
    data = partial(AnalysisData, study, series, factors, fine=fine)
    method = study.method
    if method.kind == "event_dependent_exposure" and len(series.events):
        strata = dose_strata(series, factors)
        cells = doses_apart(strata.observed, study)
        attrition = with_note(attrition, "Doses after the event left out", strata.later_doses)
        return data(cells, attrition, dose_strata=replace(strata, observed=cells))
    if method.kind == "event_dependent_observation" and len(series.events):
        early, *by = (series.covariates[name].codes for name in (ENDED_EARLY, *method.by))
        weighting = weigh_by_end(series, factors, early == 1, by, method.regress)
        cells = doses_apart(weighting.cells, study)
        same_day = int((series.events.day == series.periods.end).sum())
        attrition = with_note(attrition, "Ends on the day of the event moved a day on", same_day)
        return data(cells, attrition, weighting=replace(weighting, cells=cells))
    return data(doses_apart(tabulate(series, factors), study), attrition)


def _fine_cells(study: Study, series: CaseSeries) -> dict[str, FineCells]:
    kinds = {name: one.kind for name, one in study.time_curves.items() if one.is_regression}
    daily = fine_cells(series, [name for name, kind in kinds.items() if kind != "monthly"])
    spans = study.population.calendar_spans
    return {name: daily.get(name) or monthly_cells(series, name, spans) for name in kinds}


def doses_apart(cells: Cells, study: Study) -> Cells:
    return replace(cells, levels=with_doses_apart(cells.levels, study))
