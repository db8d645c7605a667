"""The methods, written from the study file."""

from collections.abc import Iterator

from sccs_core.prepare.step import Paragraph
from sccs_core.prepare.steps import steps_of
from sccs_core.report.markdown import blocks, bullets, literal, sentences
from sccs_core.report.sections.methods import database as database_methods
from sccs_core.report.sections.methods.model import extensions, sources
from sccs_core.report.sections.methods.pairs import EMPIRICAL_CALIBRATION, pair_models
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.windows import Window
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import (
    KIND_WORDS,
    MULTIPLICITY_WORDS,
    TIME_WORDS,
    model_meaning,
    window_days,
)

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
_PETERSEN = (
    "Petersen I, Douglas I, Whitaker H (2016). Self controlled case series methods: an "
    "alternative to standard epidemiological study designs. *BMJ* 354, i4515."
)
_MULTI_TYPE = (
    "Ghebremichael-Weldeselassie Y, Whitaker HJ, Douglas IJ, Smeeth L, Farrington CP (2017). "
    "Self-controlled case series with multiple event types. *Computational Statistics & Data "
    "Analysis* 113, 64\u201372."
)


def methods(stored: StoredStudy) -> str:
    study = stored.study
    exposures = (_exposure(name, exposure) for name, exposure in study.exposures.items())
    episodes = sentences(*_steps(study, "episodes"))
    return blocks(
        "## Methods {#methods}",
        "**Cases.** " + literal(sentences(*_cases(study))),
        "**Observation.** " + literal(sentences(*_observation(study))),
        *("**Exposure.** " + literal(sentences(*parts)) for parts in exposures),
        f"**Episodes.** {literal(episodes)}" if episodes else "",
        "**Model.** " + literal(sentences(*_model(stored))),
        *(
            f"**Analysis {literal(name)}.** {literal(text)}"
            for name in stored.variants[1:]
            if (text := sentences(*extensions(stored.plan[name])))
        ),
        "**Inference.** " + literal(sentences(*_inference(study))),
        f"**Assumptions.** The method assumes that {study.method.contract.assumes}, and that "
        "events are rare or recur independently "
        "(Petersen et al., 2016). The checks of these assumptions can find a fault, and cannot "
        "prove that there is none. Confounders that vary over time and are not in the model can "
        "still bias the estimates.",
    )


def references(stored: StoredStudy) -> str:
    further = {source for analysis in stored.plan.values() for source in sources(analysis)}
    cited = [*further, _PETERSEN]
    cited += [_MULTI_TYPE] if stored.study.typed and not stored.study.pairs else []
    cited += [] if stored.results["calibration"].empty else [EMPIRICAL_CALIBRATION]
    return blocks("## References {#references}", bullets(sorted(cited)))


def _cases(study: Study) -> Iterator[str]:
    data = study.data
    files = list(dict.fromkeys(source.file.name for source in study.sources))
    if data.database:
        yield from database_methods.database_cases(study, data.database)
    else:
        yield f"The {'simulated ' if data.simulated else ''}data came from {listed(files)}."
    if study.events == "all" and not study.method.contract.stops_at_first_event:
        yield "All events were analysed, recurrences included."
    if data.type_labels and not data.database:
        subject = "The event types were" if study.typed else "The outcome was"
        yield f"{subject} {listed(list(data.type_labels))}."
    yield _SAME_DAY[data.same_day_types]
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
    columns = study.data.columns
    first = f"the day in the column {columns.start}" if columns.start else "the start of the study"
    last = f"the day in the column {columns.end}" if columns.end else "the end of the study"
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


def _exposure(name: str, exposure: Exposure) -> Iterator[str]:
    yield f"Day 0 was the day on which an episode of {name} started."
    if exposure.ids:
        yield database_methods.database_eras(exposure)
    if exposure.codes and exposure.codes.values:
        yield f"Its codes included {listed(list(exposure.codes.values))}."
    if exposure.dispensings:
        yield from _dispensings(exposure.dispensings)
    for label, windows in exposure.windows_by_type.items():
        yield f"For {label}, the windows were {_windows(windows)}."
    subject = "Otherwise the" if exposure.windows_by_type else "The"
    verb = "windows were" if len(exposure.windows) > 1 else "window was"
    yield f"{subject} {verb} {_windows(exposure.windows)}."
    if exposure.clip_at_end:
        yield "Windows counted from the start stopped when the episode ended."
    if exposure.episodes != "first":
        yield _DOSES[exposure.doses]
    yield _OVERLAP[exposure.overlap]
    if any(window.kind == "set_apart" for window in exposure.all_windows):
        rank = " It ranked with risk in overlaps." if exposure.overlap == "kind" else ""
        yield f"A window set apart kept its days out of the baseline, and was no finding.{rank}"
    if exposure.curve and exposure.overlap == "ohdsi":
        yield "The days of the curve, however, were in no other window."
    if exposure.by:
        yield f"Effects were estimated by {listed(list(exposure.by))}."


def _windows(windows: dict[str, Window]) -> str:
    return listed(
        [
            f"{name} ({KIND_WORDS[window.kind]}, {window_days(window)})"
            for name, window in windows.items()
        ]
    )


def _dispensings(rule: Dispensings) -> Iterator[str]:
    gap = counted(max(rule.gap, rule.grace), "day")
    yield f"Supplies with at most {gap} between them made one episode."
    yield f"An early refill {'was' if rule.stockpile else 'was not'} carried over."
    if rule.grace:
        yield f"Each episode was extended by {counted(rule.grace, 'day')}."
    if rule.assumed_days:
        yield f"A supply of no known length was taken to last {counted(rule.assumed_days, 'day')}."
    if rule.when_missing == "skip":
        yield "A supply of no known length was left out."


def _model(stored: StoredStudy) -> Iterator[str]:
    study, time = stored.study, stored.headline("time_effects")
    estimator = study.method.contract.estimator
    yield f"Relative incidences were estimated by {estimator[0].lower()}{estimator[1:]}."
    yield from extensions(study)
    yield from database_methods.other_drugs(stored)
    if study.pairs:
        yield from pair_models(stored)
    elif len(study.exposures) > 1:
        yield "All exposures were in one model, and their effects multiplied where they overlapped."
    for pair in study.interactions:
        yield f"An interaction between {pair[0]} and {pair[1]} relaxed this."
    for name, groups in study.time_groups.items():
        # A group whose days are hidden may have had some. A blinded study shows no groups.
        observed = time[(time["factor"] == name) & (time["person_days"].fillna(1) > 0)]
        count = observed["group"].nunique() or groups.count
        count = groups.count if study.pairs else count
        cut = ", cut at quantiles of the age at event" if getattr(groups, "quantiles", None) else ""
        by = f", by {listed(list(groups.by))}" if groups.by else ""
        yield f"The model allowed for {TIME_WORDS[name]} in {counted(count, 'group')}{cut}{by}."
    if study.typed and not study.pairs:
        yield (
            "The event types were concatenated, with one stratum for each pair of case and type "
            "(Ghebremichael-Weldeselassie et al., 2017). The headline model had "
            f"{model_meaning(study, study.headline_model)}."
        )


def _inference(study: Study) -> Iterator[str]:
    inference = study.inference
    kind = "the profile likelihood" if inference.profile else "the Wald statistic"
    level = numbers.percent(inference.level)
    yield f"The {level} confidence intervals and p-values came from {kind}."
    if inference.profile and study.time_groups:
        yield "Those of the time groups came from the Wald statistic."
    if inference.firth:
        yield "The likelihood had Firth's penalty, except in the likelihood ratio tests."
    elif study.has_standard_likelihood:
        yield "The one limit of a zero or infinite estimate came from the profile likelihood."
    yield f"P-values are also given adjusted by {MULTIPLICITY_WORDS[study.multiplicity]}."
