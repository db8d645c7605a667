"""The items of the checklist, and how their diagnostics and remedies answer them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    DESCRIBED,
    FAILED,
    answer_later_exposure,
    verdict_by_analysis,
)
from sccs_core.diagnostics.answers import NOT_APPLICABLE, WORST_FIRST, Answer, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS, checks_of
from sccs_core.diagnostics.gates import answer_of, deciding, exemption
from sccs_core.frames import Results
from sccs_core.report.markdown import sentences
from sccs_core.report.pair_rows import checked_rows
from sccs_core.study.plan import RUN
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR
from sccs_core.study.units import TimeUnit
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, with_commas

_MAX_VALUES = 3


@dataclass(frozen=True)
class Item:
    question: str
    """Phrased so that `met` means yes."""
    anchor: str
    """The part of the report that holds the evidence."""
    concern: str = "A check raised a concern"
    """What a concern means, for page one."""
    heading: str = ""
    """The heading at the anchor, for an item that only diagnostics answer."""


ITEMS = {
    "A1": Item(
        "Events neither delay nor hasten exposure",
        "before-exposure",
        "Events may delay or hasten exposure",
        "Events just before exposure",
    ),
    "A2": Item(
        "Events do not rule out later exposure",
        "later-exposure",
        "Events may rule out later exposure",
        "Exposures after events",
    ),
    "A3": Item(
        "Events do not cut observation short",
        "observation-end",
        "Events may cut observation short",
        "The end of observation",
    ),
    "A4": Item(
        "Observation is not cut at the event",
        "last-day",
        "Observation often ends on the day of the event",
        "Observation that ends on the event",
    ),
    "A5": Item(
        "Recurrences are independent",
        "recurrences",
        "Recurrences are not independent",
        "Gaps between recurrences",
    ),
    "A6": Item("A unique or first event is rare", "rarity", "The event is not rare", "Rarity"),
    "A7": Item(
        "Age, season and calendar time are modelled well enough",
        "stability",
        "The model does not follow the rate through time",
        "Age, season and calendar time",
    ),
    "A8": Item(
        "The risk is constant within each window",
        "window-shape",
        "The risk is not constant within a window",
        "The risk within each window",
    ),
    "R1": Item("Cases and exposures were found independently, by stated means", "population"),
    "R2": Item("The study's purpose is stated", "design"),
    "R3": Item("The observation periods can be rebuilt", "methods"),
    "R4": Item("The windows and day 0 are defined, and the choice is explained", "design"),
    "R5": Item(
        "The day of exposure has its own window, or needs none",
        "day-0",
        "The day of exposure is unlike the rest",
        "The day of exposure",
    ),
    "R6": Item(
        "Dates are exact", "heaping", "Dates are heaped on the 1st or the 15th", "Heaped dates"
    ),
    "R7": Item("Confounders that vary over time are modelled or discussed", "assumptions"),
    "R8": Item(
        "Doses have their own effects, or need none",
        "doses",
        "The effect differs between doses, which the primary analysis pools",
    ),
    "R9": Item("Effect modification by fixed covariates is tested", "multiplicity"),
    "R10": Item("Inclusions and exclusions are counted", "population", "The counts do not add up"),
    "R11": Item("Events and person-time are given for every window", "population"),
    "R12": Item(
        "The study has enough events",
        "power",
        "A window has too little information",
        "Power and influential cases",
    ),
    "R13": Item("The model is conditional, and the software is named", "provenance"),
    "R14": Item(
        "Planned analyses are told from later ones, and all are reported",
        "amendments",
        "Estimates may have been seen before the plan was fixed",
    ),
    "R15": Item("The absolute risk is given", "absolute-risk"),
    "R16": Item("Other designs on the same data are reported", "sensitivity"),
}


def checks_section(item: str) -> tuple[str, str]:
    """The heading and the anchor under which the report shows the item's diagnostics."""
    entry = ITEMS[item]
    if entry.heading:
        return entry.heading, entry.anchor
    return entry.question, f"checks-{item.lower()}"


def anchor_of(item: str) -> str:
    """Where a link to the item's evidence leads."""
    return checks_section(item)[1] if checks_of(item) else ITEMS[item].anchor


def on_scale(diagnostic: str, value: float) -> str:
    scale = OF_PAIRS[diagnostic].scale
    if scale == "share":
        return numbers.share(value)
    return numbers.ratio(value) if scale == "ratio" else numbers.fixed(value, 1)


def interval_of(row: Row) -> str:
    if math.isnan(row["lower"]):
        return ""
    return " to ".join(_limit(row, row[end]) for end in ("lower", "upper"))


def _limit(row: Row, value: float) -> str:
    """A limit of an interval, with two more digits if it would look equal to its threshold."""
    name, text = row["diagnostic"], on_scale(row["diagnostic"], value)
    bounds = [row[key] for key in ("tolerated_min", "tolerated_max") if math.isfinite(row[key])]
    if not any(on_scale(name, bound) == text and bound != value for bound in bounds):
        return text
    is_share = OF_PAIRS[name].scale == "share"
    return f"{numbers.signed(100 * value, 3)}%" if is_share else numbers.fixed(value, 4)


def subject_of(row: Row, study: Study) -> str:
    """What tells this row from the others of its diagnostic."""
    diagnostic = OF_PAIRS[row["diagnostic"]]
    names_exposure = len(study.exposures) > 1 or diagnostic.always_names_exposure
    return with_commas(
        row["event_type"] if study.typed else "",
        row["exposure"] if names_exposure else "",
        diagnostic.subject_words.get(row["subject"], row["subject"]),
    )


def findings(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """A sentence for each diagnostic, and each reason once."""
    for name, group in rows.groupby("diagnostic", sort=False):
        check, records = OF_PAIRS[str(name)], group.to_dict("records")
        title = study.unit.words(check.title)
        values = [_value(row, study) for row in records if not math.isnan(row["value"])]
        if len(values) > _MAX_VALUES:
            values[_MAX_VALUES - 1 :] = [f"and {len(values) - _MAX_VALUES + 1} more"]
        reasons = " ".join(filter(None, dict.fromkeys(group["reason"])))
        if check.needs_single_days and study.unit is not TimeUnit.DAYS:
            yield reasons
        elif values:
            yield f"{title}: {'; '.join(values)}. {reasons}".strip()
        else:
            yield f"{title}: {reasons[:1].lower()}{reasons[1:]}"


def _value(row: Row, study: Study) -> str:
    subject, interval = subject_of(row, study), interval_of(row)
    return sentences(
        on_scale(row["diagnostic"], row["value"]),
        f"({interval})" if interval else "",
        f"for {subject}" if subject else "",
    )


def remedies(results: Results, item: str) -> str:
    """How the item's remedies came out."""
    analyses, verdicts = results["analyses"], verdict_by_analysis(results["sensitivity"])
    run = analyses["analysis"][(analyses["item"] == item) & (analyses["status"] == RUN)]
    names = [name for name in run if name in verdicts]
    groups = {
        "The conclusion holds": [name for name in names if verdicts[name] == {AGREES}],
        "The conclusion changes": [name for name in names if CHANGES in verdicts[name]],
        "An estimate is missing": [name for name in names if FAILED in verdicts[name]],
        "The estimates are described, with no verdict,": [
            name for name in names if verdicts[name] == {DESCRIBED}
        ],
    }
    grouped = set().union(*groups.values())
    groups["Not every estimate can be compared"] = [name for name in names if name not in grouped]
    return " ".join(f"{words} under {listed(group)}." for words, group in groups.items() if group)


def of_diagnostics(results: Results, study: Study, item: str) -> Answer:
    answer, further_evidence = answer_of(results["diagnostics"], study, item), ""
    if reason := exemption(study, item):
        return answer, reason
    rows = deciding(results["diagnostics"], item)
    evidence = findings(rows[rows["answer"] == answer], study)
    if item == "A2":
        answer, further_evidence = answer_later_exposure(answer, results, study)
    return answer, sentences(*evidence, further_evidence, remedies(results, item))


def of_pairs(results: Results, study: Study, item: str) -> Answer:
    """The worst answer of any pair of interest, so that no pair hides behind the others."""
    rows, *nouns = checked_rows(results, "diagnostics")
    answer, evidence = of_diagnostics(results | {"diagnostics": rows}, study, item)
    answers = deciding(rows, item).groupby(PAIR)["answer"].agg(worst)
    if len(answers) == 1 or answer == NOT_APPLICABLE:
        return answer, evidence
    return answer, f"Of {counted(len(answers), *nouns)}, {answer_tally(answers)}. {evidence}"


def answer_tally(answers: Iterable[str]) -> str:
    counts = Counter(answers)
    return listed(f"{counts[name]:,} \u201c{name}\u201d" for name in WORST_FIRST if counts[name])
