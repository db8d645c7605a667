"""The main text's one table of the assumptions, each with its verdict and its remedy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, DESCRIBED, FAILED, NOT_COMPARED
from sccs_core.diagnostics.answers import (
    CONCERN,
    DEPARTS,
    MET,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    TOO_WIDE,
    worst,
)
from sccs_core.diagnostics.catalogue import OF_PAIRS, SYSTEMATIC_ERROR, applying_to, checks_of
from sccs_core.diagnostics.checks.precision import DETECTABLE
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.diagnostics.gates import deciding, exemption
from sccs_core.report.checklist.items import remedy_outcomes, subject_in_words, value_words
from sccs_core.report.markdown import Markup, blocks, link, literal, sentences, table
from sccs_core.report.pair_rows import checked_rows
from sccs_core.report.sections import few_events
from sccs_core.report.sections.movement import extent, moves
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR, reported_pairs
from sccs_core.text import listed
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import capitalised
from sccs_core.wording.numbers import NOTHING, spelt
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import TIME_WORDS, Row

INCONCLUSIVE, NOT_NEEDED = "inconclusive", "not needed"
_IMPRECISE = "The check was too imprecise to tell."
_NO_REMEDY = "No sensitivity analysis addressed this."
_MAX_VALUES, _MAX_SUBJECTS = 4, 2
_SETTLED = (MET, NOT_NEEDED)


@dataclass(frozen=True)
class Standing:
    """What the checks say of one item, in a reader's words."""

    item: str
    verdict: str
    evidence: str = ""
    departs: bool = False
    """Whether the data depart from the assumption, whether or not by enough to matter."""
    values: tuple[tuple[str, float], ...] = ()
    """The exposure and value of each check that departs from it, where they are released."""
    subjects: tuple[str, ...] = ()
    """The event types, exposures or windows of those checks, in words."""


@dataclass(frozen=True)
class Doubt:
    item: str
    is_concern: bool
    sentence: str
    """Plain text, which also says which way the estimates would err."""


def assumptions(stored: StoredStudy) -> str:
    every, unit = list(standings(stored)), stored.study.unit
    # The other conditions get a row only where there is something to say of them.
    rows = [row for row in every if row.item.startswith("A") or row.verdict not in _SETTLED]
    met = [_passed(stored, row.item) for row in every if row not in rows and row.verdict == MET]
    is_small = few_events.is_small(stored)
    idle = [row for row in rows if is_small and _is_idle(stored, row)]
    idle = idle if len(idle) > 1 else []
    rows = [row for row in rows if row not in idle]
    caption = (
        "The assumptions, with their verdicts and remedies. In a verdict, a rate is relative to "
        "what the model expects, and an excess is a share of all events, each with its 95% "
        "confidence interval. A check pools the doses unless it names one."
    )
    columns: dict[str, list[str]] = {
        "Assumption": [capitalised(stored.label("item", row.item)) for row in rows],
        "Verdict": [_verdict_cell(row) for row in rows],
        "If it fails": [
            NOTHING if row.verdict in _SETTLED else unit.words(ITEMS[row.item].if_failed)
            for row in rows
        ],
        "Remedy": [_remedy(stored, row) for row in rows],
    }
    if idle:
        names = "; ".join(stored.label("item", row.item) for row in idle)
        cells = capitalised(names), _verdict_cell(idle[0]), "Bias either way", _NO_REMEDY
        columns = {
            heading: [*values, cell]
            for (heading, values), cell in zip(columns.items(), cells, strict=True)
        }
    details = link("checklist", "checklist") if is_small else link("appendix", "assumption-details")
    has_values = any(character.isdigit() for row in rows for character in row.evidence)
    return blocks(
        sentences(
            f"@tbl-assumptions gives the verdict on each assumption, and the {details} has every "
            "check.",
            f"The other checks found {literal(listed(met))}." if met else "",
            literal(few_events.left_out(stored)) if is_small else "",
        ),
        table("assumptions", caption if has_values else caption.partition(" In a")[0], columns),
        stored.statement("confounding"),
    )


def _is_idle(stored: StoredStudy, standing: Standing) -> bool:
    """Whether no check or remedy says anything. Time keeps its row, as the chief threat."""
    has_remedy = any(remedy_outcomes(stored.results, standing.item).values())
    return standing.evidence == _IMPRECISE and not has_remedy and standing.item != "A7"


def _passed(stored: StoredStudy, item: str) -> str:
    """A check that is met shows less than its item asks, so it has words of its own."""
    rows = stored.results["diagnostics"]
    values = rows["value"][rows["diagnostic"] == DETECTABLE.name]
    is_known = len(values) and values.notna().all()
    detectable = values.max() if is_known else stored.study.diagnostics.detectable
    words = ITEMS[item].passed.format(detectable=f"{math.ceil(10 * detectable) / 10:g}")
    return stored.study.unit.words(words) or f"that {stored.label('item', item)}"


def doubts(stored: StoredStudy) -> list[Doubt]:
    """The concerns that bear on the estimates, and then the departures that may not matter."""
    raised = []
    for standing in standings(stored):
        entry, is_concern = ITEMS[standing.item], standing.verdict == CONCERN
        if standing.departs:
            fault = entry.concern if is_concern else entry.departure
            sentence = f"{fault}, which {entry.bias}."
            if entry.by_side:
                sentence = _by_side(stored, standing) or sentence
            # The sentences on the time before exposure name their exposures themselves.
            is_named = is_concern and standing.item != "A1"
            if is_named and 0 < len(standing.subjects) <= _MAX_SUBJECTS:
                sentence += f" That holds for {' and for '.join(standing.subjects)}."
            raised.append(Doubt(standing.item, is_concern, stored.study.unit.words(sentence)))
    return sorted(raised, key=lambda doubt: not doubt.is_concern)


def _by_side(stored: StoredStudy, standing: Standing) -> str:
    """Say which way a rate departs, and before exposure for which exposures if they differ."""
    low, high = (
        dict.fromkeys(name for name, value in standing.values if (value > 1) == is_high)
        for is_high in (False, True)
    )
    if bool(low) != bool(high):
        return ITEMS[standing.item].by_side[bool(high)]
    is_clear = low and not low.keys() & high.keys() and max(len(low), len(high)) <= _MAX_VALUES
    if standing.item != "A1" or not is_clear:
        return ""
    fewer, more = (listed(stored.label("exposure", name) for name in side) for side in (low, high))
    return (
        f"Fewer events than expected fell just before {fewer}, which can overstate an effect, "
        f"and more fell before {more}, which can understate one, or overstate it if one illness "
        "leads to both."
    )


def after_remedy(stored: StoredStudy, item: str) -> str:
    outcomes = remedy_outcomes(stored.results, item)
    if outcomes[CHANGES]:
        return "A result changed in an analysis that addressed this."
    # Where most remedies could not be tested, those that were may not be the ones that matter.
    if len(outcomes[AGREES]) > len(outcomes[DESCRIBED]) and not outcomes[FAILED]:
        moved = extent(stored, moves(stored, outcomes[AGREES]))
        analyses = "an analysis" if len(outcomes[AGREES]) == 1 else "analyses"
        remedy = stored.study.unit.words(ITEMS[item].remedy)
        remedy = "allowed for this" if remedy.startswith("allowed for") else remedy
        return f"In {analyses} that {remedy}, {moved}." if moved else ""
    return ""


def standings(stored: StoredStudy) -> Iterator[Standing]:
    answers = stored.results["checklist"].set_index("item")["answer"]
    for item, entry in ITEMS.items():
        if entry.heading or (answers[item] == CONCERN and (checks_of(item) or entry.if_failed)):
            yield _standing(stored, item, answers[item])


def _standing(stored: StoredStudy, item: str, answer: str) -> Standing:
    study, rows = stored.study, deciding(stored.results["diagnostics"], item)
    if item in study.method.contract.relaxes:
        return Standing(item, NOT_NEEDED, "The method does not assume it.")
    if reason := exemption(study, item):
        return Standing(item, NOT_NEEDED, reason)
    if item == "A5" and (study.events == "first" or study.method.contract.stops_at_first_event):
        # The check then looks at the events that were left out, to tell how rare a first one is.
        clusters = "Later events came in clusters, which does not bias this analysis."
        evidence = sentences("Only first events were analysed.", clusters * (answer == CONCERN))
        return Standing(item, NOT_NEEDED, evidence)
    if answer == CONCERN:
        rows, concern = rows[rows["answer"] == CONCERN], study.unit.words(ITEMS[item].concern)
        is_stated = item == "A2" and study.author.event_rules_out_exposure
        stated = f"{concern}{', as the author states' if is_stated else ''}."
        return _departure(stored, item, CONCERN, stated, rows)
    if answer == MET:
        return Standing(item, MET, _limits_of_check(study, item, rows))
    if answer == NOT_APPLICABLE:
        return Standing(item, NOT_NEEDED, _reasons(rows))
    return _open_standing(stored, item, rows[rows["answer"] == NOT_ASSESSED])


def _limits_of_check(study: Study, item: str, rows: pd.DataFrame) -> str:
    """What a check that is met could not look at."""
    columns = study.data.columns
    if item == "A3" and not (columns.death or columns.ended_early or study.data.database):
        return "That goes by the recorded ends alone, since the data do not say who died."
    if item == "A7" and set(rows["subject"][rows["exposure"] == ""]) == {"age"}:
        return "The data allow a check of age alone."
    return ""


def _open_standing(stored: StoredStudy, item: str, rows: pd.DataFrame) -> Standing:
    """The checklist does not tell a check that was not made from one that is inconclusive."""
    if rows.empty:
        passed = ITEMS[item].passed or "no fault"
        evidence = f"The check found {passed}, but the cases alone cannot settle it."
        return Standing(item, INCONCLUSIVE, evidence)
    departing = rows[[_departs(row) for row in rows.to_dict("records")]]
    if len(departing) or rows["reason"].str.startswith(DEPARTS).any():
        evidence = "The data depart from it, and cannot show whether by enough to matter."
        return _departure(stored, item, INCONCLUSIVE, evidence, departing)
    if rows["reason"].str.startswith(TOO_WIDE).any():
        return Standing(item, INCONCLUSIVE, _IMPRECISE)
    return Standing(item, NOT_ASSESSED, _reasons(rows))


def _departure(
    stored: StoredStudy, item: str, verdict: str, words: str, rows: pd.DataFrame
) -> Standing:
    rows = rows.dropna(subset="value")
    evidence = sentences(words, _values(stored, item, rows))
    values = tuple(zip(rows["exposure"], rows["value"], strict=True))
    named = (
        subject_in_words(row if row["exposure"] else row | {"subject": ""}, stored.label)
        for row in rows.to_dict("records")
    )
    subjects = tuple(dict.fromkeys(filter(None, named)))
    return Standing(item, verdict, evidence, departs=True, values=values, subjects=subjects)


def _departs(row: Row) -> bool:
    """Whether the interval leaves out the null, on a side that is a fault."""
    null = 1 if OF_PAIRS[row["diagnostic"]].scale == "ratio" else 0
    # A risk is compared with a limit, and has no null.
    if math.isnan(row["wider_min"]) and math.isnan(row["wider_max"]):
        return False
    is_above = row["lower"] > null and math.isfinite(row["tolerated_max"])
    return bool(is_above or (row["upper"] < null and math.isfinite(row["tolerated_min"])))


def _values(stored: StoredStudy, item: str, rows: pd.DataFrame) -> str:
    """The first check that has numbers. The appendix has the others."""
    if rows.empty:
        return ""
    check = rows["diagnostic"].iloc[0]
    rows = rows[rows["diagnostic"] == check].sort_values("value")
    if item == "A1" and not rows.duplicated(["event_type", "exposure"]).any():
        # The check's own name says that the window lies before exposure.
        rows = rows.assign(subject="")
    values = [
        value_words(row, subject_in_words(row, stored.label)) for row in rows.to_dict("records")
    ]
    stated = "; ".join(values)
    if len(values) > _MAX_VALUES:
        stated = f"the lowest of {len(values)} was {values[0]}; the highest was {values[-1]}"
    return f"{capitalised(stored.label('check', check))}: {stated}."


def _reasons(rows: pd.DataFrame) -> str:
    reason = for_reader(next(iter(rows["reason"]), ""))
    return reason.replace("It lacks", "The check lacks")


def _verdict_cell(standing: Standing) -> Markup:
    mark = "**" if standing.verdict == CONCERN else ""
    verdict = f"{mark}{standing.verdict.capitalize()}.{mark}"
    return Markup(sentences(verdict, literal(standing.evidence)))


def _remedy(stored: StoredStudy, standing: Standing) -> str:
    outcomes = remedy_outcomes(stored.results, standing.item)
    in_design = _in_the_design(stored.study, standing.item)
    if remedies := sentences(in_design, *_tried(stored, standing.item, outcomes)):
        return remedies
    if standing.verdict in _SETTLED:
        return NOTHING
    if cure := ITEMS[standing.item].cure:
        return cure
    if stored.blinded:
        return "Any result is withheld with the estimates."
    return _NO_REMEDY


def _tried(stored: StoredStudy, item: str, outcomes: dict[str, list[str]]) -> Iterator[str]:
    """What the item's sensitivity analyses did, and what came of them."""
    if not (count := len(set().union(*outcomes.values()))):
        return
    analyses = f"{capitalised(spelt(count))} sensitivity {'analysis' if count == 1 else 'analyses'}"
    yield f"{analyses} {stored.study.unit.words(ITEMS[item].remedy)}."
    for verdict, words in {CHANGES: "A result changed", FAILED: "An estimate failed"}.items():
        if names := outcomes[verdict]:
            yield f"{words}{f' in {spelt(len(names))}' if count > 1 else ''}."
    untested = len(outcomes[DESCRIBED]) + len(outcomes[NOT_COMPARED])
    if untested == count:
        yield f"The appendix gives {'its' if count == 1 else 'their'} results, without a verdict."
        return
    tested = list(dict.fromkeys([*outcomes[CHANGES], *outcomes[AGREES]]))
    if moved := extent(stored, moves(stored, tested)):
        if not untested:
            yield f"{capitalised(moved)}."
        elif len(tested) == 1:
            label = stored.label("analysis", tested[0])
            yield f"In the one that could be tested ({label}), {moved}."
        else:
            yield f"In the {spelt(len(tested))} that could be tested, {moved}."


def _in_the_design(study: Study, item: str) -> str:
    exposures = study.exposures_of_interest.values()
    kinds = [{window.kind for window in exposure.all_windows} for exposure in exposures]
    if item == "A1" and kinds and all("pre_exposure" in windows for windows in kinds):
        return "The model had a pre-exposure window."
    if item == "A7" and (scales := [*(study.time_scales | study.backgrounds)]):
        by = "" if study.time_scales else " by rates from outside the study"
        return f"The model allowed for {listed(TIME_WORDS[name] for name in scales)}{by}."
    return ""


def _checked_by(stored: StoredStudy, check: Diagnostic) -> str:
    # Its item asks what the author has done, which no check can answer.
    is_of_controls = check.name == SYSTEMATIC_ERROR
    return "little bias is left" if is_of_controls else stored.label("item", check.item)


def pair_checks(stored: StoredStudy) -> str:
    """The assumptions of a screen, whose pairs are counted by their answers."""
    rows, _, subject = checked_rows(stored.results, "diagnostics")
    answers = rows.groupby(["diagnostic", *PAIR])["answer"].agg(worst)
    counts = answers.groupby("diagnostic").value_counts()
    checks = applying_to(stored.study, OF_PAIRS.values())
    names = {
        "Assumption": [capitalised(_checked_by(stored, check)) for check in checks],
        "Check": [capitalised(stored.label("check", check.name)) for check in checks],
    }
    figures = {
        answer.capitalize(): [f"{counts.get((check.name, answer), 0):,}" for check in checks]
        for answer in (CONCERN, NOT_ASSESSED, MET, NOT_APPLICABLE)
        if answer in (CONCERN, MET) or (answers == answer).any()
    }
    caption = (
        f"The number of {subject} with each verdict. A check is not assessed if it lacks an input "
        "or has too few events to tell. Whether events rule out later exposure stays open even "
        "where its check is met, since the cases alone cannot show it. Nor does a check of the "
        "negative controls rule out confounding over time."
    )
    which = "as the appendix lists" if reported_pairs(stored.study) else "and no pair has one"
    return blocks(
        "Each check was made for each pair. @tbl-pair-checks counts the verdicts, and the "
        f"{link('appendix', 'assumption-details')} explains each check and gives the numbers "
        "behind any concern. Sensitivity analyses are run only for a pair with a report of its "
        f"own, {which}.",
        table("pair-checks", caption, names, figures),
        stored.statement("confounding"),
    )
