"""The results on page one: the main findings, how they were chosen, and their forest plot."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED
from sccs_core.report.columns import finding_rows
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.findings import MAX_FINDINGS, comparisons, surviving
from sccs_core.report.markdown import blocks, bullets, callout, literal, sentences
from sccs_core.report.sections.concerns import rounded_estimates
from sccs_core.report.sections.estimates import phrases
from sccs_core.report.sections.estimates.answer import answer
from sccs_core.report.sections.estimates.heterogeneity import conclusion
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION, QUANTITY
from sccs_core.study.sections.headline import Finding
from sccs_core.text import counted
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import Row, with_commas

_MAX_NAMED = 3
_NOT_NOMINATED = "The main findings were not named in advance."
_MODEL = ("population", "events", "exposures", "age", "season", "calendar", "method")
_WITHHELD = {
    BLINDED: "withheld while the pair is blinded",
    SUPPRESSED: "hidden, since it could give away a small count",
}


def main_findings(stored: StoredStudy) -> str:
    if stored.blinded and not stored.study.pairs:
        return "The estimates are withheld while the study is blinded."
    rows = stored.findings
    asked = finding_rows(comparisons(stored.results, stored.plan), stored.study)
    if asked.empty and stored.selection.basis != "nominated":
        opening = "The study has no comparison of interest."
    elif not (opening := answer(stored, asked)):
        opening = phrases.overview(stored, asked) if len(asked) > 1 else ""
    return blocks(
        opening
        or ("The main comparison was as follows." if len(rows) else "There is no estimate."),
        bullets(_finding(stored, row) for row in rows.to_dict("records")),
        _unmatched(stored),
        sentences(
            *_how_chosen(stored, asked, opening),
            phrases.excess_note(stored, rows),
            _kinds_of_excess(rows),
            _systematic_error(stored) if _is_calibrated(rows) else "",
            rounded_estimates(stored),
            _between_types(stored),
            _secondary(stored),
        ),
    )


def _how_chosen(stored: StoredStudy, asked: pd.DataFrame, opening: str) -> Iterator[str]:
    selection, shown = stored.selection, len(stored.findings)
    if selection.basis == "nominated":
        yield from _nomination(stored)
        if len(asked) > shown and (overview := phrases.overview(stored, asked)) != opening:
            yield overview.replace("Of ", "Of the primary analysis's ", 1)
    elif selection.basis == "smallest p" and shown:
        yield (
            f"{_NOT_NOMINATED} Of {counted(len(asked), 'comparison')}, these had "
            "the smallest p-values, which chance could explain."
        )
    elif selection.basis == "adjusted":
        tested = selection.rows["adjusted_p"].notna()
        grounds = [
            f"differed from baseline after adjustment for multiple testing by "
            f"{phrases.adjustment(stored)}" * bool(tested.any()),
            "had a higher rate for which the data set only a lower limit" * (not tested.all()),
        ]
        which = "this one" if shown == 1 else f"these {shown}"
        if shown < len(selection.rows):
            which = f"{len(selection.rows):,}"
        yield (
            f"{_NOT_NOMINATED} Of {counted(len(asked), 'comparison')}, {which} "
            f"{', or '.join(filter(None, grounds))}."
        )
        if shown < len(selection.rows):
            yield (
                f"The {shown} above have the smallest p-values, taking one for each exposure and "
                "outcome first."
            )
        yield "Estimates that are chosen by their result tend to overstate an effect."


def _nomination(stored: StoredStudy) -> Iterator[str]:
    versions, selection = stored.results["amendments"], stored.selection
    amendments = versions.iloc[1:]
    amendments = amendments[amendments["changes"].str.contains(r"(?:^|; )headline from ")]
    if versions.empty:
        yield "The main findings are those that the author named. The plan was not locked."
    elif len(amendments):
        late = ", after estimates had been made" if amendments["estimates_came_first"].any() else ""
        yield f"The main findings were named by an amendment to the locked plan{late}."
    elif versions["estimates_came_first"].iloc[0]:
        yield "The main findings are named in the plan, which was locked after estimates were made."
    else:
        yield "The main findings are those that the locked plan names."
    if len(selection.rows) > MAX_FINDINGS:
        yield f"Only {MAX_FINDINGS} stand here, and @tbl-findings has all {len(selection.rows)}."


def _unmatched(stored: StoredStudy) -> str:
    """Name each nominated finding that the data lack, so that its absence is not overlooked."""
    if not (findings := stored.selection.unmatched):
        return ""
    names = "; ".join(_nominated_label(stored, finding) for finding in findings)
    which = "A main finding has" if len(findings) == 1 else f"{len(findings)} main findings have"
    words = f"The plan names {names}. The data have no such dose, level, subgroup or event type."
    return callout("warning", f"{which} no estimate", literal(words))


def _nominated_label(stored: StoredStudy, finding: Finding) -> str:
    label, exposure = stored.label, finding.exposure or ""
    level = label("level", finding.level or "", exposure)
    analysis = "" if finding.analysis == PRIMARY else label("analysis", finding.analysis)
    return (
        with_commas(
            label("event_type", finding.event_type or ""),
            label("exposure", exposure),
            label("dose", finding.dose or "", exposure),
            label("window", finding.window or "", exposure, finding.analysis),
            f"level {level}" if level and not exposure else level,
            *(label.having(name, str(value)) for name, value in finding.subgroup.items()),
            f"in the analysis {quoted(analysis)}" if analysis else "",
        )
        or "every comparison"
    )


def _finding(stored: StoredStudy, row: Row) -> str:
    label = literal(capitalised(phrases.finding_label(stored, row)))
    if row["status"] in _WITHHELD:
        return f"**{label}**: {_WITHHELD[row['status']]}."
    verdict, figures = phrases.verdict(row), _figures(stored, row)
    if row["status"] != OK:
        words = sentences(for_reader(row["reason"]), f"{capitalised(figures)}." if figures else "")
        return f"**{label}**: {verdict}. {literal(words)}"
    if phrases.stands(stored, row):
        return f"**{label}**: {literal(figures)}."
    if verdict != phrases.UNCLEAR:
        verdict += ", but not after adjustment for multiple testing"
    return f"**{label}**: {verdict}. {literal(capitalised(figures))}."


def _figures(stored: StoredStudy, row: Row) -> str:
    """The relative incidence with its events, and then the excess."""
    words, policy = phrases.ratio_text(stored, row), stored.study.small_cells
    if pd.notna(row["events"]) and row["events"] and row["kind"] != QUANTITY:
        about = "about " if policy and policy.round_to > 1 else ""
        words = with_commas(words, f"based on {about}{counted(row['events'], 'event')}")
    for name, among in {
        "per_million": "per million doses",
        "attributable": "among the cases",
    }.items():
        if not math.isnan(row[name]):
            return f"{words}; {phrases.excess_text(row, name)} excess events {among}"
    return words


def _kinds_of_excess(rows: pd.DataFrame) -> str:
    has_doses = rows.dropna(subset="attributable")["per_million"].notna()
    if has_doses.all() or not has_doses.any():
        return ""
    return "An excess among the cases cannot be compared with one per million doses."


def _between_types(stored: StoredStudy) -> str:
    tests = stored.table("tests").query(f"reduced == 'common' and status == '{OK}'")
    return sentences(*(conclusion(stored, test) for test in tests.to_dict("records")))


def _secondary(stored: StoredStudy) -> str:
    """The first subgroup gets its largest rise, since a reader asks in whom the risk lies."""
    names, usual = list(stored.study.secondary), stored.study.population.subgroup
    subgroups = [name for name in names if stored.plan[name].population.subgroup != usual]
    rise = ""
    if subgroups and stored.selection.basis != "nominated":
        rise = _largest_rise(stored, subgroups[0])
    if not (others := [name for name in names if not (rise and name == subgroups[0])]):
        return rise
    other = "other " if rise else ""
    analyses = f"{len(others)} {other}secondary analyses"
    if len(others) == 1:
        analyses = "another secondary analysis" if rise else "a secondary analysis"
    labels = "; ".join(stored.label("analysis", name) for name in others)
    named = f" ({literal(labels)})" if len(others) <= _MAX_NAMED else ""
    return sentences(rise, f"The main text also gives {analyses}{named}.")


def _largest_rise(stored: StoredStudy, analysis: str) -> str:
    rows = finding_rows(comparisons(stored.results, stored.plan, analysis), stored.plan[analysis])
    rises = surviving(rows[rows["kind"] == "risk"], stored.study.inference.level).query("ri > 1")
    if rises.empty:
        return ""
    (row,) = rises.nlargest(1, "ri").to_dict("records")
    which = "the one rise" if len(rises) == 1 else f"the largest of {len(rises)} rises"
    return literal(
        f"In the secondary analysis {quoted(stored.label('analysis', analysis))}, {which} that "
        f"remained after adjustment was for {_short_label(stored, row, with_analysis=False)}: "
        f"{_figures(stored, row)}.{_among_all(stored, row)}"
    )


def _among_all(stored: StoredStudy, row: Row) -> str:
    """The same contrast without the subgroup, since the findings above may have other windows."""
    population = {"population": stored.study.population}
    unrestricted = stored.plan[row["analysis"]].model_copy(update=population)
    for name in (PRIMARY, *stored.study.secondary):
        if all(getattr(stored.plan[name], key) == getattr(unrestricted, key) for key in _MODEL):
            rows = stored.headline("estimates", name).query(f"status == '{OK}'")
            rows = rows[(rows[EFFECT] == [row[key] for key in EFFECT]).all(axis=1)]
            for same in rows.to_dict("records"):
                ratio = numbers.with_limits(numbers.ratio(same["ri"]), same["lower"], same["upper"])
                return (
                    f" Among all cases that relative incidence was {ratio}, and the difference "
                    "was not tested."
                )
    return ""


def forest(stored: StoredStudy) -> str:
    """The main findings. A study with few windows also shows its others."""
    rows, study = stored.findings, stored.study
    if stored.selection.basis == "all" and not study.pairs:
        every = comparisons(stored.results, stored.plan)
        every = every[~every["kind"].isin(["set_apart", ADJUSTER, INTERACTION])]
        rows = every if len(every) <= MAX_FINDINGS else rows
    levels = {stored.plan[name].inference.level for name in rows["analysis"]}
    # One point says no more than its sentence, and one heading cannot name two levels.
    if rows["lower"].notna().sum() < 2 or len(levels) > 1:
        return ""
    labels = [capitalised(_short_label(stored, row)) for row in rows.to_dict("records")]
    rows = rows.assign(label=labels, group="")
    calibrated = _is_calibrated(rows)
    if calibrated:
        ticks: list[Any] = [[] if math.isnan(ri) else [ri] for ri in rows["plain_ri"]]
        rows = rows.assign(beside=ticks)
    caption = sentences(
        "Relative incidence (RI) with its confidence interval (CI).",
        "An open mark is a window before exposure." if "pre_exposure" in set(rows["kind"]) else "",
        "An estimate with a tick is calibrated, and the tick marks it before calibration."
        if calibrated
        else "",
    )
    plot = forest_plot(rows, levels.pop())
    return stored.figure(plot, "forest", caption, "A forest plot of the main findings")


def _systematic_error(stored: StoredStudy) -> str:
    means = stored.table("calibration")["null_mean"].dropna().clip(upper=700)
    ends = dict.fromkeys(numbers.ratio(math.exp(mean)) for mean in (means.min(), means.max()))
    return sentences(
        "Calibration allows for the systematic error that the controls show.",
        "Where there is no effect, the design gave a relative incidence of "
        f"{' to '.join(ends)} on average."
        if len(means)
        else "",
    )


def _is_calibrated(rows: pd.DataFrame) -> bool:
    return "plain_ri" in rows and bool(rows["plain_ri"].notna().any())


def _short_label(stored: StoredStudy, row: Row, with_analysis: bool = True) -> str:
    is_named = with_analysis and row["analysis"] != PRIMARY
    analysis = stored.label("analysis", row["analysis"]) if is_named else ""
    window = stored.label.window({**row, "dose": "", "subgroup": ""}, with_exposure=False)
    return with_commas(
        phrases.outcome_label(stored, row), phrases.exposure_label(stored, row), window, analysis
    )
