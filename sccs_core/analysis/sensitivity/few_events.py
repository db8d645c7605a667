"""What a risk-interval study of a few dozen events is too small for."""

from sccs_core.analysis.sensitivity.remedies import Default
from sccs_core.study.schema import Study
from sccs_core.study.windows import DAY_0, Window

MIN_EVENTS = 100
"""Within the few weeks of a risk interval, fewer events cannot tell time from exposure, or one part
of a window from another."""
TOO_FEW = (
    f"It needs {MIN_EVENTS} events in a risk interval design. To have it, add it under analyses."
)
_FINER = (
    *("smooth_exposure", "split_windows", "shorter_windows"),
    *("longer_pre_exposure", "shorter_pre_exposure"),
)


def has_few_events(study: Study, events: float) -> bool:
    """A total that is hidden as a small count is NaN, and is few too."""
    return bool(study.population.risk_interval) and not events >= MIN_EVENTS


def needs_more_events(default: Default, study: Study) -> bool:
    """Whether it fits time, divides the events further, or only varies another default."""
    if default.name == "day_0_apart":
        # Unless a risk window holds day 0, this would only add a window of a single day.
        exposures = study.exposures_of_interest.values()
        risks = (window for exposure in exposures for window in exposure.risk_windows)
        return not any(window.overlaps(Window(DAY_0, DAY_0)) for window in risks)
    return default.item == "A7" or default.name in _FINER
