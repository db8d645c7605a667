"""The methods of the bias analyses for misclassified events, and their cautions."""

from collections.abc import Iterator

from sccs_core.report.labels import Labels
from sccs_core.report.markdown import sentences
from sccs_core.results.tables.misclassification import ONE_PPV, REVIEWS_MOVE_IT
from sccs_core.study.schema import Study
from sccs_core.study.sections.misclassification import (
    FIXED,
    IMPUTATION,
    OTHERS,
    REVIEWED,
    STEADY,
    Accuracy,
    Misclassification,
    Ppv,
    Sample,
    is_one_value,
)
from sccs_core.study.windows import BASELINE
from sccs_core.text import listed
from sccs_core.wording import numbers

METHOD_NAMES = {IMPUTATION: "Imputation", FIXED: "Fixed correction", STEADY: "Steady false events"}
_AXES = {
    "ppv": "a PPV of {} in the windows",
    "baseline_ppv": "a PPV of {} at baseline",
    "sensitivity": "a sensitivity of {} in the windows",
    "baseline_sensitivity": "a sensitivity of {} at baseline",
}


def misclassification_methods(label: Labels) -> Iterator[str]:
    study = label.study
    if not (settings := study.misclassification):
        return
    yield (
        "The estimates were tested for bias from false events, by the positive predictive value "
        "(PPV): the share of recorded events that are true."
    )
    yield from _values(label, settings)
    if IMPUTATION in settings.methods:
        yield from _imputation(study, settings)
    if FIXED in settings.methods:
        yield (
            "In a fixed correction, the events of each window and of baseline time were weighted "
            "by their PPV, and the days by their sensitivity: the share of true events that are "
            "recorded."
        )
        if not any(accuracy.sensitivity for accuracy in settings.stated.values()):
            yield "The sensitivity was taken to be the same throughout."
    if grid := settings.grid_of(study):
        axes = (
            _AXES[name].format(listed(map(numbers.percent, values), "or"))
            for name, values in grid.axes.items()
        )
        yield f"The correction was repeated for {', with '.join(axes)}."
    if STEADY in settings.methods:
        yield (
            "To allow for false events at a steady rate, the estimate and its limits were put "
            "through (RI \N{MINUS SIGN} 1 + P) / P, with a floor of 0. Here RI is the relative "
            "incidence, and P the PPV at baseline."
        )


def _values(label: Labels, settings: Misclassification) -> Iterator[str]:
    exposure = settings.grouping_exposure(label.study) or ""

    def by_group(values: Ppv) -> str:
        if values == REVIEWED:
            return "taken from the reviewed events of each window and of baseline time"
        if not isinstance(values, dict):
            return f"{_share(values)} in all windows and at baseline"
        places = {BASELINE: "at baseline", OTHERS: "at other times"}
        of_exposure = f" of {label('exposure', exposure)}" if len(label.study.exposures) > 1 else ""
        return listed(
            f"{_share(value)} "
            + (places.get(group) or f"in {label('window', group, exposure)}{of_exposure}")
            for group, value in values.items()
        )

    def described(accuracy: Accuracy) -> str:
        sensitivity = accuracy.sensitivity
        if isinstance(sensitivity, dict) and OTHERS not in sensitivity:
            groups = {BASELINE, *label.study.exposures[exposure].window_names}
            sensitivity = sensitivity | ({OTHERS: 1.0} if groups - sensitivity.keys() else {})
        parts: dict[str, Ppv | None] = {"PPV": accuracy.ppv}
        parts["sensitivity"] = dict(sensitivity) if isinstance(sensitivity, dict) else sensitivity
        stated = (f"the {name} was {by_group(values)}" for name, values in parts.items() if values)
        return ", and ".join(stated)

    for name, accuracy in settings.by_type.items():
        if words := described(accuracy):
            yield f"For {label('event_type', name)}, {words}."
    if words := described(settings):
        yield f"Otherwise {words}." if settings.by_type else f"T{words[1:]}."


def _share(value: float | str | Sample) -> str:
    if isinstance(value, Sample):
        counts = f"{value.confirmed:,} of {value.reviewed:,} in an outside sample"
        return f"{numbers.share(value.confirmed / value.reviewed)} ({counts})"
    return numbers.percent(float(value))


def _imputation(study: Study, settings: Misclassification) -> Iterator[str]:
    event = "unreviewed event" if settings.review else "event"
    yield (
        f"In each of {settings.draws:,} imputations (seed {study.seed}), each {event} was kept "
        "with a chance equal to its PPV, and the model was fitted again."
    )
    if settings.review:
        yield "Confirmed events were always kept, and rejected ones were always dropped."
    if _has_sample(settings):
        yield (
            "A PPV from reviewed events was drawn anew each time, from its beta distribution under "
            "Jeffreys' prior."
        )
    yield "The estimates and their Wald variances were combined by Rubin's rules."


def _has_sample(settings: Misclassification) -> bool:
    stated = [accuracy.ppv for accuracy in settings.stated.values()]
    values = (
        value for ppv in stated for value in (ppv.values() if isinstance(ppv, dict) else [ppv])
    )
    return any(value == REVIEWED or isinstance(value, Sample) for value in values)


def cautions(study: Study) -> Iterator[str]:
    """What a reader must know to weigh the results. It holds before and after the analysis."""
    settings = study.misclassification
    assert settings is not None
    methods = settings.methods
    yield "These are sensitivity analyses, and do not replace the primary one."
    has_one_value = any(is_one_value(accuracy.ppv) for accuracy in settings.stated.values())
    if has_one_value and set(methods) != {STEADY}:
        yield sentences(
            ONE_PPV,
            REVIEWS_MOVE_IT if settings.review and IMPUTATION in methods else "",
            "Yet false events that ignore exposure pull a ratio towards 1, because they make up "
            "less of a window whose true rate is raised.",
        )
    if STEADY in methods:
        yield (
            "The analysis of steady false events assumes that they are a fixed share of the "
            "baseline rate, whatever the exposure. Its interval takes the positive predictive "
            "value at baseline as known, and its p-value is that of the primary analysis."
        )
    if FIXED in methods:
        yield (
            "The fixed correction has no interval, since the usual standard errors do not hold "
            "for weighted counts."
        )
    if settings.review:
        yield (
            "Within each window and baseline time, the choice of events for review is assumed to "
            "be unrelated to whether they are true."
        )
    if study.events == "first" or study.episode_gap:
        chosen = "First events are chosen" if study.events == "first" else "Episodes are formed"
        yield f"{chosen} beforehand, so a later event does not replace a false one."
