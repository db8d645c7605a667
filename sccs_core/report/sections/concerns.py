"""What the reader should know before trusting the answer: the concerns, and what is withheld."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    FAILED,
    SIDE_CHANGES,
    verdict_by_analysis,
)
from sccs_core.diagnostics.answers import CONCERN, NEEDS_AUTHOR, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, SYSTEMATIC_ERROR
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.estimation.status import BLINDED
from sccs_core.report.checklist.items import remedy_outcomes
from sccs_core.report.markdown import blocks, callout, link, literal, sentences
from sccs_core.report.pair_rows import NOT_FITTED, asked_risks, checked_rows, of_interest
from sccs_core.report.sections import misclassification
from sccs_core.report.sections.assumption_table import INCONCLUSIVE, after_remedy, doubts, standings
from sccs_core.report.sections.curves import FLATTENED_PEAK
from sccs_core.report.sections.methods.model import short_intervals
from sccs_core.report.sections.movement import extent, largest, moves
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.results.small_counts.restating import FIGURE_STEP, RESTATED
from sccs_core.results.tables.curves import CURVE_FLAGS
from sccs_core.study.schema import Study
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import as_words
from sccs_core.wording.words import TIME_WORDS

_FEW_EVENTS, _MAX_NAMED, _MAX_DOUBTS = 5, 2, 3
_OVERRIDDEN = "The study was **unblinded by an override**, although not every diagnostic passed."
_OVERRIDE = "They can be shown before that only for a recorded reason."
_PASSED = "The study was blinded, and its estimates are shown because the diagnostics passed."


def concerns(stored: StoredStudy) -> str:
    """One paragraph on what could bias the results."""
    return sentences(
        *_raised(stored),
        _assumptions(stored),
        *_cautions(stored),
        "" if stored.study.pairs else _sensitivity(stored),
        misclassification.in_summary(stored),
        "Confounding by factors that change over time cannot be ruled out.",
    )


def _raised(stored: StoredStudy) -> Iterator[str]:
    """The concerns first, each with the direction in which it would bias the estimates."""
    checklist, unit = stored.results["checklist"], stored.study.unit
    items = list(checklist["item"][checklist["answer"] == CONCERN])
    if stored.study.pairs:
        pairs, *nouns = checked_rows(stored.results, "pairs")
        if troubled := (pairs["concerns"] != "").sum():
            yield f"A check raised a concern for {troubled:,} of {counted(len(pairs), *nouns)}."
        elif not items:
            yield f"No check of a {nouns[0]} raised a concern."
        yield from (f"{unit.words(ITEMS[item].concern)}." for item in items)
        return
    # The table of assumptions decides on its own items, and can find that one is not needed.
    tabulated = {standing.item for standing in standings(stored)}
    others = [f"{unit.words(ITEMS[item].concern)}." for item in items if item not in tabulated]
    found = doubts(stored)
    count = len(others) + sum(doubt.is_concern for doubt in found)
    # The checklist can have a concern about an assumption that this analysis does not need.
    bearing = " that bears on the estimates" if items else ""
    if count:
        yield f"The checks raised {numbers.spelt(count)} concern{'s' * (count > 1)}."
    elif not found:
        yield f"No check raised a concern{bearing}."
    yield from others
    for place, doubt in enumerate(found[:_MAX_DOUBTS]):
        if not doubt.is_concern and (not place or found[place - 1].is_concern):
            lesser = sum(not doubt.is_concern for doubt in found)
            departures = "a departure" if lesser == 1 else "departures"
            opening = "The checks also" if count else f"The checks raised no concern{bearing}, but"
            yield f"{opening} found {departures} whose importance is uncertain."
        yield literal(doubt.sentence)
        if doubt.is_concern or remedy_outcomes(stored.results, doubt.item)[CHANGES]:
            yield after_remedy(stored, doubt.item)
    if rest := len(found[_MAX_DOUBTS:]):
        yield f"The main text describes {numbers.spelt(rest)} further doubt{'s' * (rest > 1)}."


def _assumptions(stored: StoredStudy) -> str:
    """No concern is no assurance where the data could not tell."""
    if stored.study.pairs:
        checklist = stored.results["checklist"]
        tested = [item for item, entry in ITEMS.items() if entry.heading]
        verdicts = list(checklist["answer"][checklist["item"].isin(tested)])
        source = " of the design"
    else:
        # A departure has been told already, as a doubt.
        verdicts = [standing.verdict for standing in standings(stored) if not standing.departs]
        source = " (@tbl-assumptions)"
    count = sum(verdict in (NOT_ASSESSED, NEEDS_AUTHOR, INCONCLUSIVE) for verdict in verdicts)
    other = " other" if not stored.study.pairs and doubts(stored) else ""
    assumptions = f"{numbers.spelt(count)}{other} assumption{'s' * (count > 1)}"
    return f"The data could neither confirm nor refute {assumptions}{source}." if count else ""


def _sensitivity(stored: StoredStudy) -> str:
    rows = stored.results["sensitivity"]
    if stored.blinded:
        return ""
    verdicts = verdict_by_analysis(rows)
    judged = [name for name in verdicts if verdicts[name] & {AGREES, CHANGES, FAILED}]
    if not judged:
        return "No sensitivity analysis could be tested against the primary one."
    turning = list(rows["analysis"][rows["reason"].str.contains(SIDE_CHANGES)].unique())
    every = moves(stored)
    in_full = largest(stored, every)
    told = [*turning, every[0].analysis] if in_full and every[0].is_clear else turning
    moving = [name for name in judged if CHANGES in verdicts[name] and name not in told]
    failing = [name for name in judged if FAILED in verdicts[name]]
    groups = {
        "A conclusion changed": turning,
        "An estimate changed clearly, by an amount that may matter,": moving,
        "An estimate could not be made": failing,
    }
    within = "In that one" if len(judged) == 1 else "Among those"
    return sentences(
        f"Of the {link('sensitivity analyses', 'sensitivity')}, {numbers.spelt(len(judged))} "
        "could be tested against the primary one.",
        literal(in_full or (f"{within}, {extent(stored, every)}." if every else "")),
        *(f"{words} in {_analyses(stored, names)}." for words, names in groups.items() if names),
    )


def _analyses(stored: StoredStudy, names: list[str]) -> str:
    labels = "; ".join(stored.label("analysis", name) for name in names)
    count = f"{numbers.spelt(len(names))} {'analysis' if len(names) == 1 else 'analyses'}"
    return f"{count} ({literal(labels)})" if len(names) <= _MAX_NAMED else count


def sparse_estimates(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """Warn of the intervals among these rows that rest on too few events for their method."""
    risks = rows[(rows["status"] == "ok") & (rows["kind"] == "risk")]
    sparse = risks[risks["events"].astype(float) < _FEW_EVENTS]
    names = [
        stored.label.effect(row)
        for row in sparse.to_dict("records")
        if _has_wald_limits(stored.plan[row["analysis"]])
    ]
    if not names:
        return ""
    which = names[0] if len(names) == 1 else f"each of {len(names):,} risk windows"
    whose = "its confidence interval is" if len(names) == 1 else "their confidence intervals are"
    return literal(
        f"Fewer than {_FEW_EVENTS} events lie behind the estimate for {which}, so {whose} only "
        "approximate."
    )


def _has_wald_limits(study: Study) -> bool:
    return not (study.inference.profile or study.inference.is_exact or study.curved_exposure)


def _cautions(stored: StoredStudy) -> Iterator[str]:
    study, steps = stored.study, stored.table("attrition")
    rows = asked_risks(stored.results) if study.pairs else stored.headline()
    ok = rows[rows["status"] == "ok"]
    yield sparse_estimates(stored, stored.findings)
    yield from _screen_cautions(stored) if study.pairs else _model_cautions(stored, ok)
    yield from _warnings_of_checks(stored)
    if not (study.time_scales or study.backgrounds):
        yield (
            "The model allows for neither age nor calendar time. If the rate of events changes "
            "during observation, the estimates are biased."
        )
    if (steps["step"].str.startswith("Left out") & (steps["records"].fillna(1) > 0)).any():
        source = "" if study.pairs else " (@tbl-attrition)"
        yield f"Faulty records were left out{source}."


def _warnings_of_checks(stored: StoredStudy) -> Iterator[str]:
    rows = stored.results["diagnostics"]
    for name, diagnostic in DIAGNOSTICS.items():
        subjects = rows["subject"][(rows["diagnostic"] == name) & (rows["answer"] == CONCERN)]
        if diagnostic.warning and len(subjects):
            yield diagnostic.warning.format(
                subjects=literal(listed(map(as_words, subjects.unique())))
            )


def _model_cautions(stored: StoredStudy, estimates: pd.DataFrame) -> Iterator[str]:
    before = estimates[estimates["kind"] == "pre_exposure"]
    answers = stored.results["checklist"].set_index("item")["answer"]
    is_told = any(doubt.item == "A1" for doubt in doubts(stored))
    if excludes_one(before).any() and answers["A1"] == NOT_ASSESSED and not is_told:
        yield (
            "The rate just before exposure differed from baseline, so events may delay or hasten "
            "exposure, and the data cannot tell whether by enough to matter."
        )
    yield from raised_when_set_apart(stored)
    yield from resting_on_outside_rates(stored)
    for name in idle_groups(stored):
        yield (
            f"All observed time falls into one {TIME_WORDS[name]} group, so the model does not "
            "allow for it."
        )
    if stored.study.curved_exposure:
        yield f"Each risk window's estimate is the mean of a smooth curve. {FLATTENED_PEAK}"
    if stored.headline("curve_fits")[list(CURVE_FLAGS)].any(axis=None):
        yield "A curve's fit has a warning, which stands above @tbl-curves."


def raised_when_set_apart(stored: StoredStudy) -> Iterator[str]:
    """Time that is no finding can hold the study's largest ratio, and tells of a bias."""
    rows = stored.headline().query("kind == 'set_apart' and status == 'ok'")
    # Among many such windows, one would be raised by chance.
    is_clear = rows["p"] * len(rows) < 1 - stored.study.inference.level
    for row in rows[is_clear & (rows["lower"] > 1)].nlargest(1, "ri").to_dict("records"):
        yield literal(
            f"The rate was {numbers.ratio(row['ri'])} times the baseline for "
            f"{stored.label.effect(row)}, which was set apart from the findings. The "
            "exposure may act at once, or events may prompt it, which could also raise the rate "
            "in the first risk window."
        )


def resting_on_outside_rates(stored: StoredStudy) -> Iterator[str]:
    if scales := [TIME_WORDS[name] for name in stored.study.backgrounds]:
        yield (
            f"The allowance for {listed(scales)} rests on rates from outside the study. If those "
            "rise or fall more steeply than the true ones, or less, the estimates are biased."
        )


def _screen_cautions(stored: StoredStudy) -> Iterator[str]:
    rows, *_ = checked_rows(stored.results, "diagnostics")
    errors = rows[rows["diagnostic"] == SYSTEMATIC_ERROR]
    if len(large := errors["value"][errors["answer"] == CONCERN]):
        yield (
            "The negative controls show [systematic error](#calibration) of up to "
            f"{numbers.ratio(large.max())} on the log scale, where "
            f"{stored.study.diagnostics.systematic_error:g} is tolerated. Their error is a "
            f"factor of {numbers.ratio(math.exp(min(large.max(), 700)))} in the relative incidence."
        )
    if unknown := (errors["answer"] == NOT_ASSESSED).sum():
        yield (
            f"The systematic error of {counted(unknown, 'comparison')} is not known, because the "
            "usable negative controls are too few or too imprecise."
        )
    yield short_intervals(stored)
    if broken := stored.table("pairs")["status"].isin(["bad_input", "failed"]).sum():
        yield f"{counted(broken, 'pair')} could not be analysed. @tbl-pairs says why."


def excludes_one(rows: pd.DataFrame) -> "pd.Series[bool]":
    return (rows["lower"] > 1) | (rows["upper"] < 1)


def idle_groups(stored: StoredStudy) -> list[str]:
    """The time scales that adjust for nothing, because all observed time is in one group."""
    has_cases = stored.table("cases")["cases"].any() and len(stored.headline("time_effects"))
    return [
        name for name in stored.study.time_groups if has_cases and stored.observed_groups(name) <= 1
    ]


def blinding(stored: StoredStudy) -> str:
    """Say on page one whether the study is blinded, or how it came to be unblinded."""
    study, diagnostics = stored.study, stored.results["diagnostics"]
    if study.pairs:
        return _screen_blinding(stored) if study.blind else ""
    if stored.blinded:
        return callout("warning", "Blinded", literal(_why_blinded(stored)))
    if not study.blind:
        return ""
    # The row of a pair that has its own report holds the answer on its screen's systematic error.
    in_screen = " ".join(stored.table("pairs")[["concerns", "not_assessed"]].to_numpy().ravel())
    failed = failed_gates(diagnostics, study) or SYSTEMATIC_ERROR in in_screen
    return _OVERRIDDEN if failed else _PASSED


def _why_blinded(stored: StoredStudy) -> str:
    gates = failed_gates(stored.results["diagnostics"], stored.study)
    # A pair whose own checks have passed can still be waiting for its screen.
    checks = [stored.label("check", name) for name in gates]
    checks = checks or ["the systematic error of the screen's controls"]
    return f"The estimates are withheld until these checks pass: {'; '.join(checks)}. {_OVERRIDE}"


def _screen_blinding(stored: StoredStudy) -> str:
    pairs = of_interest(stored.results, "pairs")
    if held := (pairs["status"] == BLINDED).sum():
        words = (
            f"The estimates of {held:,} of {counted(len(pairs), 'pair')} of interest are withheld "
            "until the pair's own diagnostics and the systematic error pass. @tbl-pairs says what "
            f"each waits for. {_OVERRIDE}"
        )
        return callout("warning", "Blinded", words)
    fitted = pairs[~pairs["status"].isin(NOT_FITTED)]
    if fitted.empty:
        return ""
    return _OVERRIDDEN if waiting_for(stored.results | {"pairs": fitted}, stored.study) else _PASSED


def rounded_estimates(stored: StoredStudy) -> str:
    """Say on page one how the estimates were changed to protect small counts."""
    rows = stored.table("estimates")
    if not stored.study.small_cells or rows["ri"].isna().all():
        return ""
    restated = (
        "Those that rest on a hidden or rounded count are given for the middle of its range, with "
        "wider intervals."
    )
    rounded = "To protect small counts, the estimates are rounded."
    return f"{rounded} {restated}" if (rows["reason"] == RESTATED).any() else rounded


def hidden_counts(stored: StoredStudy) -> str:
    """Say which counts are withheld or rounded. This stands before the first table of counts."""
    policy = stored.study.small_cells
    blinded = "The events in each window are withheld with the estimates." if stored.blinded else ""
    if not policy:
        return blinded
    rounding = (
        f"The other counts are rounded to the nearest {policy.round_to} and days to two digits, "
        "so parts may not add up to their total."
    )
    words = sentences(
        f"Counts from 1 to {policy.minimum - 1} are hidden throughout, with the counts and "
        "estimates from which they could be worked out. A dash in place of a count is not a zero.",
        rounding if policy.round_to > 1 else "",
        "Only the primary analysis has counts. In figures, bins are merged until none is small, "
        f"and rounded to {max(policy.round_to, FIGURE_STEP)}; a wider bin is drawn lower, so that "
        "its area is its count. The models are fitted to the exact data. Their estimates are "
        "rounded, to two digits or as many more as their precision calls for, so a last 0 may "
        "not be exact. Each interval and p-value follows from the rounded estimate.",
    )
    return blocks(callout("note", "Small counts", words), blinded)
