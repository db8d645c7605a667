"""From a study to its cases in cells, and the simpler forms of a study that the checks refit."""

from functools import partial

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData, Learnt, Prepared, Uncut
from sccs_core.design.cells import Cells, Timeline, tabulate
from sccs_core.design.event_accuracy import require_accuracy
from sccs_core.design.exposure_factor import measured_time
from sccs_core.design.factors import factors_of, quantity_factors, with_doses_apart
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.design.model_terms import require_few_effects, require_few_terms
from sccs_core.design.regular_cuts import with_listed_cuts
from sccs_core.design.risk_strata import with_stratum_for_each_dose
from sccs_core.design.time_bases import curve_cells
from sccs_core.errors import SccsError
from sccs_core.methods.solvers.end_weighting import with_time_after_events
from sccs_core.parallel import with_one_blas_thread
from sccs_core.prepare.cases import LoadedData, load_case_series
from sccs_core.sources.records import Attrition, with_note
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Inference, Study
from sccs_core.study.sections.method import Method
from sccs_core.study.sections.time import Age, Curve
from sccs_core.text import listed


def format_data(study: Study, frames: LoadedData | None = None) -> AnalysisData:
    series, attrition = load_case_series(study, frames, partial(usable_data, study))
    series_by_type = concatenate_types(series)
    study = with_listed_cuts(study, series_by_type)
    require_few_effects(study, series)
    del series
    data = format_series(study, series_by_type, attrition)
    require_few_terms(data.study, data.cells)
    require_accuracy(data)
    return data


@with_one_blas_thread
def format_series(
    study: Study,
    series: CaseSeries,
    attrition: pd.DataFrame,
    learnt: Learnt | None = None,
    cells: Cells | None = None,
) -> AnalysisData:
    """Cut a series whose types are concatenated, as the study's method asks.

    To save work, give `learnt` and `cells` from the `prepared` of an earlier call with this study
    and series. A method that has its own `prepare` cuts its cells again.
    """
    study = with_listed_cuts(study, series)
    fine = curve_cells(study, series)
    factors = factors_of(study, series) | {name: scale.factor for name, scale in fine.items()}
    prepare = study.method.contract.prepare
    if prepare and len(series.events):
        prepared = prepare(Uncut(study, series, factors, learnt))
    else:
        prepared = Prepared(cells or tabulate(series, factors))
    for step, records in prepared.notes.items():
        attrition = with_note(attrition, step, records)
    cells = with_doses_apart(prepared.cells, study)
    return AnalysisData(study, series, factors, cells, attrition, fine, prepared)


def usable_data(study: Study, series: CaseSeries, attrition: Attrition) -> CaseSeries:
    """The last steps of the attrition, which refuse or leave out what the model cannot use."""
    study.method.contract.check_data(series)
    interval = study.population.risk_interval
    if interval and interval.strata == "dose":
        series = with_stratum_for_each_dose(series, study).cases()
        attrition.after("A stratum for each dose, kept if it has an event", series)
    for name in study.quantities:
        series = _with_values(study, name, series, attrition)
    return series


def _with_values(study: Study, name: str, series: CaseSeries, attrition: Attrition) -> CaseSeries:
    """Refuse or leave out the cases' days on which the quantity has no value."""
    quantity, cases = study.quantities[name], series.cases()
    method, factors = study.method.contract, quantity_factors(study, name, series).values()
    if quantity.when_missing == "skip":
        if len(cases.periods) < len(series.periods):
            attrition.after("People with an event", cases)
        return attrition.after(
            f"{study.unit.capitalize()} with a value of {name}", measured_time(cases, factors)
        )
    if method.needs_day_after_event:
        cases = with_time_after_events(cases)
    if Timeline(measured_time(cases, factors).periods).length == Timeline(cases.periods).length:
        return series
    needs = ["all of observation"]
    if max(quantity.lags) > 0:
        needs.append("the lags before it")
    if min(quantity.lags) < 0:
        needs.append("the negative lags after it")
    if method.needs_day_after_event:
        needs.append(
            study.unit.words("the day after an event on the last day, which this method adds")
        )
    skip = "" if method.prepare else f", or set quantities.{name}.when_missing: skip"
    raise SccsError(
        f"{quantity.file}: {name} has no value for some of the cases' observed {study.unit}. Give "
        f"values for {listed(needs)}{skip}."
    )


def with_standard_likelihood(study: Study) -> Study:
    """Steps for exposure, no penalty, and a regression spline for any other age curve."""
    age = study.age
    if age and age.curve and age.curve.kind not in ("spline", "monthly", "polynomial"):
        age = age.replace(curve=Curve(kind="spline"))
    study = study.with_exposures(curve=None)
    return study.replace(method=Method(), inference=Inference(), other_drugs=None, age=age)


def with_steps(study: Study) -> Study:
    """The standard likelihood, with groups for each curve of time: its cuts, or else five ages."""
    scales = {
        name: scale.replace(curve=None) if scale.count > 1 else None
        for name, scale in study.time_scales.items()
    }
    if "age" in scales and not scales["age"]:
        scales["age"] = Age(quantiles=5)
    return with_standard_likelihood(study).replace(**scales)


def with_shared_steps(study: Study) -> Study:
    """Steps, with one effect for each window, whatever the dose, level, subgroup or partner."""
    shared = with_steps(study).with_exposures(doses="shared", by=(), level=None)
    return shared.replace(interactions=())


def on_same_cases(data: AnalysisData, study: Study) -> AnalysisData:
    attrition = data.attrition
    # The method notes its own changes to the cases again. Some callers keep no attrition.
    if "step" in attrition:
        attrition = attrition[~attrition["step"].isin(list(data.prepared.notes))]
    return format_series(study, data.series, attrition.reset_index(drop=True))
