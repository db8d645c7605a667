"""The primary analysis under the standard likelihood, which the checks can probe and refit."""

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.formatting import format_series
from sccs_core.study.schema import Inference, Study
from sccs_core.study.sections.curve import Curve
from sccs_core.study.sections.method import Method
from sccs_core.study.sections.time import Age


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
    """Steps, with one effect for each window, whatever the dose, subgroup or other exposures."""
    return with_steps(study).with_exposures(doses="shared", by=()).replace(interactions=())


def on_same_cases(data: AnalysisData, study: Study) -> AnalysisData:
    return format_series(study, data.series, data.attrition)
