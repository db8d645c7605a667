"""What the reader should know before trusting the answer: the concerns, and what is withheld."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, NEEDS_AUTHOR, NOT_ASSESSED
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, SYSTEMATIC_ERROR
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.diagnostics.likely_mistakes import idle_warning
from sccs_core.estimation.status import BLINDED
from sccs_core.report.checklist.items import anchor_of
from sccs_core.report.markdown import blocks, bullets, callout, link, literal, sentences
from sccs_core.report.pair_rows import NOT_FITTED, asked_risks, checked_rows, of_interest
from sccs_core.report.sections.curves import FLATTENED_PEAK
from sccs_core.report.sections.methods.model import short_intervals
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.results.release.rules import why_blinded
from sccs_core.results.small_counts.restating import FIGURE_STEP, RESTATED
from sccs_core.results.tables.curves import CURVE_FLAGS
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS

_FEW_EVENTS = 5
_OVERRIDDEN = "The study was **unblinded by an override**, although not every diagnostic passed."
_PASSED = "The study was blinded, and its estimates are shown because the diagnostics passed."


def concerns(stored: StoredStudy) -> str:
    checklist = stored.results["checklist"].set_index("item")
    links = {item: link(item, address) for item, address in checklist["link"].items()}

    def items(answer: str) -> list[str]:
        return list(checklist.index[checklist["answer"] == answer])

    raised = [
        f"{stored.study.unit.words(ITEMS[item].concern)} ({links[item]})."
        for item in items(CONCERN)
    ]
    none_raised = "No check raised a concern."
    if stored.study.pairs:
        pairs, *nouns = checked_rows(stored.results, "pairs")
        none_raised = f"No check of a {nouns[0]} raised a concern."
        if troubled := (pairs["concerns"] != "").sum():
            total = counted(len(pairs), *nouns)
            raised.insert(0, f"A check raised a concern for {troubled:,} of {total}.")
    open_items = [
        f"{answer.capitalize()}: {listed(links[item] for item in items(answer))}."
        for answer in (NOT_ASSESSED, NEEDS_AUTHOR)
        if items(answer)
    ]
    cautions = list(filter(None, _cautions(stored)))
    lines = [sentences(*raised) or none_raised, *cautions, sentences(*open_items)]
    kind = "warning" if raised or cautions else "note"
    return callout(kind, "Concerns", bullets(lines))


def _cautions(stored: StoredStudy) -> Iterator[str]:
    study, steps = stored.study, stored.table("attrition")
    rows = asked_risks(stored.results) if study.pairs else stored.headline()
    ok = rows[rows["status"] == "ok"]
    sparse = ok[(ok["kind"] == "risk") & (ok["events"].astype(float) < _FEW_EVENTS)]
    if len(sparse) and not study.inference.profile and not study.curved_exposure:
        yield (
            f"Fewer than {_FEW_EVENTS} events lie behind {counted(len(sparse), 'estimate')}. Wald "
            "intervals are unreliable there; profile-likelihood intervals are safer."
        )
    yield from _screen_cautions(stored) if study.pairs else _model_cautions(stored, ok)
    yield from _warnings_of_checks(stored)
    if not study.time_scales:
        yield (
            "The model allows for neither age nor calendar time. If the rate of events changes "
            "during observation, the estimates are biased."
        )
    if (steps["step"].str.startswith("Left out") & (steps["records"].fillna(1) > 0)).any():
        source = "`attrition.csv`" if study.pairs else "@tbl-attrition"
        yield f"Faulty rows were left out, as the study file allows. {source} counts them."


def _warnings_of_checks(stored: StoredStudy) -> Iterator[str]:
    rows = stored.results["diagnostics"]
    for name, diagnostic in DIAGNOSTICS.items():
        subjects = rows["subject"][(rows["diagnostic"] == name) & (rows["answer"] == CONCERN)]
        if diagnostic.warning and len(subjects):
            yield diagnostic.warning.format(subjects=literal(listed(subjects.unique())))


def _model_cautions(stored: StoredStudy, estimates: pd.DataFrame) -> Iterator[str]:
    before = estimates[estimates["kind"] == "pre_exposure"]
    answers = stored.results["checklist"].set_index("item")["answer"]
    if excludes_one(before).any() and answers["A1"] == NOT_ASSESSED:
        item = link("A1", anchor_of("A1"))
        yield (
            "The rate just before exposure differs from baseline, so events may delay or hasten "
            f"exposure. The data cannot tell whether by enough to matter ({item})."
        )
    yield from map(idle_warning, idle_groups(stored))
    if stored.study.curved_exposure:
        yield f"Each risk window's estimate is the mean of a smooth curve. {FLATTENED_PEAK}"
    if stored.headline("curve_fits")[list(CURVE_FLAGS)].any(axis=None):
        yield "A curve's fit has a warning, which stands above @tbl-curves."


def _screen_cautions(stored: StoredStudy) -> Iterator[str]:
    rows, *_ = checked_rows(stored.results, "diagnostics")
    errors = rows[rows["diagnostic"] == SYSTEMATIC_ERROR]
    if len(large := errors["value"][errors["answer"] == CONCERN]):
        yield (
            "The negative controls show [systematic error](#calibration) of up to "
            f"{numbers.ratio(large.max())} on the log scale, where "
            f"{stored.study.diagnostics.systematic_error:g} is tolerated."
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
        return callout("warning", "Blinded", literal(why_blinded(diagnostics, study)))
    if not study.blind:
        return ""
    # The row of a pair that has its own report holds the answer on its screen's systematic error.
    in_screen = " ".join(stored.table("pairs")[["concerns", "not_assessed"]].to_numpy().ravel())
    failed = failed_gates(diagnostics, study) or SYSTEMATIC_ERROR in in_screen
    return _OVERRIDDEN if failed else _PASSED


def _screen_blinding(stored: StoredStudy) -> str:
    pairs = of_interest(stored.results, "pairs")
    if held := (pairs["status"] == BLINDED).sum():
        words = (
            f"The estimates of {held:,} of {counted(len(pairs), 'pair')} of interest are withheld "
            "until the pair's own diagnostics and the systematic error pass. @tbl-pairs says what "
            "each waits for. To see them in spite of that, record a reason with `sccs unblind`."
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
