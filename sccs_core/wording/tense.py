"""The methods in the tense of a plan.

The report and the protocol share each sentence of the methods, so that they cannot disagree. Those
sentences are written in the past tense. A phrase that is not listed here stays as it was written.
"""

import re
from collections.abc import Iterable

# In a main clause, the verb in braces becomes "will" and the second form.
_MAIN_CLAUSES = (
    "control {entered|enter}; "
    "analyses {relaxed|relax} the; {relaxed|relax} this; window {stopped|stop}; "
    "start {stopped|stop}; Observation {stopped|stop}; and {stopped|stop}; "
    "Observation {started|start}; bservation {started|start} with; {ran|run} on; period {ran|run}; "
    "effects {multiplied|multiply}; Concepts {matched|match}; day {counted|count}; "
    "record {counted|count}; Descendants {counted|count}; {counted|count} as; "
    "{had|have} its own; {had|have} their own; {had|have} no part; {had|have} to; "
    "model {had|have}; data {had|have}; event {had|have} the; likelihood {had|have}; "
    "window {had|have}; It {ranked|rank}; {made|make} one; {shared|share} one; "
    "{shared|share} their; They {followed|follow}; {came|come} from; risk {came|come}; "
    "model {allowed|allow}; model also {allowed|allow}; intervals {allowed|allow}; "
    "analysis {used|use}; series {used|use}; study {used|use}; {took|take}; "
    "record {lasted|last}; neither {lasted|last}; event {kept|keep}; also {held|hold}; "
    "last {applied|apply}; that {meant|mean}; {gave|give}"
)
# A subordinate clause takes the present.
_SUBORDINATE = {
    "were to be withheld until the checks had passed": "will be withheld until the checks pass",
    "a covariate that varied": "a covariate that varies",
    "that varied": "that vary",
    "event fell": "event falls",
    "exposure started": "exposure starts",
    "that started last": "that starts last",
    "that had started": "that has started",
    "they overlapped or touched": "they overlap or touch",
    "overlapped": "overlap",
    "that touched": "that touch",
    "they allowed it": "they allow it",
    "episode ended": "episode ends",
    "Those that ended": "Those that end",
    "if it had": "if it has",
    "that held an": "that holds an",
    "case came with": "case come with",
    "who died": "who die",
    "code could": "code can",
    "could not": "cannot",
}
_OPENS_CLAUSE = r"(?:\b(?:that|who)|\b(?i:where|if|until|unless|for which)\b(?:(?!\. )[^,;:])*?)"
_PRIVATE = 0xF0000
"""The first of the characters that stand in for the user's own words."""


def as_plan(text: str, kept: Iterable[str] = ()) -> str:
    """Nothing changes within quotation marks, or within the names and labels of `kept`."""
    phrases = sorted((words for words in kept if " " in words), key=len, reverse=True)
    own_words = "|".join(["\u201c[^\u201d]*\u201d", *map(re.escape, phrases)])
    set_aside: dict[int, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        set_aside[_PRIVATE + len(set_aside)] = match[0]
        return chr(_PRIVATE + len(set_aside) - 1)

    text = re.sub(own_words, stand_in, text)
    for past, present in _SUBORDINATE.items():
        text = re.sub(rf"\b{past}\b", present, text)
    text = re.sub(rf"({_OPENS_CLAUSE}) (was|were)\b", _present, text)
    text = re.sub(r"\b(?:was|were)( not| also)?\b", r"will\1 be", text)
    for phrase in _MAIN_CLAUSES.split("; "):
        before, past, verb, after = re.split(r"[{|}]", phrase)
        text = re.sub(rf"(?<={before})\b{past}\b(?={after})", f"will {verb}", text)
    return text.replace(" also will ", " will also ").translate(set_aside)


def _present(match: re.Match[str]) -> str:
    return f"{match[1]} {'is' if match[2] == 'was' else 'are'}"
