"""The figure of each diagnostic, with its caption."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.report.checklist.evidence import subject_of
from sccs_core.report.figures.diagnostics import Axis, counts_plot, threshold_plot
from sccs_core.report.stored import StoredStudy
from sccs_core.text import batches
from sccs_core.wording.words import effect_name

_PANELS, _LINES = 10, 24
_FROM_START, _TO_END = (
    "Days since the start of exposure",
    "Days from the event to the end of observation",
)
_BY_MODEL = "as observed and as the model expects"

_Figures = Iterator[tuple[str, str]]
"""The name and the Markdown of each."""


@dataclass(frozen=True)
class _Counts:
    label: str
    caption: str
    axis: Axis = "days"


_COUNTS = {
    "pre_exposure": _Counts(
        _FROM_START,
        "Weekly events around each start of exposure, as observed and as expected if exposure had "
        "no effect",
    ),
    "later_exposure": _Counts(
        "Days since the last start of exposure",
        f"Events around each case's last start of exposure, {_BY_MODEL}. Those to the left of the "
        "line were followed by an exposure",
    ),
    "time_to_end": _Counts(
        _TO_END, f"The time from each event to the end of observation, {_BY_MODEL}"
    ),
    "ends_at_event": _Counts(_TO_END, f"Events in the last two weeks of observation, {_BY_MODEL}"),
    "recurrence_gaps": _Counts(
        "Days since the case's previous event",
        "Gaps between events, as observed and as expected if events were independent",
    ),
    "window_shape": _Counts(_FROM_START, f"Events in and after the risk windows, {_BY_MODEL}"),
    "day_0": _Counts(_FROM_START, f"Daily events around each start of exposure, {_BY_MODEL}"),
    "heaping": _Counts(
        "Day of the month", "Dates by day of the month, as observed and as expected"
    ),
}
_SCALES = {
    "age": _Counts("Age", f"Events by age, {_BY_MODEL}", "age"),
    "season": _Counts("Month", f"Events by month of the year, {_BY_MODEL}", "months"),
    "calendar": _Counts("Date", f"Events by calendar month, {_BY_MODEL}", "dates"),
    "days": _Counts("Calendar day", f"Events over calendar time, {_BY_MODEL}"),
}


def figures_of(stored: StoredStudy, diagnostic: str) -> _Figures:
    bins = stored.results["diagnostic_counts"]
    bins, name = bins[bins["diagnostic"] == diagnostic], f"check-{diagnostic}".replace("_", "-")
    if diagnostic == "stability":
        # Only dated data have seasons.
        dated = "season" in set(bins["series"])
        for scale, own in bins.groupby("series", sort=False):
            kind = _SCALES["days" if scale == "calendar" and not dated else str(scale)]
            yield from _counts(stored, f"{name}-{scale}", kind, own.assign(series=""))
    elif diagnostic in _COUNTS:
        yield from _counts(stored, name, _COUNTS[diagnostic], bins)
    elif diagnostic == "influence":
        yield from _influence(stored)
    elif diagnostic not in ("end_probe", "time_confounding"):
        yield from _values(stored, diagnostic, name)


def _counts(stored: StoredStudy, name: str, kind: _Counts, bins: pd.DataFrame) -> _Figures:
    several = bins["series"].nunique() > 1
    panels = [
        (", ".join(filter(None, [str(label) * stored.study.typed, str(series) * several])), own)
        for (label, series), own in bins.groupby(["event_type", "series"], sort=False)
        if own["observed"].any() or own["expected"].any()
    ]
    for number, own in enumerate(batches(panels, _PANELS), start=1):
        yield _named(stored, name, number, kind.caption, counts_plot(own, kind.label, kind.axis))


def _values(stored: StoredStudy, diagnostic: str, name: str) -> _Figures:
    rows = stored.results["diagnostics"]
    rows = rows[(rows["diagnostic"] == diagnostic) & rows["value"].notna()]
    lines = [
        (subject_of(row, stored.study) or "All cases", [row["value"]])
        for row in rows.to_dict("records")
    ]
    threshold = getattr(stored.study.diagnostics, diagnostic)
    yield from _against(stored, diagnostic, name, lines, [threshold], DIAGNOSTICS[diagnostic].title)


def _influence(stored: StoredStudy) -> _Figures:
    rows, most = stored.results["influence"], stored.study.diagnostics.influence
    lines = [
        (effect_name(own.iloc[0].to_dict(), stored.study), list(own["change"]))
        for _, own in rows.groupby(["event_type", "exposure", "window"], sort=False)
    ]
    label = "Change in the estimate without each of the most influential cases"
    yield from _against(stored, "influence", "check-influence", lines, [-most, most], label)


def _against(
    stored: StoredStudy,
    diagnostic: str,
    name: str,
    lines: Sequence[tuple[str, Sequence[float]]],
    thresholds: list[float],
    label: str,
) -> _Figures:
    shares = DIAGNOSTICS[diagnostic].scale == "share"
    for number, own in enumerate(batches(lines, _LINES), start=1):
        drawn = threshold_plot(
            own, thresholds, label.split(" without")[0], "share" if shares else "log"
        )
        yield _named(stored, name, number, f"{label}, against the dashed threshold", drawn)


def _named(
    stored: StoredStudy, name: str, number: int, caption: str, drawn: Figure
) -> tuple[str, str]:
    name += f"-{number}" * (number > 1)
    return name, stored.figure(drawn, name, f"{caption}{' (continued)' * (number > 1)}.", caption)
