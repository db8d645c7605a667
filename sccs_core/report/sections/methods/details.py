"""The appendix's rules of reading, preparation and fitting. Only these name files and columns."""

from collections.abc import Iterable, Iterator, Mapping

from sccs_core.prepare.steps import sentences_of
from sccs_core.report.labels import Labels
from sccs_core.report.markdown import blocks
from sccs_core.report.sections.methods.database import database_cases, database_episodes
from sccs_core.report.sections.methods.exposures import exposure_details
from sccs_core.report.sections.methods.model import extensions, model_details
from sccs_core.report.sections.methods.tables import table_steps
from sccs_core.report.sections.methods.text import paragraph
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.text import listed
from sccs_core.wording.names import capitalised, quoted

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
# What each key of `data.columns` or of an exposure's columns holds.
_ROLES = {
    "case": "identifier",
    "event": "time of the event",
    "event_type": "type or code of the event",
    "birth": "birth",
    "death": "death",
    "censor": "censoring",
    "ended_early": "whether observation ended early",
    "start": "start",
    "end": "end",
    "code": "code",
    "level": "level",
    "duration": "length of a supply",
    "unit_column": "unit of that length",
    "dose_number": "number of the dose",
}


def method_details(stored: StoredStudy) -> str:
    return details_of(stored.plan, stored)


def details_of(plan: Plan, stored: StoredStudy | None = None) -> str:
    study, label = plan[PRIMARY], Labels(plan)
    variants = stored.variants[1:] if stored else study.variants
    return blocks(
        paragraph("Sources", _sources(study)),
        paragraph("Columns", () if study.data.database else _columns(label)),
        paragraph("Preparation", _preparation(study)),
        paragraph("Episodes", _episodes(label, stored)),
        paragraph("Model", model_details(study, stored)),
        *_variants(plan, variants, label),
    )


def _variants(plan: Plan, names: Iterable[str], label: Labels) -> Iterator[str]:
    """A variant that only combines earlier ones refers to them."""
    earlier: dict[str, list[str]] = {}
    for name in names:
        rules = list(filter(None, extensions(plan[name].replace(report=plan[PRIMARY].report))))
        parts = {key: said for key, said in earlier.items() if said and set(said) < set(rules)}
        earlier[name] = rules
        if parts and set().union(*parts.values()) == set(rules):
            rules = [f"It combined {listed(quoted(label('analysis', key)) for key in parts)}."]
        yield paragraph(capitalised(label("analysis", name)), rules)


def _sources(study: Study) -> Iterator[str]:
    data = study.data
    if data.database:
        yield from database_cases(study, data.database)
    else:
        files = dict.fromkeys(source.file.name for source in study.sources)
        yield f"The {'simulated ' if data.simulated else ''}data came from {listed(files)}."
    yield from table_steps(study)


def _columns(label: Labels) -> Iterator[str]:
    study, data = label.study, label.study.data
    yield f"The cases were read from {_holding(data.columns.model_dump(exclude={'start', 'end'}))}."
    if data.event_table:
        yield f"The events were in {data.event_table.file.name}."
    for name, columns in (data.event_columns or {}).items():
        noun = "columns" if len(columns) > 1 else "column"
        yield f"The times of {label('event_type', name)} were in the {noun} {listed(columns)}."
    if data.event_types:
        types = (f"{value} as {label('event_type', to)}" for value, to in data.event_types.items())
        yield f"The types were read with {listed(types)}."
    owners: dict[str, list[str]] = {}
    for name, exposure in study.exposures.items():
        held = _holding({**exposure.dose_columns, "dose_number": exposure.dose_number})
        file = (exposure.table or data).file.name
        owners.setdefault(f"{file} gave {held}", []).append(label("exposure", name))
    yield from (f"For {listed(names)}, {columns}." for columns, names in owners.items())
    for name, spans in study.population.unobserved.items():
        held = _holding({"start": spans.start, "end": spans.end})
        yield f"For {label('covariate', name)}, {(spans.table or data).file.name} gave {held}."
    for name, bands in study.covariates.items():
        if bands.column:
            yield f"The covariate {label('covariate', name)} came from {bands.column}."
    for name, quantity in study.quantities.items():
        held = _holding({"case": quantity.case, "time": quantity.day, "value": quantity.value})
        yield f"For {label('exposure', name)}, {quantity.file.name} gave {held}."


def _holding(columns: Mapping[str, str | tuple[str, ...] | None]) -> str:
    return listed(
        f"{names if isinstance(names, str) else ', '.join(names)} ({_ROLES.get(role, role)})"
        for role, names in columns.items()
        if names
    )


def _preparation(study: Study) -> Iterator[str]:
    data, noun = study.data, study.unit.noun
    if data.database:
        yield "People were observed through their observation periods, whenever the event fell."
        if study.population.periods != "pooled":
            yield "Each unbroken part of that time that held an event was a case."
    else:
        first, last = (
            f"the {noun} in the column {column}" if column else f"the {end} of the study"
            for end, column in (("start", data.columns.start), ("end", data.columns.end))
        )
        verb = "was to be" if data.columns.death or data.columns.censor else "was"
        yield (
            f"Each case {verb} observed from {first} to {last}, both included, whenever the event "
            "fell."
        )
        if study.population.risk_interval:
            yield "Of that time, only the risk and control intervals were analysed."
        if verb != "was":
            yield "The main text says how death or censoring changed that."
    yield study.unit.words(_SAME_DAY[data.same_day_types])
    yield _HISTORIES[data.rows_disagree]
    if data.partial_dates != "stop":
        rule = (
            f"a random day (seed {study.seed})"
            if data.partial_dates == "random"
            else f"its {data.partial_dates} day"
        )
        yield f"A date known only to the month or year was given {rule}."
    if data.exclude_faults:
        faults = listed(fault.replace("_", " ") for fault in data.exclude_faults)
        yield f"Rows with these faults were left out and counted: {faults}."
    yield from sentences_of(study, "details")


def _episodes(label: Labels, stored: StoredStudy | None) -> Iterator[str]:
    steps = set(stored.results["attrition"]["step"]) if stored else set()
    for name, exposure in label.study.exposures.items():
        if exposure.ids:
            first, *rest = database_episodes(name, label.study, steps)
            yield f"For {label('exposure', name)}, {first[0].lower()}{first[1:]}"
            yield from rest
    yield from exposure_details(label)
