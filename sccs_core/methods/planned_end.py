"""What the methods share that observe every case to the planned end."""

from typing import TYPE_CHECKING

from sccs_core.errors import SccsError
from sccs_core.methods.contract import ReportSection
from sccs_core.study.base import Messages
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.variants import Override
from sccs_core.study.windows import Window

if TYPE_CHECKING:
    from sccs_core.sources.series import CaseSeries
    from sccs_core.study.schema import Study

ASSUMES = "an event does not change the planned end of observation"


def section(note: str) -> ReportSection:
    return ReportSection(
        "dependent-exposure",
        "If the event prevents later exposure",
        "An event such as death, or one that is a contraindication, rules out the doses that would "
        "have followed. The standard model is then biased upwards. The estimates in "
        "@tbl-dependent-exposure allow for this, by observing a case to the planned end after a "
        "death that the event may have caused.",
        note=note,
    )


def affected_exposures(study: "Study") -> dict[str, Exposure]:
    """The exposures that events can affect: all but those of which the study says otherwise."""
    exposures = study.exposures.items()
    return {name: exposure for name, exposure in exposures if exposure.affected_by_events}


def unmet_conditions(study: "Study") -> Messages:
    method = f"method {study.method.kind}"
    if study.population.follow_up == "actual":
        yield (
            f"{method} observes every case to the planned end, which the study has to declare. If "
            "data.columns.end is the end that was planned whatever the event did, set "
            "population.follow_up: planned. To stop at deaths and censoring that no event caused, "
            "set it to independent"
        )
    if not affected_exposures(study):
        yield (
            f"{method} allows for exposures that events affect, and the study has none. Use "
            "method: standard, or remove affected_by_events: false from an exposure"
        )
    for name, exposure in affected_exposures(study).items():
        windows = exposure.all_windows
        # Beside other exposures, one that cannot be a dose may yet be an ordinary term.
        other_cure = (
            f". If no event can affect {name}, set its affected_by_events: false"
            if len(affected_exposures(study)) > 1 and not study.observed_from
            else ""
        )
        if exposure.uses_end:
            yield (
                f"{method} needs windows of a fixed length, since the event can change when {name} "
                f"ends. Count every window in {study.unit} from the start, without clip_at_end"
                f"{other_cure}"
            )
        if any(window.first.anchor == "start" and window.first.offset < 0 for window in windows):
            start = f"{study.unit.noun} 0"
            yield (
                f"{method} allows no window before {start} of {name}. Remove that window"
                f"{other_cure}"
            )
        if exposure.dispensings:
            yield (
                f"{method} needs doses, and the event can change how supplies of {name} join"
                f"{other_cure}"
            )


def require_time_after_events(series: "CaseSeries") -> None:
    events = series.events
    if (events.day == series.periods.end[events.period]).sum() > max(len(events) / 2, 1):
        raise SccsError(
            f"Most cases are observed until the {series.clock.unit[:-1]} of their event, so "
            "data.columns.end is not the planned end. Name a column with the end that was planned "
            "for each case."
        )


def variant(study: "Study") -> Override:
    """Remove the time before day 0 from the windows, and observe to the planned end."""
    exposures = {
        name: {
            "windows": _from_day_0(exposure.windows),
            "windows_by_type": {
                label: _from_day_0(windows) for label, windows in exposure.windows_by_type.items()
            },
        }
        for name, exposure in affected_exposures(study).items()
    }
    # Without such a column, the end on record may be the day of death, and only the author knows.
    columns, population = study.data.columns, study.population
    declared = (columns.death or columns.censor) and population.follow_up == "actual"
    planned = {"follow_up": "planned", "event_deaths_within": study.sensitivity.deaths_within}
    return {"exposures": exposures, "population": planned if declared else {}}


def _from_day_0(windows: dict[str, Window]) -> Override:
    """Remove each pre-exposure window, but keep its days from day 0 on out of the baseline."""
    ends = {key: win.last.offset for key, win in windows.items() if win.kind == "pre_exposure"}
    return {
        key: {"days": [0, last_day], "kind": "set_apart"} if last_day >= 0 else None
        for key, last_day in ends.items()
    }
