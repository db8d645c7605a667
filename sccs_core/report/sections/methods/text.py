"""The methods as a paper gives them. The plan alone is enough to write them."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version

import pandas as pd

from sccs_core.prepare.steps import sentences_of
from sccs_core.report.labels import Labels
from sccs_core.report.markdown import blocks, literal, sentences
from sccs_core.report.sections.amendments import plan_sentence
from sccs_core.report.sections.methods.codes import MAX_NAMES, identified_by, wildcard_note
from sccs_core.report.sections.methods.exposures import exposures
from sccs_core.report.sections.methods.misclassification import misclassification_methods
from sccs_core.report.sections.methods.model import inference, model
from sccs_core.report.sections.methods.monitoring import monitoring_rule
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit
from sccs_core.text import listed
from sccs_core.wording.names import design_name, quoted
from sccs_core.wording.scan import scan_methods
from sccs_core.wording.words import MULTIPLICITY_WORDS


def methods(stored: StoredStudy) -> str:
    """A safety study has a heading of its own for its plan."""
    plan = "" if stored.study.report.layout == "pass" else f"**Plan.** {plan_sentence(stored)}"
    return blocks(methods_of(stored.plan, stored), plan)


def methods_of(plan: Plan, stored: StoredStudy | None = None) -> str:
    """With results, it also says what only the data can, such as the codes of a file."""
    study, label = plan[PRIMARY], Labels(plan)
    codes = stored.table("codes") if stored else None
    return blocks(
        paragraph("Data and population", _population(study)),
        paragraph("Outcomes" if study.typed else "Outcome", _outcome(label, codes)),
        paragraph("Exposure", exposures(label, codes)),
        paragraph("Statistical analysis", [*model(study, stored), *inference(study)]),
        paragraph("Sequential monitoring", monitoring_rule(study)),
        paragraph("Further analyses", _further_analyses(label)),
        paragraph("Temporal scan", scan_methods(study)),
        paragraph("Misclassified events", misclassification_methods(label)),
        paragraph("Checks and software", _checks(study)),
    )


def paragraph(title: str, parts: Iterable[str]) -> str:
    """Plain sentences, under a heading that runs into them."""
    text = literal(sentences(*parts))
    return f"**{literal(title)}.** {text}" if text else ""


def _population(study: Study) -> Iterator[str]:
    data, unit = study.data, study.unit
    records = "simulated individual records" if data.simulated else "individual records"
    if data.database:
        records += " from a database in the OMOP common data model"
    yield f"This {design_name(study)} used {records}."
    if not data.columns.case:
        yield (
            "The data had no identifier, so each row was taken as a case. Rows of one person "
            "could not be linked, and count as different people."
        )
    if unit is not TimeUnit.DAYS:
        yield f"Time was counted in whole {unit}, and person-time at {unit.days:g} days to each."
    yield from sentences_of(study, "period")
    if not study.population.risk_interval:
        yield "Each case was followed throughout their observation period, whenever the event fell."
    yield from sentences_of(study, "observation")
    yield from sentences_of(study, "cases")
    if study.population.periods == "pooled":
        yield "A person's observation periods shared one baseline rate."


def _outcome(label: Labels, codes: pd.DataFrame | None) -> Iterator[str]:
    study, types = label.study, label.study.data.type_labels
    names = [label("event_type", name) for name in types]
    found_by = [identified_by(study, "event_type", name, codes) for name in types]
    if len(types) > MAX_NAMES:
        yield f"There were {len(types):,} outcomes, which the appendix lists."
    elif len(types) > 1:
        described = (
            f"{name} ({by})" if by else name for name, by in zip(names, found_by, strict=True)
        )
        yield f"The {'outcomes' if study.pairs else 'event types'} were {listed(described)}."
    elif types:
        yield f"The outcome was {names[0]}{f', identified by {found_by[0]}' * bool(found_by[0])}."
    elif study.typed:
        yield "Each event had the type that was recorded for it."
    elif label.outcome:
        yield f"The outcome was {label.outcome}."
    if (fields := len(study.data.columns.type_columns)) > 1:
        yield f"Codes were sought in {fields} fields of each record."
    if len(types) <= MAX_NAMES:
        yield wildcard_note(found_by)
    if study.events == "all" and not study.method.contract.stops_at_first_event:
        yield "All events were analysed, recurrences included."
    yield from sentences_of(study, "events")


def _further_analyses(label: Labels) -> Iterator[str]:
    study = label.study
    if study.exposures_of_interest and not study.pairs:
        has_doses = study.denominators.doses or study.denominators.doses_table
        yield (
            "Absolute risk was expressed as the excess of events in a risk window over the number "
            "expected without exposure" + (", in all and per million doses." if has_doses else ".")
        )
    for name, comparator in study.comparators.items():
        yield (
            f"The relative incidence after {label('exposure', name)} was divided by that after "
            f"{label('exposure', comparator)}, its active comparator."
        )
    if names := [quoted(label("analysis", name)) for name in study.secondary]:
        subject = "secondary analyses were" if len(names) > 1 else "secondary analysis was"
        yield f"The {subject} {listed(names)}."
    apart = ", separately for the primary and the secondary analyses" if study.secondary else ""
    yield (
        "Where there were several comparisons, p-values were adjusted for multiple testing by "
        f"{MULTIPLICITY_WORDS[study.multiplicity]}{apart}."
    )


def _checks(study: Study) -> Iterator[str]:
    yield (
        f"The method assumes that {study.method.contract.assumes}, and that events are rare or "
        "recur independently (Petersen et al., 2016). Each assumption was checked against the "
        "data where possible."
    )
    if study.sensitivity.defaults and not study.pairs:
        yield (
            "A standard set of sensitivity analyses relaxed the assumptions in turn. They were "
            "chosen by rule from the design and the data, without regard to the estimates."
        )
    if study.analyses or study.variants:
        yield "Further analyses were specified by the author."
    if study.blind:
        yield "The estimates were to be withheld until the checks had passed."
    yield (
        f"The analysis used sccs-core {version('sccs-core')}. The appendix gives the remaining "
        "rules by which the data were prepared."
    )
