"""The sentences that open the results on page one, and answer the study's question."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sccs_core.estimation.status import OK
from sccs_core.report.findings import FEW_COMPARISONS
from sccs_core.report.markdown import literal, sentences
from sccs_core.report.sections.estimates import phrases
from sccs_core.report.sections.estimates.phrases import HIGHER, LOWER, UNCLEAR, WITHHELD
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, QUANTITY
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import Row

_MAX_OUTCOMES, _MAX_EXPOSURES = 3, 6
_MIXED, _UNCONFIRMED = "mixed", "unconfirmed"
_PREDICATES = {
    HIGHER: "was raised {}",
    LOWER: "was lowered {}",
    _MIXED: "was raised in some comparisons and lowered in others {}",
    _UNCONFIRMED: "did not clearly change {} once multiple testing was allowed for",
    UNCLEAR: "did not clearly change {}",
}


def answer(stored: StoredStudy, asked: pd.DataFrame) -> str:
    """What the nominated findings show, or else all comparisons. Too many give no sentence."""
    if stored.selection.basis == "nominated":
        return literal(_of_nominated(stored, stored.selection.rows.to_dict("records")))
    asked = asked[asked["kind"] != INTERACTION]
    is_few = len(asked) <= FEW_COMPARISONS
    largest = _largest(stored, asked.to_dict("records"))
    if (
        asked["event_type"].nunique() > _MAX_OUTCOMES
        or asked["exposure"].nunique() > _MAX_EXPOSURES
    ):
        return literal(sentences(_of_many(stored, asked), largest))
    # Outcomes of which the same is said share their sentences.
    outcomes: dict[tuple[str, ...], list[str]] = {}
    for event_type, rows in asked.groupby("event_type", sort=False):
        said = tuple(_predicates(stored, rows, is_few))
        outcomes.setdefault(said, []).append(_outcome(stored, str(event_type)))
    statements = (
        f"{'It' if place else 'The rate of ' + ' and of '.join(names)} {predicate}."
        for said, names in outcomes.items()
        for place, predicate in enumerate(said)
    )
    return literal(sentences(*statements, largest))


def _outcome(stored: StoredStudy, event_type: str) -> str:
    if event_type != ALL_TYPES:
        return stored.label("event_type", event_type)
    return stored.label.outcome or "events"


def _predicates(stored: StoredStudy, rows: pd.DataFrame, is_few: bool) -> Iterator[str]:
    exposures: dict[str, list[str]] = {}
    for _, group in rows.groupby("exposure", sort=False):
        records = group.to_dict("records")
        name = phrases.exposure_label(stored, {**records[0], "dose": "", "subgroup": ""})
        exposures.setdefault(_direction(stored, records, is_few), []).append(name)
    for direction, predicate in _PREDICATES.items():
        if names := exposures.get(direction):
            joiner = "or" if direction in (UNCLEAR, _UNCONFIRMED) else "and"
            preposition = phrases.preposition(stored.study)
            # The name of a joint effect has an "and" of its own.
            if any(" and " in name for name in names):
                names = [names[0], *(f"{preposition} {name}" for name in names[1:])]
            yield predicate.format(f"{preposition} {listed(names, joiner)}")


def _direction(stored: StoredStudy, rows: Sequence[Row], is_few: bool) -> str:
    """What all comparisons of an exposure and an outcome show, or nothing if they cannot tell."""
    # Among many windows, one can be empty by chance, and it has no p-value to adjust.
    counted = [row for row in rows if is_few or row["status"] == OK or row["lower"] > 1]
    sides = {phrases.verdict(row) for row in counted if phrases.stands(stored, row)}
    if sides:
        return _MIXED if len(sides) > 1 else sides.pop()
    verdicts = set(map(phrases.verdict, rows))
    has_empty_window = any(row["status"] != OK and row["upper"] < 1 for row in rows)
    if WITHHELD in verdicts or has_empty_window or not verdicts & {HIGHER, LOWER, UNCLEAR}:
        return ""
    return _UNCONFIRMED if verdicts & {HIGHER, LOWER} else UNCLEAR


def _of_many(stored: StoredStudy, asked: pd.DataFrame) -> str:
    directions = [
        _direction(stored, rows.to_dict("records"), is_few=False)
        for _, rows in asked.groupby(["event_type", "exposure"])
    ]
    counts = {
        "raised": directions.count(HIGHER) + directions.count(_MIXED),
        "lowered": directions.count(LOWER) + directions.count(_MIXED),
    }
    changes = listed(f"{side} in {count:,}" for side, count in counts.items() if count)
    pairs = f"{len(directions):,} pairs of an exposure and an outcome"
    if changes:
        return f"The rate was {changes} of the {pairs}."
    return f"The rate did not clearly change in any of the {pairs}." if all(directions) else ""


def _of_nominated(stored: StoredStudy, rows: Sequence[Row]) -> str:
    directions = [_direction(stored, [row], is_few=True) for row in rows]
    if not any(directions):
        return ""
    outcomes = {_outcome(stored, row["event_type"]) for row in rows}
    subject = f"The rate of {outcomes.pop()}" if len(outcomes) == 1 else "The rate"
    statements = []
    for direction, predicate in _PREDICATES.items():
        if count := directions.count(direction):
            whole = {1: "the main comparison", 2: "both main comparisons"}
            which = whole.get(count, f"all {count} main comparisons")
            if count < len(rows):
                which = f"{count} of the {len(rows)} main comparisons"
            statements.append(f"{subject} {predicate.format(f'in {which}')}.")
            subject = "It"
    return sentences(*statements, _largest(stored, rows))


def _largest(stored: StoredStudy, rows: Sequence[Row]) -> str:
    rises = [row for row in rows if row["lower"] > 1 and phrases.stands(stored, row)]
    # A withheld or unbounded estimate may be larger, and a quantity has another scale.
    is_ranked = all(row["status"] == OK and row["kind"] != QUANTITY for row in rises)
    if not rises or len(rows) < 2 or not is_ranked or WITHHELD in map(phrases.verdict, rows):
        return ""
    top = max(rises, key=lambda row: row["ri"])
    return (
        f"The {'largest' if len(rises) > 1 else 'one clear'} rise, to "
        f"{numbers.ratio(top['ri'])} times the baseline rate, was for "
        f"{phrases.finding_label(stored, top)}."
    )
