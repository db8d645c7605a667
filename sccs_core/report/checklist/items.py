"""How diagnostics and remedies answer the items of the checklist."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    DESCRIBED,
    FAILED,
    NOT_COMPARED,
    answer_later_exposure,
    verdict_by_analysis,
)
from sccs_core.diagnostics.answers import MET, NOT_APPLICABLE, WORST_FIRST, Answer, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS, checks_of
from sccs_core.diagnostics.gates import answer_of, deciding, exemption
from sccs_core.frames import Results
from sccs_core.report.labels import Labels
from sccs_core.report.markdown import sentences
from sccs_core.report.pair_rows import checked_rows
from sccs_core.study.plan import RUN
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR
from sccs_core.study.units import TimeUnit
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import as_words
from sccs_core.wording.words import Row, with_commas

_MAX_VALUES = 3
_OUTCOMES = {
    AGREES: "No estimate clearly changes",
    CHANGES: "A result changes",
    FAILED: "An estimate is missing",
    DESCRIBED: "The estimates are described, with no verdict,",
    NOT_COMPARED: "Not every estimate can be compared",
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
    """A limit of an interval, with more digits if it would look equal to its threshold."""
    name, text = row["diagnostic"], on_scale(row["diagnostic"], value)
    bounds = [row[key] for key in ("tolerated_min", "tolerated_max") if math.isfinite(row[key])]
    alike = [bound for bound in bounds if on_scale(name, bound) == text and bound != value]
    if not alike:
        return text
    decimals = 3 if round(value, 3) != round(alike[0], 3) else 4
    if OF_PAIRS[name].scale != "share":
        return numbers.fixed(value, decimals)
    return f"{numbers.signed(100 * value, 2 if round(value, 4) != round(alike[0], 4) else 3)}%"


def subject_of(row: Row, study: Study) -> str:
    """What tells this row from the others of its diagnostic."""
    diagnostic = OF_PAIRS[row["diagnostic"]]
    names_exposure = len(study.exposures) > 1 or diagnostic.always_names_exposure
    return with_commas(
        row["event_type"] if study.typed else "",
        row["exposure"] if names_exposure else "",
        diagnostic.subject_words.get(row["subject"], row["subject"]),
    )


def subject_in_words(row: Row, label: Labels) -> str:
    """The same with labels, for the report. The stored checklist keeps the names."""
    study, diagnostic, exposure = label.study, OF_PAIRS[row["diagnostic"]], row["exposure"]
    names_exposure = len(study.exposures_of_interest) > 1 or diagnostic.always_names_exposure
    subject = row["subject"]
    windows = study.exposures[exposure].window_names if exposure in study.exposures else ()
    # The subject may be a window, followed by its dose, level and subgroup.
    starts = [name for name in windows if f"{subject}, ".startswith(f"{name}, ")]
    if window := max(starts, key=len, default=""):
        parts = subject.removeprefix(window).split(", ")
        words = [label.subgroup(part) if "=" in part else as_words(part) for part in parts]
        doses = [part for part in words if part.startswith("dose ")]
        others = [part for part in words if part not in doses]
        subject = with_commas(*doses, label("window", window, exposure), *others)
    else:
        subject = diagnostic.subject_words.get(subject) or label("covariate", subject)
    return with_commas(
        label("event_type", row["event_type"]) if study.typed else "",
        label("exposure", exposure) if names_exposure else "",
        subject,
    )


def findings(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """A sentence for each diagnostic, and each reason once."""
    for name, group in rows.groupby("diagnostic", sort=False):
        check, records = OF_PAIRS[str(name)], group.to_dict("records")
        title = study.unit.words(check.title)
        known = [row for row in records if not math.isnan(row["value"])]
        values = [value_words(row, subject_of(row, study)) for row in known]
        if len(values) > _MAX_VALUES:
            lowest, *_, highest = (
                values[at] for at in group["value"].dropna().to_numpy().argsort(kind="stable")
            )
            values = [
                f"of {len(values):,} such checks, the lowest is {lowest}",
                f"the highest is {highest}",
            ]
        reasons = " ".join(filter(None, dict.fromkeys(group["reason"])))
        is_met_by_design = not values and (group["answer"] == MET).all()
        if is_met_by_design or (check.needs_single_days and study.unit is not TimeUnit.DAYS):
            yield reasons
        elif values:
            yield f"{title}: {'; '.join(values)}. {reasons}".strip()
        else:
            yield f"{title}: {reasons[:1].lower()}{reasons[1:]}"


def value_words(row: Row, subject: str) -> str:
    interval = interval_of(row)
    return sentences(
        on_scale(row["diagnostic"], row["value"]),
        f"({interval})" if interval else "",
        f"for {subject}" if subject else "",
    )


def remedy_outcomes(results: Results, item: str) -> dict[str, list[str]]:
    """The item's remedies, by how they came out. One can both change an estimate and fail."""
    analyses, verdicts = results["analyses"], verdict_by_analysis(results["sensitivity"])
    run = analyses["analysis"][(analyses["item"] == item) & (analyses["status"] == RUN)]
    names = [name for name in run if name in verdicts]
    groups = {
        AGREES: [name for name in names if verdicts[name] == {AGREES}],
        CHANGES: [name for name in names if CHANGES in verdicts[name]],
        FAILED: [name for name in names if FAILED in verdicts[name]],
        DESCRIBED: [name for name in names if verdicts[name] == {DESCRIBED}],
    }
    grouped = set().union(*groups.values())
    return groups | {NOT_COMPARED: [name for name in names if name not in grouped]}


def remedies(results: Results, item: str) -> str:
    return " ".join(
        f"{_OUTCOMES[verdict]} under {listed(names)}."
        for verdict, names in remedy_outcomes(results, item).items()
        if names
    )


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
