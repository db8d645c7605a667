"""A control's profile likelihoods, as rows that its job hands on to the calibration.

A profile's slopes are counts of events, however small, so its table is never written.
"""

from collections.abc import Iterator

import pandas as pd

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve, without_penalty

# So precise an estimate rests on hundreds of events. It is nearly normal, and slow to profile.
MAX_SE_TAKEN_AS_NORMAL = 0.05


def profile_rows(model: FittedModel, exposure: str) -> Iterator[dict[str, object]]:
    """The points of each risk window that needs a profile, where the model can give one."""
    for part in model.parts:
        if not isinstance(part.solution.fit, ConditionalFit):
            continue
        fit = without_penalty(part.solution.fit)
        for effect in part.effects:
            if (effect.exposure, effect.kind) != (exposure, "risk"):
                continue
            contrast = effect.contrast(part.solution.design)
            if fit.estimate(contrast).se < MAX_SE_TAKEN_AS_NORMAL:
                continue
            try:
                curve = profile_curve(fit, contrast)
            except NotConvergedError:
                continue
            if curve is None:
                continue
            for log_ri, value, slope in zip(curve.grid, curve.values, curve.slopes, strict=True):
                yield {**effect.labels(), "log_ri": log_ri, "value": value, "slope": slope}


def curve_of(points: pd.DataFrame) -> ProfileCurve:
    return ProfileCurve(*(points[name].to_numpy(float) for name in ("log_ri", "value", "slope")))
