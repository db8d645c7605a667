"""The methods, written from the study file: the cases, their observation and their exposures."""

from collections.abc import Iterable, Iterator

from sccs_core.prepare.step import Paragraph
from sccs_core.prepare.steps import steps_of
from sccs_core.report.markdown import blocks, literal, sentences
from sccs_core.report.sections.methods.database import database_cases, database_episodes
from sccs_core.report.sections.methods.model import extensions, inference, model
from sccs_core.report.sections.methods.tables import table_steps
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window
from sccs_core.text import listed
from sccs_core.wording.words import KIND_WORDS, window_days

_OVERLAP = {
    "kind": (
        "Where windows overlapped, risk came before washout and washout before pre-exposure, and "
        "then the episode that started last."
    ),
    "latest": "Where windows overlapped, the episode that started last applied.",
    "ohdsi": (
        "A window stopped before the next episode. Where windows still overlapped, their effects "
        "multiplied."
    ),
}
_DOSES = {
    "separate": "Each dose had its own effects.",
    "shared": "Repeated doses or episodes shared their effects.",
}
_HISTORIES = {
    "stop": "",
    "per_event": (
        "Where the events of one case came with different exposure histories, each event kept its "
        "own, and the case's time counts once for each."
    ),
    "merge": "The episodes on all rows of a person were merged into one exposure history.",
}
_SAME_DAY = {
    "stop": "",
    "precedence": "Two types on one day counted as one event, of the type listed first.",
    "own_type": "Two types on one day counted as one event, of a type of its own.",
}


def methods(stored: StoredStudy) -> str:
    study = stored.study
    return blocks(
        "## Data and analysis {#data-and-analysis}",
        _paragraph("Cases", _cases(study)),
        _paragraph("Observation", _observation(study)),
        *(_paragraph("Exposure", _exposure(*entry, stored)) for entry in study.exposures.items()),
        _paragraph("Episodes", _steps(study, "episodes")),
        _paragraph("Model", model(stored)),
        *(
            _paragraph(f"Analysis {name}", extensions(stored.plan[name]))
            for name in stored.variants[1:]
        ),
        _paragraph("Inference", inference(study)),
        f"**Assumptions.** The method assumes that {study.method.contract.assumes}, and that "
        "events are rare or recur independently (Petersen et al., 2016). The checks of these "
        "assumptions can find a fault, and cannot prove that there is none. Confounders that vary "
        "over time and are not in the model can still bias the estimates.",
    )


def _paragraph(title: str, parts: Iterable[str]) -> str:
    text = literal(sentences(*parts))
    return f"**{literal(title)}.** {text}" if text else ""


def _cases(study: Study) -> Iterator[str]:
    data = study.data
    files = list(dict.fromkeys(source.file.name for source in study.sources))
    if data.database:
        yield from database_cases(study, data.database)
    else:
        yield f"The {'simulated ' if data.simulated else ''}data came from {listed(files)}."
    yield from table_steps(study)
    if not data.columns.case:
        yield (
            "The data had no identifier, so each row was taken as a case. Rows of one person "
            "could not be linked, and count as different people."
        )
    if study.events == "all" and not study.method.contract.stops_at_first_event:
        yield "All events were analysed, recurrences included."
    if data.type_labels and not data.database:
        subject = "The event types were" if study.typed else "The outcome was"
        yield f"{subject} {listed(data.type_labels)}."
    yield study.unit.words(_SAME_DAY[data.same_day_types])
    yield _HISTORIES[data.rows_disagree]
    if data.partial_dates != "stop":
        rule = (
            f"a random day (seed {study.seed})"
            if data.partial_dates == "random"
            else f"its {data.partial_dates} day"
        )
        yield f"A date known only to the month or year was given {rule}."
    yield from _steps(study, "cases")


def _observation(study: Study) -> Iterator[str]:
    columns, unit = study.data.columns, study.unit
    if unit is not TimeUnit.DAYS:
        yield f"Time was counted in whole {unit}, and person-time at {unit.days:g} days to each."
    first = (
        f"the {unit.noun} in the column {columns.start}"
        if columns.start
        else "the start of the study"
    )
    last = f"the {unit.noun} in the column {columns.end}" if columns.end else "the end of the study"
    if study.data.database:
        yield "People were observed through their observation periods, whenever the event fell."
    else:
        yield (
            f"Each case was observed from {first} to {last}, both included, whenever the event "
            "fell."
        )
    yield from _steps(study, "observation")
    if study.population.periods == "pooled":
        yield "A person's observation periods shared one baseline rate."
    elif study.data.database:
        yield "Each unbroken part of that time that held an event was a case."


def _steps(study: Study, paragraph: Paragraph) -> list[str]:
    """The sentences of the preparation steps, in the order in which they were taken."""
    return [step.sentence(study) for step in steps_of(study) if step.paragraph == paragraph]


def _exposure(name: str, exposure: Exposure, stored: StoredStudy) -> Iterator[str]:
    unit = stored.study.unit
    start = "Day 0 was the day on" if unit is TimeUnit.DAYS else unit.words("Day 0 was the day in")
    yield f"{start} which an episode of {name} started."
    if exposure.adjusts:
        yield "It was only adjusted for, and was no finding."
    if exposure.ids:
        yield from database_episodes(name, stored)
    if exposure.codes and exposure.codes.values:
        yield f"Its codes included {listed(exposure.codes.values)}."
    if exposure.dispensings:
        yield from _dispensings(exposure.dispensings, unit)
    for label, windows in exposure.windows_by_type.items():
        yield f"For {label}, the windows were {_windows(windows, unit)}."
    subject = "Otherwise the" if exposure.windows_by_type else "The"
    verb = "windows were" if len(exposure.windows) > 1 else "window was"
    yield f"{subject} {verb} {_windows(exposure.windows, unit)}."
    if exposure.clip_at_end:
        yield "Windows counted from the start stopped when the episode ended."
    if exposure.episodes != "first":
        yield _DOSES[exposure.doses]
    yield _OVERLAP[exposure.overlap]
    if any(window.kind == "set_apart" for window in exposure.all_windows):
        rank = " It ranked with risk in overlaps." if exposure.overlap == "kind" else ""
        yield f"A window set apart kept its {unit} out of the baseline, and was no finding.{rank}"
    if exposure.curve and exposure.overlap == "ohdsi":
        yield f"The {unit} of the curve, however, were in no other window."
    if exposure.level:
        yield (
            f"Each risk window had an effect for each value of {listed(exposure.level)}. A "
            f"{unit.noun} took the value of the latest supply that had started."
        )
    if exposure.by:
        yield f"Effects were estimated by {listed(exposure.by)}."


def _windows(windows: dict[str, Window], unit: TimeUnit) -> str:
    return listed(
        f"{name} ({KIND_WORDS[window.kind]}, {window_days(window, unit)})"
        for name, window in windows.items()
    )


def _dispensings(rule: Dispensings, unit: TimeUnit) -> Iterator[str]:
    gap = unit.length(max(rule.gap, rule.grace))
    yield f"Supplies with at most {gap} between them made one episode."
    yield f"An early refill {'was' if rule.stockpile else 'was not'} carried over."
    if rule.grace:
        yield f"Each episode was extended by {unit.length(rule.grace)}."
    if rule.assumed_days:
        yield f"A supply of no known length was taken to last {unit.length(rule.assumed_days)}."
    if rule.when_missing == "skip":
        yield "A supply of no known length was left out."
