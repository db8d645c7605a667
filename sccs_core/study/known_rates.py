"""What exact limits and background rates ask of the rest of a study."""

from typing import TYPE_CHECKING

from sccs_core.study.base import Messages
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def unmet_exact_conditions(study: "Study") -> Messages:
    """The distribution of the risk events is known only where the model has no other unknown."""
    if not study.inference.is_exact:
        return
    limits = "an exact interval" if study.inference.interval == "exact" else "a mid-p interval"
    profile = "use inference.interval: profile"
    if scales := list(study.time_scales):
        yield (
            f"{limits} allows no fitted effect of {listed(scales, 'or')}. Give known rates under "
            f"{scales[0]}.background in its place, or {profile}"
        )
    if len(study.exposures) > 1 or study.other_drugs:
        yield f"{limits} takes one exposure, and no adjuster or other drug. Keep one, or {profile}"
    if study.quantities:
        yield f"{limits} takes no quantity. Remove quantities, or {profile}"
    if study.curved_exposure:
        yield f"{limits} takes no curve. Remove the curve, or inference.interval"
    if study.inference.firth:
        yield f"{limits} takes no penalty. Remove inference.firth, or {profile}"
    if not study.method.contract.has_standard_fit:
        yield (
            f"{limits} needs the standard model, and the method is {study.method.kind}. Remove "
            "the method, or inference.interval"
        )
    for name, exposure in study.exposures.items():
        if exposure.windows_add:
            yield (
                f"{limits} needs each day in one window, and those of {name} add up. Remove its "
                f"overlap, or {profile}"
            )


def unmet_background_conditions(study: "Study") -> Messages:
    for scale in study.backgrounds:
        key = f"{scale}.background"
        if study.fitted_as_curve:
            yield (
                f"background rates cannot go with a smooth or semiparametric curve. Remove {key}, "
                "or use windows for the exposure and curve: spline for age"
            )
        if not study.method.contract.has_standard_fit:
            yield (
                f"a table of background rates needs the standard model, and the method is "
                f"{study.method.kind}. Remove the method, or give {scale}.cuts in place of {key}"
            )
        if study.simulation:
            yield (
                f"simulation does not draw events at the rates of {key}. Simulate a copy of the "
                "study without them"
            )
