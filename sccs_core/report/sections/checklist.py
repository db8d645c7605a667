"""The checklist as the appendix prints it: with labels, and with no prompt for the author."""

import math
import textwrap

from sccs_core.diagnostics.answers import (
    CONCERN,
    DEPARTS,
    MET,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    TOO_WIDE,
    WORST_FIRST,
)
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.report.checklist.items import (
    remedy_outcomes,
    subject_in_words,
    subject_of,
    value_words,
)
from sccs_core.report.checklist.table import AUTHOR_KEYS, evidence_anchor
from sccs_core.report.markdown import Markup, blocks, link, sentences, table
from sccs_core.report.sections.assumption_table import INCONCLUSIVE, NOT_NEEDED, Standing, standings
from sccs_core.report.sections.author import unwritten
from sccs_core.report.stored import StoredStudy
from sccs_core.text import listed
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.reasons import without_prompts

_FIRST_EVENTS = "Only first events were analysed, so the estimates do not need this assumption."
_HARMLESS = "A concern about an assumption that is not needed does not bear on the estimates."
_DEPARTS = "The data depart from the assumption, but are too few to tell whether that matters."
_TOO_FEW = "There are too few events to tell."
_PARTIAL = (
    "Some dates were known only to the month or year, and were given a day as the details of the "
    "methods say. The answer is about heaping alone."
)
_UNSTATED = "The author has made no statement on this."
_IN_THE_FILE = (
    "The table `checklist.csv` also says how each open item can be closed, and counts an "
    "inconclusive one as not assessed."
)
_MAX_QUOTE = 160


def checklist(stored: StoredStudy) -> str:
    rows = stored.results["checklist"]
    # A screen's main text counts the checks' own answers.
    in_main_text = {} if stored.study.pairs else {row.item: row for row in standings(stored)}
    has_partial_dates = stored.results["attrition"]["step"].str.startswith("Partial dates").any()
    answers, evidence = [], []
    for item, answer, text in rows[["item", "answer", "evidence"]].to_numpy():
        standing = None if answer == NOT_APPLICABLE else in_main_text.get(item)
        answers.append(_reconciled(answer, standing))
        if item in AUTHOR_KEYS and answer == MET:
            evidence.append(textwrap.shorten(text, _MAX_QUOTE, placeholder=" \u2026"))
        else:
            text = _for_the_reader(_labelled(stored, item, text), standing)
            evidence.append(sentences(text, _PARTIAL if item == "R6" and has_partial_dates else ""))
    plain = [answer.partition(" (")[0] for answer in answers]
    order = (CONCERN, INCONCLUSIVE, *WORST_FIRST[1:])
    tally = listed(f"{plain.count(answer)} {quoted(answer)}" for answer in order if answer in plain)
    caption = sentences(
        "The good-practice checklist.",
        "In brackets is the verdict of the main text, where that says more."
        if plain != answers
        else "",
    )
    columns = {
        "Item": [link(item, evidence_anchor(item, stored.study)) for item in rows["item"]],
        "Statement": [capitalised(stored.label("item", item)) for item in rows["item"]],
        "Answer": map(answer_cell, answers),
        "Evidence": evidence,
    }
    return blocks(
        "## Checklist {#checklist}",
        sentences(
            "@tbl-checklist answers the assumptions of the method (A) and the items of good design "
            f"and reporting (R). The answers are {tally}. Each item links to its evidence.",
            _HARMLESS if f"{CONCERN} ({NOT_NEEDED})" in answers else "",
            _IN_THE_FILE if INCONCLUSIVE in answers else _IN_THE_FILE.partition(",")[0] + ".",
        ),
        table("checklist", caption, columns),
        unwritten(stored),
    )


def answer_cell(answer: str) -> str:
    return Markup(f"**{answer}**") if answer == CONCERN else answer


def _reconciled(answer: str, standing: Standing | None) -> str:
    """An item's answer, with the main text's verdict where that is another."""
    if not standing or standing.verdict == answer:
        return answer
    if (answer, standing.verdict) == (NOT_ASSESSED, INCONCLUSIVE):
        return INCONCLUSIVE
    return f"{answer} ({standing.verdict})"


def _for_the_reader(evidence: str, standing: Standing | None) -> str:
    """Each check gives its own reason for being inconclusive, and the item needs only one."""
    evidence = without_prompts(evidence) or _UNSTATED
    departs = DEPARTS in evidence or bool(standing and standing.departs)
    *before, after = evidence.replace(DEPARTS, TOO_WIDE).split(f" {TOO_WIDE}")
    if before:
        evidence = f"{''.join(before)} {_DEPARTS if departs else _TOO_FEW}{after}"
    if standing and (standing.item, standing.verdict) == ("A5", NOT_NEEDED):
        return sentences(_FIRST_EVENTS, evidence)
    return evidence


def _labelled(stored: StoredStudy, item: str, text: str) -> str:
    """The stored evidence has the names of the study file."""
    rows = stored.results["diagnostics"]
    for row in rows[rows["item"] == item].to_dict("records"):
        if row["diagnostic"] not in OF_PAIRS or math.isnan(row["value"]):
            continue
        if (named := value_words(row, subject_of(row, stored.study))) in text:
            labelled = value_words(row, subject_in_words(row, stored.label))
            for end in ";.":
                text = text.replace(named + end, labelled + end)
    for names in filter(None, remedy_outcomes(stored.results, item).values()):
        labels = (quoted(stored.label("analysis", name)) for name in names)
        text = text.replace(f" under {listed(names)}.", f" under {listed(labels)}.")
    return text
