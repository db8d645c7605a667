"""Page one: the title, and a structured abstract with its forest plot."""

from datetime import date

import pandas as pd

from sccs_core.report.markdown import blocks, callout, literal, sentences
from sccs_core.report.pair_rows import of_interest
from sccs_core.report.sections.characteristics import age_proviso, described_event, median_of_all
from sccs_core.report.sections.concerns import blinding, concerns, idle_groups
from sccs_core.report.sections.estimates.page_one import forest, main_findings
from sccs_core.report.sections.estimates.phrases import preposition
from sccs_core.report.sections.estimates.secondary import subgroup_words
from sccs_core.report.sections.monitoring import decision
from sccs_core.report.stored import StoredStudy
from sccs_core.study.description import Characteristic
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.method import Method
from sccs_core.study.sections.pairs import NEGATIVE, POSITIVE
from sccs_core.study.units import DAYS_IN
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised, day_words, design_name, within_sentence
from sccs_core.wording.words import TIME_WORDS

_MAX_NAMED = 4


def title(stored: StoredStudy) -> str:
    study = stored.study
    simulated = "These data are simulated. Nothing in this report is evidence about a real product."
    of_screen = (
        "This is one pair of a larger screen. The estimates here are neither calibrated nor "
        "adjusted for the other pairs, so read them with the screen's report."
    )
    is_one_pair = not study.pairs and len(stored.results["pairs"])
    return blocks(
        f"# {literal(study.title)} {{#title}}",
        f"::: {{.subtitle}}\nA {design_name(study).removesuffix(' study')} study\n:::",
        callout("note", "Simulated data", simulated) if study.data.simulated else "",
        callout("note", "One pair of many", of_screen) if is_one_pair else "",
    )


def summary(stored: StoredStudy) -> str:
    study = stored.study
    return blocks(
        f"**Question.** {literal(study.author.question or default_question(stored))}",
        f"**Design.** {literal(_design(stored))}",
        f"**Population.** {_screened(stored) if study.pairs else _population(stored)}",
        decision(stored),
        f"**Results.** {main_findings(stored)}",
        forest(stored),
        blinding(stored),
        f"**How far to trust the results.** {concerns(stored)}",
    )


def default_question(stored: StoredStudy) -> str:
    study = stored.study
    outcomes = list(study.data.type_labels)
    if study.typed and not outcomes:
        outcomes = [name for name in stored.table("cases")["event_type"] if name != ALL_TYPES]
    exposures = [*study.exposures_of_interest, *study.quantities]
    if study.pairs:
        pairs = of_interest(stored.results, "pairs")
        if pairs.empty:
            return "How far do the estimates of the controls stray from their true values?"
        outcomes = [label for label in pairs["event_type"].unique() if label != ALL_TYPES]
        exposures = list(pairs["exposure"].unique())
    events = _any_of([stored.label("event_type", name) for name in outcomes], "outcomes")
    events = events or stored.label.outcome
    causes = _any_of([stored.label("exposure", name) for name in exposures], "exposures")
    return f"Does the rate of {events or 'events'} change {preposition(study)} {causes}?"


def _any_of(names: list[str], noun: str) -> str:
    return listed(names, "or") if len(names) <= _MAX_NAMED else f"any of {len(names):,} {noun}"


def _design(stored: StoredStudy) -> str:
    study = stored.study
    idle = [] if study.pairs else idle_groups(stored)
    scales = [name for name in study.time_scales if name not in idle]
    allowed = [TIME_WORDS[name] for name in dict.fromkeys([*scales, *study.backgrounds])]
    adjusters = [stored.label("exposure", name) for name in study.adjusters]
    allowed += adjusters if len(adjusters) <= _MAX_NAMED else [f"{len(adjusters)} other exposures"]
    if not study.exposures_of_interest:
        comparison = "at higher values of the exposure with their own rate at lower ones"
    elif study.population.risk_interval:
        comparison = "in the risk windows with their own rate in a control window (baseline)"
    else:
        comparison = "in the risk windows with their own rate at other times (baseline)"
    is_standard = study.method.kind == Method().kind
    method = "" if is_standard else f", {within_sentence(study.method.contract.title)}"
    allowing = f", allowing for {listed(allowed)}" if allowed else ""
    return (
        f"{capitalised(design_name(study))}{method}. The relative incidence compares each "
        f"person's rate of events {comparison}{allowing}."
    )


def _population(stored: StoredStudy) -> str:
    study, cases = stored.study, stored.table("cases")
    total = cases[cases["event_type"] == ALL_TYPES].iloc[0]
    if pd.isna(total["cases"]):
        return "No number is shown, since any could give away a small count."
    if not total["cases"]:
        return "No case is left to analyse. @tbl-attrition shows where the cases were lost."
    about = "about " if study.small_cells and study.small_cells.round_to > 1 else ""
    noun = "first event" if study.events == "first" else "event"
    events = "" if pd.isna(total["events"]) else f" with {about}{counted(total['events'], noun)}"
    if study.events == "first" and not study.typed and not about and events:
        events = " with a first event" if total["events"] == total["cases"] else events
    # The table of cases counts a person's time once for each of their event types.
    years = stored.table("attrition")["days"].astype(float).iloc[-1] / DAYS_IN["years"]
    time = (
        ""
        if pd.isna(years)
        else f", observed for {about}{numbers.signed(years, int(years < 10))} person-years"
    )
    people = f"{about}{counted(total['cases'], 'person', 'people')}"
    age = median_of_all(stored, Characteristic.AGE_AT_EVENT)
    source = study.denominators.people
    return literal(
        sentences(
            f"{capitalised(people) if about else people}{events}{_by_type(stored, cases)}{time}"
            f"{_period(study)}.",
            f"Their median age at {described_event(stored)} was {age}{age_proviso(stored)}."
            if age
            else "",
            f"They came from a population of {source:,}." if source else "",
            f"The study is restricted to {subgroup_words(stored, PRIMARY)}."
            if study.population.subgroup
            else "",
        )
    )


def _by_type(stored: StoredStudy, cases: pd.DataFrame) -> str:
    types = cases[cases["event_type"] != ALL_TYPES]
    if not 0 < len(types) <= _MAX_NAMED or types["events"].isna().any():
        return ""
    counts = zip(types["event_type"], types["events"], strict=True)
    parts = "; ".join(f"{stored.label('event_type', name)}: {count:,}" for name, count in counts)
    return f" ({parts})"


def _period(study: Study) -> str:
    first, last = study.population.study_start, study.population.study_end
    if not (isinstance(first, date) and isinstance(last, date)):
        return ""
    return f" between {day_words(first, study.unit)} and {day_words(last, study.unit)}"


def _screened(stored: StoredStudy) -> str:
    roles = stored.table("pairs")["control"].value_counts()
    kinds = [f"{roles.get('', 0):,} of interest"]
    kinds += [
        counted(roles[role], f"{role} control") for role in (NEGATIVE, POSITIVE) if role in roles
    ]
    parts = f": {listed(kinds)}" if len(kinds) > 1 else ""
    cases = of_interest(stored.results, "pairs")["cases"]
    sizes = ""
    if len(cases) and cases.notna().all():
        about = "about " if stored.study.small_cells else ""
        span = "" if cases.min() == cases.max() else f"{cases.min():,} to "
        sizes = f"A pair of interest had {about}{span}{counted(cases.max(), 'case')}."
    return sentences(
        f"The study has {counted(roles.sum(), 'pair')} of an exposure and an outcome, each with "
        f"its own cases and model{parts}.",
        sizes,
    )
