"""The results on page one: the main findings, how they were chosen, and their forest plot."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED
from sccs_core.report.columns import finding_rows
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.findings import MAX_FINDINGS, comparisons
from sccs_core.report.markdown import blocks, bullets, literal, sentences
from sccs_core.report.sections.concerns import rounded_estimates
from sccs_core.report.sections.estimates import phrases
from sccs_core.report.sections.estimates.heterogeneity import conclusion
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION, QUANTITY
from sccs_core.text import counted
from sccs_core.wording.names import capitalised
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import Row, with_commas

_MAX_NAMED = 3
_WITHHELD = {
    BLINDED: "withheld while the pair is blinded",
    SUPPRESSED: "hidden, since it could give away a small count",
}


def main_findings(stored: StoredStudy) -> str:
    if stored.blinded and not stored.study.pairs:
        return "The estimates are withheld while the study is blinded."
    rows = stored.findings
    return blocks(
        sentences(*_how_chosen(stored)),
        bullets(_finding(stored, row) for row in rows.to_dict("records")),
        sentences(
            phrases.excess_note(stored, rows),
            "Calibration allows for the systematic error that the controls show."
            if _is_calibrated(rows)
            else "",
            rounded_estimates(stored),
            _between_types(stored),
            _secondary(stored),
        ),
    )


def _how_chosen(stored: StoredStudy) -> Iterator[str]:
    selection, shown = stored.selection, len(stored.findings)
    asked = finding_rows(comparisons(stored.results, stored.plan), stored.study)
    if asked.empty and selection.basis != "nominated":
        yield "The study has no comparison of interest."
        return
    if selection.basis == "all":
        yield f"The primary analysis made {counted(shown, 'comparison')}."
        return
    if len(asked) > 1:
        yield phrases.overview(stored, asked)
    if selection.basis == "nominated":
        yield from _nomination(stored)
    elif selection.basis == "smallest p":
        if shown:
            yield (
                "The plan names no main finding, so those below are the comparisons with the "
                "smallest p-values, which chance could explain."
            )
    else:
        which = "gives those that remained"
        if shown < len(selection.rows):
            which = (
                f"gives {shown} of these: the smallest p-value for each exposure and outcome "
                "first, and then the next smallest"
            )
        yield (
            f"The plan names no main finding, so this summary {which}. Estimates that are chosen "
            "by their result tend to overstate an effect."
        )
        if stored.findings["adjusted_p"].isna().any():
            yield "It also gives any higher rate for which the data set only a lower limit."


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
        yield f"The first {MAX_FINDINGS} follow, and @tbl-findings has all {len(selection.rows)}."
    if count := len(selection.unmatched):
        yield (
            f"The plan also names {counted(count, 'finding that has', 'findings that have')} no "
            "estimate, since the data have no such dose, level, subgroup or event type."
        )


def _finding(stored: StoredStudy, row: Row) -> str:
    label = literal(capitalised(phrases.finding_label(stored, row)))
    if row["status"] in _WITHHELD:
        return f"**{label}**: {_WITHHELD[row['status']]}."
    verdict, alpha = phrases.verdict(row), 1 - stored.study.inference.level
    if verdict in (phrases.HIGHER, phrases.LOWER) and row["p"] < alpha <= row["adjusted_p"]:
        verdict += ", but not after adjustment for multiple testing"
    has_events = bool(pd.notna(row["events"]) and row["events"] and row["kind"] != QUANTITY)
    policy = stored.study.small_cells
    about = "about " if policy and policy.round_to > 1 else ""
    figures = [
        about + counted(row["events"], "event") if has_events else "",
        phrases.ratio_text(stored, row),
    ]
    if not math.isnan(row["per_million"]):
        figures.append(f"excess events per million doses {phrases.excess_text(row, 'per_million')}")
    elif not math.isnan(row["attributable"]):
        figures.append(f"excess events among the cases {phrases.excess_text(row, 'attributable')}")
    numbers = "; ".join(filter(None, figures))
    numbers = f"{numbers[0].upper()}{numbers[1:]}." if numbers else ""
    words = sentences("" if row["status"] == OK else for_reader(row["reason"]), numbers)
    return f"**{label}**: {verdict}. {literal(words)}"


def _between_types(stored: StoredStudy) -> str:
    tests = stored.table("tests").query(f"reduced == 'common' and status == '{OK}'")
    return sentences(*(conclusion(stored, test) for test in tests.to_dict("records")))


def _secondary(stored: StoredStudy) -> str:
    if not (names := [stored.label("analysis", name) for name in stored.study.secondary]):
        return ""
    analyses = counted(len(names), "secondary analysis", "secondary analyses")
    named = f" ({literal('; '.join(names))})" if len(names) <= _MAX_NAMED else ""
    analyses = "a secondary analysis" if len(names) == 1 else analyses
    return f"The main text also gives {analyses}{named}."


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
        "Relative incidence with its confidence interval.",
        "An open mark is a window before exposure." if "pre_exposure" in set(rows["kind"]) else "",
        "An estimate with a tick is calibrated, and the tick marks it before calibration."
        if calibrated
        else "",
    )
    plot = forest_plot(rows, levels.pop())
    return stored.figure(plot, "forest", caption, "A forest plot of the main findings")


def _is_calibrated(rows: pd.DataFrame) -> bool:
    return "plain_ri" in rows and bool(rows["plain_ri"].notna().any())


def _short_label(stored: StoredStudy, row: Row) -> str:
    analysis = "" if row["analysis"] == PRIMARY else stored.label("analysis", row["analysis"])
    window = stored.label.window({**row, "dose": "", "subgroup": ""}, with_exposure=False)
    return with_commas(
        phrases.outcome_label(stored, row), phrases.exposure_label(stored, row), window, analysis
    )
