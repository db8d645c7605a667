"""Each assumption: its answer, the diagnostics behind it, and their figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.report.checklist.evidence import interval_of, on_scale, subject_of
from sccs_core.report.checklist.items import ITEMS
from sccs_core.report.markdown import blocks, literal, notes, once_in_a_run, sentences, table
from sccs_core.report.sections.author import statement
from sccs_core.report.sections.checklist import answer_cell
from sccs_core.report.sections.diagnostic_figures import figures_of
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.diagnostics import Diagnostics
from sccs_core.study.window_changes import EARLY_DAYS, MIDDLE_DAYS
from sccs_core.text import listed
from sccs_core.wording import numbers

_OF_A_BLINDED_STUDY = (
    "The study file asks for blinding, so the checks that do not look inside the risk windows "
    "compare only the days within one window, or within baseline, and never estimate the effect."
)


@dataclass(frozen=True)
class _Topic:
    heading: str
    lead: str


def _topics(limits: Diagnostics) -> dict[str, _Topic]:
    return {
        "A1": _Topic(
            "Events just before exposure",
            "If an event delays exposure, few events fall just before it, and if it prompts "
            "exposure, many do. Where the study has no pre-exposure window, one of "
            f"{limits.pre_exposure.days} days is checked.",
        ),
        "A2": _Topic(
            "Exposures after events",
            "If an event rules out exposure, too few events are followed by one, and the estimate "
            "is biased upwards. A risk that outlasts the windows looks the same.",
        ),
        "A3": _Topic(
            "The end of observation",
            "If an event raises mortality, events crowd towards the end of observation. The rate "
            f"is checked in the last {limits.end_probe.days} days, and the count of events with at "
            f"most {limits.time_to_end.days} days to go.",
        ),
        "A4": _Topic(
            "Observation that ends on the event",
            "An extract that stops at the event biases the estimate in no known direction. The "
            "cure is an extract with the planned end of observation.",
        ),
        "A5": _Topic(
            "Gaps between recurrences",
            "Events that come in clusters make the intervals too narrow. A gap of at most "
            f"{limits.recurrence_gaps.days} days counts as short.",
        ),
        "A6": _Topic(
            "Rarity", "Where each person has one event at most, the method needs it to be rare."
        ),
        "A7": _Topic(
            "Age, season and calendar time",
            "A change in the rate that the model misses can pass for an effect of exposure. The "
            "statistic is the ratio by which a typical month's count strays from the model's. A "
            "second check is the ratio by which an estimate changes when each month has its own "
            "rate.",
        ),
        "A8": _Topic(
            "The risk within each window",
            "A window's estimate is a mean over its days. Each third of the window is set against "
            "the rest, and the one that departs most is shown. A window of no fixed length is "
            f"divided after {EARLY_DAYS} and {MIDDLE_DAYS} days. The interval allows for the "
            "choice among three parts.",
        ),
        "R5": _Topic(
            "The day of exposure",
            "Old events are often recorded at the visit on which exposure starts, and those who "
            "are ill that day may be turned away.",
        ),
        "R6": _Topic(
            "Heaped dates",
            "A date that is known only to the month is often put on the 1st or 15th.",
        ),
        "R12": _Topic(
            "Power and influential cases",
            "With few expected events the estimates are biased. The minimum detectable relative "
            "incidence (RI) has 80% power. Both figures leave out the effect of age.",
        ),
    }


def assumptions(stored: StoredStudy) -> str:
    return blocks(
        "## Assumptions {#assumptions}",
        "Each check is made for each event type, under the standard model with the primary "
        "analysis's cases. It is a *concern* if its 95% interval lies wholly outside the tolerated "
        "range. It is *met* only if the interval lies inside a wider range, and either shows no "
        "clear departure or lies inside the tolerated range. So a moderate departure can pass in a "
        "small study. Anything else is *not assessed*, as is a check that lacks an input. An "
        "excess is the observed count less the expected one, as a share of all events.",
        _OF_A_BLINDED_STUDY if stored.study.blind else "",
        statement(stored, "confounding", "confounding"),
        *(
            part
            for item, topic in _topics(stored.study.diagnostics).items()
            for part in _item(stored, item, topic)
        ),
    )


def _item(stored: StoredStudy, item: str, topic: _Topic) -> Iterator[str]:
    rows, anchor = stored.results["diagnostics"], ITEMS[item].anchor
    rows = rows[rows["item"] == item]
    names = [name for name, one in DIAGNOSTICS.items() if one.item == item]
    rows = rows.sort_values("diagnostic", key=lambda own: own.map(names.index), kind="stable")
    figures = dict(figure for name in names for figure in figures_of(stored, name))
    # Rows without numbers say no more than the answer's own evidence.
    tabulated = bool(rows["value"].notna().any()) or rows["answer"].nunique() > 1
    shown = [f"@tbl-{anchor}"] * tabulated + [f"@fig-{name}" for name in figures]
    yield f"### {item}. {topic.heading} {{#{anchor}}}"
    yield sentences(topic.lead, f"See {listed(shown)}." * bool(shown))
    yield stored.verdict(item)
    if tabulated:
        yield _table(stored, anchor, topic, rows)
        gaps = rows[rows["value"].isna() & (rows["reason"] != "")]
        yield notes(
            dict.fromkeys(
                (answer.capitalize(), reason)
                for answer, reason in gaps[["answer", "reason"]].to_numpy()
            )
        )
    yield from figures.values()


def _table(stored: StoredStudy, anchor: str, topic: _Topic, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    titles = [DIAGNOSTICS[row["diagnostic"]].title for row in records]
    several = len(set(titles)) > 1
    return table(
        anchor,
        literal(f"{topic.heading if several else titles[0]}."),
        {
            "Check": once_in_a_run(titles) * several,
            "For": [subject_of(row, stored.study) for row in records],
            "Answer": map(answer_cell, rows["answer"]),
        },
        {
            "Value": [on_scale(row["diagnostic"], row["value"]) for row in records],
            "95% CI": map(interval_of, records),
            "Tolerated": [_range(row, "tolerated") for row in records],
            "Wider": [_range(row, "wider") for row in records],
            "Observed / expected": map(_counts, records),
        },
    )


def _range(row: dict[Any, Any], name: str) -> str:
    low, high = (
        on_scale(row["diagnostic"], row[end]) if math.isfinite(row[end]) else ""
        for end in (f"{name}_min", f"{name}_max")
    )
    return (
        f"{low} to {high}"
        if low and high
        else f"\u2265 {low}"
        if low
        else high and f"\u2264 {high}"
    )


def _counts(row: dict[Any, Any]) -> str:
    known = not math.isnan(row["expected"])
    return f"{numbers.whole(row['observed'])} / {row['expected']:,.1f}" if known else ""
