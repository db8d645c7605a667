"""The `monitoring` section of the study file, and what it asks of the rest of a study."""

import math
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from sccs_core.study.base import Count, Messages, Section
from sccs_core.study.windows import Window
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MAX_MONITORED_EVENTS = 10_000
"""The protocol's boundary takes a time that grows with the square of the events."""


class Monitoring(Section):
    """Repeated looks at growing data, by `sccs look`, with one chance of a false signal for all."""

    max_events: Annotated[int, Field(ge=1, le=MAX_MONITORED_EVENTS)]
    """The number of events, in the risk and control windows together, at which monitoring ends."""
    alpha: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The one-sided chance of a false signal, over all looks."""
    rho: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 0.5
    """By a look with n events, `alpha` times (n / `max_events`) to this power may be spent. A
    larger value saves more for later looks."""
    min_risk_events: Count = 1
    """The fewest events in the risk window that can signal."""
    lag: Annotated[int, Field(ge=0, le=36_600)] = 0
    """How many days to wait for late records after a person's windows have ended. These are days
    under any `data.time_unit`."""

    def unmet_conditions(self) -> Messages:
        if self.min_risk_events > self.max_events:
            yield "min_risk_events is above max_events, so nothing could signal. Lower it"


def monitored_windows(study: "Study") -> tuple[Window, tuple[Window, ...]]:
    """The one risk window, and the control windows."""
    interval = study.population.risk_interval
    assert interval is not None
    (risk,) = study.exposures[interval.exposure].risk_windows
    return risk, interval.control


def planned_days(study: "Study") -> tuple[int, int]:
    """The risk days and the control days of one dose that is observed in full."""
    risk, control = monitored_windows(study)

    def days(*windows: Window) -> int:
        spans = (range(window.first.offset, window.last.offset + 1) for window in windows)
        return len(set().union(*spans))

    return days(risk), days(*control)


def unmet_monitoring_conditions(study: "Study") -> Messages:
    if not (monitoring := study.monitoring):
        return
    if study.pairs:
        yield "monitoring tests one exposure and outcome. Give each pair a study file of its own"
    elif not study.population.risk_interval:
        yield (
            "monitoring compares a risk window with control windows. Name those under "
            "population.risk_interval"
        )
    elif unmet := [*_unmet_by_model(study), *_unmet_by_growth(study, monitoring.lag)]:
        yield from unmet
    elif not study.backgrounds:
        risk, control = planned_days(study)
        # The allowance is for a chance that equals alpha but for rounding.
        least = math.ceil(-math.log(monitoring.alpha) / math.log1p(control / risk) - 1e-10)
        if monitoring.max_events < least:
            yield (
                "monitoring could not signal even if every event fell in the risk window. Raise "
                f"monitoring.max_events to at least {least:,}"
            )


def _unmet_by_model(study: "Study") -> Messages:
    """The test is exact only where the chance of the risk window is known."""
    interval = study.population.risk_interval
    assert interval is not None
    name, exposure = interval.exposure, study.exposures[interval.exposure]
    if len(exposure.risk_windows) != 1:
        yield (
            f"monitoring tests one risk window, and {name} has {len(exposure.risk_windows)}. Keep "
            "one, and give any other kind: set_apart"
        )
    windows = (*exposure.all_windows, *interval.control)
    anchors = {bound.anchor for window in windows for bound in (window.first, window.last)}
    if exposure.clip_at_end or anchors != {"start"}:
        yield (
            "monitoring has to know when a person's windows end. Count each window and control "
            "window in days from the start, without end, open or clip_at_end"
        )
    if scales := list(study.time_scales):
        yield (
            f"monitoring cannot fit an effect of {listed(scales, 'or')}. Give known rates under "
            f"{scales[0]}.background in its place, or move the effect to an entry of analyses"
        )
    unusable = {
        "a second exposure": len(study.exposures) > 1,
        "other_drugs": study.other_drugs,
        "quantities": study.quantities,
        "a curve of the exposure": study.curved_exposure,
        f"method {study.method.kind}": not study.method.contract.has_standard_fit,
        "windows that add up under overlap: ohdsi": exposure.windows_add,
    }
    for feature in (feature for feature, is_used in unusable.items() if is_used):
        yield f"monitoring cannot allow for {feature}. Remove that, or move it to analyses"


def _unmet_by_growth(study: "Study", lag: int) -> Messages:
    """Under these rules, later records would take back events that a look has counted."""
    rules = study.population
    if not study.data.columns.case:
        yield (
            "monitoring has to know each person again in the next extract. Name the column that "
            "identifies people in data.columns.case"
        )
    unstable = {
        "population.sample": rules.sample,
        "population.while_in_use": rules.while_in_use,
        "population.exclude_deaths_within": rules.exclude_deaths_within is not None,
        "data.heaped_dates: redraw": study.data.heaped_dates == "redraw",
        "data.partial_dates: random": study.data.partial_dates == "random",
    }
    for key in (key for key, is_set in unstable.items() if is_set):
        yield f"under {key}, the events that monitoring counted change as the data grow. Remove it"
    for key in ("exclude_last_days_of_life", "event_deaths_within"):
        if (days := study.unit.in_days(getattr(rules, key) or 0)) > lag:
            yield (
                f"under population.{key}, a later death takes back days that monitoring has "
                f"counted. Raise monitoring.lag to at least {days}, or remove it"
            )
