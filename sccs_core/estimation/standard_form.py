"""The primary analysis under the standard likelihood, which the checks can probe and refit."""

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.formatting import format_series
from sccs_core.study.schema import Inference, Study
from sccs_core.study.sections.curve import Curve
from sccs_core.study.sections.method import Method
from sccs_core.study.sections.time import Age


def with_standard_likelihood(study: Study) -> Study:
    """Steps for exposure, no penalty, and a regression spline for any other age curve."""
    changes: dict[str, object] = {
        "method": Method(),
        "inference": Inference(),
        "other_drugs": None,
        "exposures": {
            name: exposure.model_copy(update={"curve": None})
            for name, exposure in study.exposures.items()
        },
    }
    if (
        study.age
        and study.age.curve
        and study.age.curve.kind not in ("spline", "monthly", "polynomial")
    ):
        changes["age"] = study.age.model_copy(update={"curve": Curve(kind="spline")})
    return study.model_copy(update=changes)


def with_steps(study: Study) -> Study:
    """The standard likelihood, with groups for each curve of time: its cuts, or else five ages."""
    scales = {
        name: scale.model_copy(update={"curve": None}) if scale.count > 1 else None
        for name, scale in study.time_scales.items()
    }
    if "age" in scales and not scales["age"]:
        scales["age"] = Age(quantiles=5)
    return with_standard_likelihood(study).model_copy(update=scales)


def with_shared_steps(study: Study) -> Study:
    """Steps, with one effect for each window, whatever the dose, subgroup or other exposures."""
    study = with_steps(study)
    shared = {
        name: exposure.model_copy(update={"doses": "shared", "by": ()})
        for name, exposure in study.exposures.items()
    }
    return study.model_copy(update={"exposures": shared, "interactions": ()})


def on_same_cases(data: AnalysisData, study: Study) -> AnalysisData:
    return format_series(study, data.series, data.attrition)
