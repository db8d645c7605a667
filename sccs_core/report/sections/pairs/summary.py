"""Page one of a study of many pairs. It counts the findings, and picks out none by its result."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, NEEDS_AUTHOR, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import SYSTEMATIC_ERROR
from sccs_core.estimation.status import BLINDED, SUPPRESSED
from sccs_core.report.checklist.items import ITEMS
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.markdown import blocks, bullets, callout, link, literal, sentences
from sccs_core.report.pair_conclusions import (
    CALIBRATED_EFFECTS,
    checked_rows,
    item_anchor,
    of_interest,
)
from sccs_core.report.pair_rows import NOT_FITTED, risk_rows, tally, window_names
from sccs_core.report.sections.concerns import FEW_EVENTS
from sccs_core.report.sections.methods.pairs import short_intervals
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.pairs import NEGATIVE, POSITIVE
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import MULTIPLICITY_WORDS

_MAX_NAMES, _MAX_LINES = 3, 8


def summary(stored: StoredStudy) -> str:
    study, rows = stored.study, risk_rows(stored.results)
    asked = rows[rows["control"] == ""]
    return blocks(
        f"## {'Abstract' if study.report.layout == 'pass' else 'Summary'} {{#summary}}",
        f"**Question.** {literal(study.author.question or _question(stored))}",
        f"**Answer.** {_scope(stored)}",
        bullets(_findings(stored, asked)),
        _blinding(stored) if study.blind else "",
        _concerns(stored, asked),
        _forest(stored, asked) if 0 < len(asked) <= _MAX_LINES else "",
    )


def part_of_screen(stored: StoredStudy) -> str:
    """A caution for page one of a pair's own report, which alone has a row in `pairs`."""
    if stored.study.pairs or stored.results["pairs"].empty:
        return ""
    caution = (
        "This is one pair of a larger screen. The estimates here are neither calibrated nor "
        "adjusted for the other pairs, so read them with the screen's report."
    )
    return callout("note", "One pair of many", caution)


def _question(stored: StoredStudy) -> str:
    pairs = of_interest(stored.results, "pairs")
    if pairs.empty:
        return "How far do the estimates of the controls stray from their true values?"

    def named(column: str, noun: str) -> str:
        names = ["events" if name == ALL_TYPES else name for name in pairs[column].unique()]
        return listed(names, "or") if len(names) <= _MAX_NAMES else f"any of {len(names):,} {noun}"

    outcomes, exposures = named("event_type", "outcomes"), named("exposure", "exposures")
    return f"Does the rate of {outcomes} change with {exposures}?"


def _scope(stored: StoredStudy) -> str:
    roles = stored.table("pairs")["control"].value_counts()
    kinds = [f"{roles.get('', 0):,} of interest"]
    kinds += [
        counted(roles[role], f"{role} control") for role in (NEGATIVE, POSITIVE) if role in roles
    ]
    parts = f": {listed(kinds)}" if len(kinds) > 1 else ""
    return (
        f"The study has {counted(roles.sum(), 'pair')} of an exposure and an outcome, each in a "
        f"model of its own{parts}. Each person's rate of events "
        "in a window around exposure is compared with their own rate at baseline. The ratio of the "
        "two is the relative incidence (RI)."
    )


def _findings(stored: StoredStudy, asked: pd.DataFrame) -> Iterator[str]:
    if asked.empty:
        return
    ok, alpha = asked[asked["status"] == "ok"], 1 - stored.study.inference.level
    withheld = int(asked["status"].isin([BLINDED, SUPPRESSED]).sum())
    missing = len(asked) - len(ok) - withheld
    yield sentences(
        f"The pairs of interest make {counted(len(asked), 'comparison')}, in @tbl-estimates.",
        f"The estimate is withheld for {withheld:,}." if withheld else "",
        f"There is no estimate for {missing:,}." if missing else "",
    )
    if ok.empty:
        return
    calibrated = ok[ok["calibrated_lower"].notna()]
    if len(calibrated):
        findings = tally(calibrated["calibrated_lower"], calibrated["calibrated_upper"])
        rest = len(ok) - len(calibrated)
        yield sentences(
            f"**Allowing for the systematic error that the controls show:** {findings}.",
            f"{rest:,} more could not be calibrated." if rest else "",
        )
    heading = "Before that calibration:" if len(calibrated) else "**Without calibration:**"
    yield f"{heading} {tally(ok['lower'], ok['upper'])}."
    lower, upper = (ok[f"calibrated_{end}"].fillna(ok[end]) for end in ("lower", "upper"))
    if doubtful := int((((lower > 1) | (upper < 1)) & (ok["concerns"] != "")).sum()):
        yield f"A check raised a concern about the pair behind {doubtful:,} of the differences."
    if len(asked) > 1:
        tests = stored.results["multiplicity"]
        tests = tests[(tests["family"] == CALIBRATED_EFFECTS) == bool(len(calibrated))]
        yield (
            f"If nothing had an effect, about {len(ok) * alpha:,.1f} would still differ by chance. "
            f"Adjusted by {literal(MULTIPLICITY_WORDS[stored.study.multiplicity])}, the "
            f"{'calibrated ' if len(calibrated) else ''}p-value is below {alpha:.6g} for "
            f"{int((tests['adjusted_p'] < alpha).sum()):,}."
        )


def _blinding(stored: StoredStudy) -> str:
    pairs = of_interest(stored.results, "pairs")
    if held := int((pairs["status"] == BLINDED).sum()):
        words = (
            f"The estimates of {held:,} of {counted(len(pairs), 'pair')} of interest are withheld "
            "until the pair's own diagnostics and the systematic error pass. @tbl-pairs says what "
            "each waits for. To see them in spite of that, record a reason with `sccs unblind`."
        )
        return callout("warning", "Blinded", words)
    fitted = pairs[~pairs["status"].isin(NOT_FITTED)]
    if fitted.empty:
        return ""
    if waiting_for(stored.results | {"pairs": fitted}, stored.study):
        return "The study was **unblinded by an override**, although not every diagnostic passed."
    return "The study was blinded, and each estimate is shown because its diagnostics passed."


def _concerns(stored: StoredStudy, asked: pd.DataFrame) -> str:
    answers = stored.results["checklist"].set_index("item")["answer"]

    def linked(item: str) -> str:
        return link(item, item_anchor(item))

    pairs, *nouns = checked_rows(stored.results, "pairs")
    troubled, raised = int((pairs["concerns"] != "").sum()), answers.index[answers == CONCERN]
    lead = f"A check raised a concern for {troubled:,} of {counted(len(pairs), *nouns)}."
    lines = [
        sentences(
            lead if troubled else f"No check of a {nouns[0]} raised a concern.",
            *(f"{ITEMS[item].concern} ({linked(item)})." for item in raised),
        ),
        *_cautions(stored, asked),
    ]
    kind = "warning" if troubled or len(raised) or len(lines) > 1 else "note"
    open_items = (
        f"{answer.capitalize()}: {listed(list(map(linked, answers.index[answers == answer])))}."
        for answer in (NOT_ASSESSED, NEEDS_AUTHOR)
        if (answers == answer).any()
    )
    return callout(kind, "Concerns", bullets(filter(None, [*lines, sentences(*open_items)])))


def _cautions(stored: StoredStudy, asked: pd.DataFrame) -> Iterator[str]:
    study, pairs = stored.study, stored.table("pairs")
    errors, *_ = checked_rows(stored.results, "diagnostics")
    errors = errors[errors["diagnostic"] == SYSTEMATIC_ERROR]
    if (large := errors[errors["answer"] == CONCERN]).size:
        yield (
            f"The negative controls show {link('systematic error', 'calibration')} of up to "
            f"{numbers.ratio(large['value'].max())} on the log scale, where "
            f"{study.diagnostics.systematic_error:g} is tolerated."
        )
    if unknown := int((errors["answer"] == NOT_ASSESSED).sum()):
        yield (
            f"The systematic error of {counted(unknown, 'comparison')} is not known, because the "
            "usable negative controls are too few or too imprecise."
        )
    if caution := short_intervals(stored):
        yield caution
    if broken := int(pairs["status"].isin(["bad_input", "failed"]).sum()):
        yield f"{counted(broken, 'pair')} could not be analysed. @tbl-pairs says why."
    sparse = int(((asked["status"] == "ok") & (asked["events"] < FEW_EVENTS).fillna(False)).sum())
    if sparse and not study.inference.profile:
        yield (
            f"Fewer than {FEW_EVENTS} events lie behind {counted(sparse, 'estimate')}. Wald "
            "intervals are unreliable there."
        )
    if not study.time_scales:
        yield "The models allow for neither age nor calendar time, which can bias the estimates."
    steps = stored.table("attrition")
    if (steps["step"].str.startswith("Left out") & (steps["records"].fillna(1) > 0)).any():
        yield "Faulty rows were left out, as the study file allows. `attrition.csv` counts them."


def _forest(stored: StoredStudy, asked: pd.DataFrame) -> str:
    """Every comparison, or none."""
    if asked["lower"].isna().all():
        return ""
    calibrated = asked["calibrated_lower"].notna()
    outcomes = ["" if label == ALL_TYPES else f"{label}, " for label in asked["event_type"]]
    labels = [
        outcome + window
        for outcome, window in zip(outcomes, window_names(asked)["Window"], strict=True)
    ]
    rows = asked.assign(label=labels, group=asked["exposure"])
    if calibrated.any():
        rows["beside"] = [
            [ri] if is_calibrated else []
            for ri, is_calibrated in zip(rows["ri"], calibrated, strict=True)
        ]
        rows["label"] = rows["label"].where(
            calibrated | rows["ri"].isna(), rows["label"] + " (plain)"
        )
        for name in ("ri", "lower", "upper"):
            rows[name] = rows[f"calibrated_{name}"].where(calibrated, rows[name])
    caption = "Relative incidence with its confidence interval, for every pair of interest."
    return stored.figure(
        forest_plot(rows, stored.study.inference.level),
        "forest",
        caption
        + (" It is calibrated, and a tick marks the plain estimate." if calibrated.any() else ""),
        "A forest plot of the pairs of interest",
    )
