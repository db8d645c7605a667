"""The design, and the events around exposure."""

from pathlib import Path

import pandas as pd

from sccs_core.diagnostics.checks.event_dependence import PRE_EXPOSURE
from sccs_core.report.figures.diagnostics import timing_plot
from sccs_core.report.figures.diagrams import design_diagram
from sccs_core.report.figures.style import save_with_data
from sccs_core.report.markdown import blocks, figure, sentences
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.text import batches
from sccs_core.wording.words import PURPOSE_WORDS, with_commas

# A screen with more exposures than this leaves their windows to the methods.
_MAX_DRAWN = 3
_MAX_PANELS = 12
_BEFORE_THE_START = (
    "A dip just before the start suggests that events delay exposure, and a peak that they prompt "
    "it."
)


def design(stored: StoredStudy) -> str:
    study, purpose = stored.study, stored.study.author.purpose
    diagram = design_figure(study, stored.folder)
    return blocks(
        sentences(
            PURPOSE_WORDS[purpose] if purpose else "",
            "@fig-design shows how each person's time is divided."
            if diagram
            else "Each person's time is divided into risk windows and a baseline.",
        ),
        diagram,
        stored.statement("windows"),
        stored.statement("ascertainment") if study.pairs else "",
    )


def design_figure(study: Study, folder: Path) -> str:
    """Save the diagram, which needs no data, and give its Markdown. There may be none."""
    if not study.exposures or (study.pairs and len(study.exposures) > _MAX_DRAWN):
        return ""
    save_with_data(design_diagram(study), folder, "design")
    caption = study.unit.words(
        "The windows around one episode of exposure, not to scale. Day 0 is the day on which it "
        "starts, and each window includes its first and last day."
    )
    return figure(
        "design", caption, "A time line with one bar for each window and one for the baseline"
    )


def has_event_timing(stored: StoredStudy) -> bool:
    return bool(_timing_panels(stored))


def event_timing(stored: StoredStudy) -> str:
    study, figures = stored.study, []
    for page, batch in enumerate(batches(_timing_panels(stored), _MAX_PANELS), start=1):
        panels = [(_timing_title(stored, *names), bins) for names, bins in batch]
        risk_days = [_risk_days(study, *names) for names, _ in batch]
        caption = sentences(
            f"Events around the start of exposure{', continued' if page > 1 else ''}.",
            "An event counts for each dose or episode that is near it. The line is what the model "
            "expects if exposure has no effect.",
            "It is fitted without this exposure, so others that go with it take up some of its "
            "effect."
            if study.adjusters
            else "",
            "Bins were merged and rounded to protect small counts." if study.small_cells else "",
        )
        figures.append(
            stored.figure(
                timing_plot(panels, risk_days, study.unit),
                "event-timing" if page == 1 else f"event-timing-{page}",
                caption,
                "A histogram of the events before and after exposure, against those expected",
            )
        )
    if not figures:
        return ""
    shows_before = any(bins["first"].min() < 0 for _, bins in _timing_panels(stored))
    text = sentences(
        _BEFORE_THE_START * shows_before, "@fig-event-timing shows when the events fell."
    )
    return blocks(text, *figures)


def _timing_panels(stored: StoredStudy) -> list[tuple[tuple[str, str], pd.DataFrame]]:
    """The bins of each event type and exposure. A blinded study has none."""
    bins = stored.results["diagnostic_counts"]
    series = bins[bins["diagnostic"] == PRE_EXPOSURE.name].groupby(
        ["event_type", "series"], sort=False
    )
    return [
        ((str(event_type), str(exposure)), rows)
        for (event_type, exposure), rows in series
        # One bin, into which all were merged, says nothing about timing.
        if len(rows) > 1 and rows["observed"].any()
    ]


def _timing_title(stored: StoredStudy, event_type: str, exposure: str) -> str:
    outcome = stored.label("event_type", event_type) if stored.study.typed else ""
    return with_commas(outcome, stored.label("exposure", exposure))


def _risk_days(study: Study, event_type: str, exposure: str) -> list[tuple[int, int]]:
    """None, unless every risk window lies on the same days of each episode."""
    windows = study.exposures[exposure].windows_of(event_type).values()
    risks = [window for window in windows if window.kind == "risk"]
    if any(window.first.anchor != "start" or window.last.anchor != "start" for window in risks):
        return []
    return [(window.first.offset, window.last.offset) for window in risks]
