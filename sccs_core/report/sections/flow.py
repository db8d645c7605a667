"""Who was studied: the flow of cases in a reader's words, and every step of the attrition."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from sccs_core.report.columns import count_columns
from sccs_core.report.figures.flow import Stage, flow_diagram
from sccs_core.report.figures.style import Drawing
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.sections.attrition import BY_CODE, attrition_tables
from sccs_core.report.sections.concerns import hidden_counts
from sccs_core.report.stored import StoredStudy
from sccs_core.sources.tables import FILTERED_PEOPLE, PEOPLE_WITHOUT_EVENTS
from sccs_core.study.units import DAYS_IN
from sccs_core.text import counted, listed
from sccs_core.wording.names import capitalised

_OUTSIDE_INTERVALS = "event outside the risk and control intervals of"
# For each step of the attrition that can exclude someone, what those whom it excludes are.
_REASONS = {
    BY_CODE: "no code of the outcome",
    r"Events of the type (?P<event_type>.+)": "an event other than {event_type}",
    r"Left out: (?P<words>.+) \(\w+\)": "faulty records ({words})",
    r"With a row in the table person": "no record of the person",
    r"Without periods that start after death": "observation that starts after death",
    r"Outcomes within observation": "event outside observation",
    r"First events": "not the person's first event",
    r"First event of each type": "not the person's first event of its type",
    r"Events (?P<words>fewer than .+) apart made one episode": "same episode as an earlier event "
    "({words} apart)",
    r"Two types on one .+": "second type of event at the same time",
    r"Within the cohort (?P<words>.+)": "outside the cohort {words}",
    r"A random sample .+": "not in the random sample",
    r"Without those who (?P<words>.+)": "{words}",
    r"Without the time in (?P<words>.+)": "event during {words}",
    r"Without the (?P<words>.+ before .+)": "event in the {words}",
    r"Until death or censoring": "event after death or the end of follow-up",
    r"Until censoring.*": "event after the end of follow-up",
    r"After a naive period of (?P<words>.+)": "event in the first {words} of observation",
    r"Within the (?P<words>study periods?).*": "event outside the {words}",
    r"Within the ages (?P<words>.+)": "event outside the ages studied ({words})",
    r"Within the windows and control windows of (?P<exposure>.+)": _OUTSIDE_INTERVALS
    + " {exposure}",
    r"While (?P<exposure>.+) was in use": "event while nobody had {exposure}",
    r"From the first exposure to (?P<exposure>.+)": "event before any exposure to {exposure}",
    r"With time at risk after .+": "no observed time in a risk window",
    r"\w+ with a value of (?P<exposure>.+)": "event at a time with no value of {exposure}",
    r"People with an event|Cases analysed": "no eligible event",
}


class _Exclusion(NamedTuple):
    """What lies between two rows of the attrition whose counts are shown. Hidden ones are NaN."""

    reason: str
    people: float
    events: float
    people_left: float
    events_left: float
    of_records: bool
    """Whether the code lists had yet to tell the events from other records."""


def population(stored: StoredStudy) -> str:
    rows, exclusions = (
        stored.table("attrition"),
        _with_intervals_whole(stored, list(_exclusions(stored))),
    )
    stages = _stages(stored, exclusions)
    first, last = stages[0], stages[-1]
    is_counted = rows["people"].notna()
    filtered = sentences(_not_fetched(stored), _filtered(stored))
    held = f"The extract {'then held' if filtered else 'held'} {first.remaining}."
    opening = held if is_counted.iloc[0] and exclusions else ""
    closing = f"The analysis rests on {last.remaining}." if is_counted.iloc[-1] else ""
    middle = figure = ""
    if len(exclusions) + bool(_left_out_first(stored)) > 1:
        middle = "@fig-flow shows the exclusions."
        figure = stored.figure(
            _flow(stored, stages, exclusions),
            "flow",
            "The flow of cases, from the extract to the analysis.",
            "A flow diagram of the people and events that were excluded, and of those that remain",
        )
    elif exclusions and (losses := _losses(stored, exclusions[0])):
        middle = literal(f"The study excluded {losses} ({exclusions[0].reason}).")
    elif not stored.study.small_cells:
        middle = "No person or event of the extract was excluded."
    return blocks(
        stored.statement("ascertainment"),
        sentences(
            filtered,
            opening,
            middle,
            closing,
            f"@tbl-attrition has every {'later ' if filtered else ''}step of the preparation.",
        ),
        hidden_counts(stored),
        figure,
    )


def _with_intervals_whole(stored: StoredStudy, exclusions: list[_Exclusion]) -> list[_Exclusion]:
    """Those whose events all fell outside the intervals go with them, and not in a second step."""
    if not stored.study.population.risk_interval or len(exclusions) < 2:
        return exclusions
    *earlier, outside, last = exclusions
    is_pair = outside.reason.startswith(_OUTSIDE_INTERVALS) and last.events == 0
    # An earlier step can leave people without an event too.
    if not is_pair or any(exclusion.events for exclusion in earlier):
        return exclusions
    people = outside.people + last.people
    return [*earlier, outside._replace(people=people, people_left=last.people_left)]


def _not_fetched(stored: StoredStudy) -> str:
    rows = stored.table("attrition")
    others = rows["records"][rows["step"] == PEOPLE_WITHOUT_EVENTS]
    if others.empty:
        return ""
    is_exact = others.notna().all() and not stored.study.small_cells
    people = counted(int(others.iloc[0]), "person", "people") if is_exact else "people"
    return f"The data also held {people} with no event on record, who were not read."


def _filtered(stored: StoredStudy) -> str:
    if FILTERED_PEOPLE not in set(stored.table("attrition")["step"]):
        return ""
    lost = _left_out_first(stored)
    people = counted(lost, "person", "people") if lost else "some people"
    return f"The criteria for inclusion first left out {people}."


def _left_out_first(stored: StoredStudy) -> int:
    """Those whom the filter on the table of people took before the attrition starts, if known."""
    rows = stored.table("attrition")
    lost = rows["records"][rows["step"] == FILTERED_PEOPLE].dropna()
    return 0 if lost.empty or stored.study.small_cells else int(lost.iloc[0])


def _flow(stored: StoredStudy, stages: list[Stage], exclusions: list[_Exclusion]) -> Drawing:
    counts = [stored.table("attrition")[["people", "events"]].iloc[0].tolist()]
    counts += [[exclusion.people_left, exclusion.events_left] for exclusion in exclusions]
    if lost := _left_out_first(stored):
        counts.insert(0, [counts[0][0] + lost, math.nan])
        extract = stages[0]._replace(
            excluded=f"Excluded: {counted(lost, 'person', 'people')}",
            reason="Did not meet the criteria for inclusion",
        )
        title = "With an event on record" if stored.study.data.only_cases else "In the source data"
        source = Stage(title, counted(counts[0][0], "person", "people"))
        stages = [source, extract, *stages[1:]]
    data = pd.DataFrame(counts, columns=["people", "events"], dtype="Float64").astype("Int64")
    names = {
        "stage": [stage.title for stage in stages],
        "after_excluding": [stage.reason for stage in stages],
    }
    return flow_diagram(stages, pd.DataFrame(names).join(data))


def attrition(stored: StoredStudy) -> str:
    cases = stored.table("cases")
    types = [capitalised(stored.label("event_type", name)) for name in cases["event_type"]]
    by_type = (
        "Cases by event type. A person with two types counts for each, with all their time. For "
        "all types together, such a person counts once, and their time once for each type."
    )
    return blocks(
        "@tbl-attrition gives each step in the order in which it was taken."
        + (" @tbl-cases divides the cases by event type." if stored.study.typed else ""),
        attrition_tables(
            stored.table("attrition"),
            "attrition",
            "The people, events and days that remain after each step.",
        ),
        table(
            "cases",
            by_type,
            {"Event type": types},
            count_columns(cases, "cases", "events", "person_days"),
        )
        if stored.study.typed
        else "",
    )


def _exclusions(stored: StoredStudy) -> Iterator[_Exclusion]:
    """A step whose counts are hidden is taken together with the next one that has counts."""
    rows = stored.table("attrition").astype({"people": float, "events": float})
    before, *later = rows.to_dict("records")
    steps: list[str] = []
    of_records = BY_CODE in set(rows["step"])
    for row in later:
        steps.append(row["step"])
        if math.isnan(row["people"]) and row is not later[-1]:
            continue
        people, events = (before[name] - row[name] for name in ("people", "events"))
        reasons = list(dict.fromkeys(filter(None, (_reason(stored, step) for step in steps))))
        if people > 0 or events > 0 or math.isnan(people):
            reason = "; or ".join(reasons) or re.sub(r" \([^()]*\)$", "", row["step"])
            yield _Exclusion(reason, people, events, row["people"], row["events"], of_records)
        of_records = of_records and BY_CODE not in steps
        before, steps = row, []


def _reason(stored: StoredStudy, step: str) -> str:
    label = stored.label
    for pattern, reason in _REASONS.items():
        if match := re.fullmatch(pattern, step):
            names = match.groupdict(default="")
            words = names.get("words", "").replace("data.file", "the table of people")
            return reason.format(
                words=label("column", words),
                exposure=label("exposure", names.get("exposure", "")),
                event_type=label("event_type", names.get("event_type", "")),
            )
    for name in sorted(stored.study.population.subgroup, key=len, reverse=True):
        if step.startswith(f"With {name} "):
            return f"not in the subgroup ({label.having(name, step.removeprefix(f'With {name} '))})"
    return ""


def _stages(stored: StoredStudy, exclusions: list[_Exclusion]) -> list[Stage]:
    """The extract, and what each exclusion leaves. The last is what was analysed."""
    rows = stored.table("attrition").astype(dict.fromkeys(("people", "events", "days"), float))
    first, last = rows.iloc[0], rows.iloc[-1]
    are_records = [exclusion.of_records for exclusion in exclusions] + [False]
    stages = [Stage("In the extract", _remaining(first["people"], first["events"], are_records[0]))]
    for exclusion, of_records in zip(exclusions, are_records[1:], strict=True):
        remaining = _remaining(exclusion.people_left, exclusion.events_left, of_records)
        excluded = f"Excluded: {_losses(stored, exclusion) or 'number hidden'}"
        stages.append(Stage("", remaining, excluded, capitalised(exclusion.reason)))
    remaining = _remaining(last["people"], last["events"], of_records=False)
    if not math.isnan(years := last["days"] / DAYS_IN["years"]):
        remaining += f", observed for {years:,.{0 if years >= 10 else 1}f} person-years"
    return [*stages[:-1], stages[-1]._replace(title="Analysed", remaining=remaining)]


def _remaining(people: float, events: float, of_records: bool) -> str:
    if math.isnan(people):
        return "The counts are hidden"
    return f"{counted(people, 'person', 'people')} and {counted(events, _noun(of_records))}"


def _noun(of_records: bool) -> str:
    return "record" if of_records else "event"


def _losses(stored: StoredStudy, exclusion: _Exclusion) -> str:
    """How many were excluded, which is empty if that is hidden."""
    policy, people, events = stored.study.small_cells, exclusion.people, exclusion.events
    # The difference between two rounded counts must not pass for a small count.
    if math.isnan(people) or (policy and any(0 < n < policy.minimum for n in (people, events))):
        return ""
    losses = [counted(people, "person", "people")] if people > 0 else []
    losses += [counted(events, _noun(exclusion.of_records))] if events > 0 else []
    return f"{'about ' if policy and policy.round_to > 1 else ''}{listed(losses)}"
