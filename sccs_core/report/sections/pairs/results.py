"""The estimates, the statuses and the checks of a study of many pairs."""

from dataclasses import replace

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS
from sccs_core.diagnostics.answers import CONCERN, MET, NOT_APPLICABLE, NOT_ASSESSED, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.report.checklist.evidence import interval_of, on_scale
from sccs_core.report.columns import Columns, count_columns, status_reasons
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.pair_conclusions import CALIBRATED_EFFECTS, checked_rows
from sccs_core.report.pair_rows import (
    NOT_FITTED,
    pair_names,
    ratio_cells,
    risk_rows,
    window_names,
)
from sccs_core.report.sections.assumptions import explanations
from sccs_core.report.sections.author import statement
from sccs_core.report.sections.design import design as design_of_one
from sccs_core.report.sections.release import hidden_counts
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.pairs import PAIR, reported_pairs
from sccs_core.wording import numbers
from sccs_core.wording.words import MULTIPLICITY_WORDS, STATUS_WORDS

_MAX_DRAWN = 3


def design(stored: StoredStudy) -> str:
    """The methods give each exposure's windows, where they are too many to draw."""
    study = stored.study
    drawn = study.exposures if len(study.exposures) <= _MAX_DRAWN else {}
    plan = stored.plan | {PRIMARY: study.replace(exposures=drawn)}
    return blocks(
        design_of_one(replace(stored, plan=plan)),
        statement(stored, "ascertainment", "how cases and exposures were found"),
    )


def estimates(stored: StoredStudy) -> str:
    parts = [_estimates_of(stored, place, name) for place, name in enumerate(stored.plan)]
    return blocks("## Estimates {#estimates}", *parts) if any(parts) else ""


def _estimates_of(stored: StoredStudy, place: int, analysis: str) -> str:
    rows = risk_rows(stored.results, analysis)
    rows = rows[rows["control"] == ""]
    if rows.empty:
        return ""
    figures = estimate_cells(rows, stored.plan[analysis].inference.level)
    calibrated = rows["calibrated_p"].notna().any()
    p = rows["calibrated_p" if calibrated else "p"]
    figures["p"] = list(map(numbers.p_value, p))
    name, lead = f"estimates-{place}", f"### Analysis {literal(analysis)} {{#analysis-{place}}}"
    if analysis == PRIMARY:
        tests = stored.results["multiplicity"]
        tests = tests[tests["family"] == (CALIBRATED_EFFECTS if calibrated else EFFECTS)]
        adjusted = rows[EFFECT].merge(tests, "left", on=EFFECT)["adjusted_p"]
        figures["Adjusted p"] = list(map(numbers.p_value, adjusted)) if len(rows) > 1 else []
        name, lead = (
            "estimates",
            sentences(
                "@tbl-estimates has every risk window of every pair of interest, in the order of "
                "the study file. A value of 1 means the same rate as at baseline. Read each with "
                "its pair's concerns in @tbl-pairs.",
                "The adjusted p-value allows for the number of these comparisons, by "
                f"{literal(MULTIPLICITY_WORDS[stored.study.multiplicity])}."
                if len(rows) > 1
                else "",
            ),
        )
    caption = sentences(
        "Relative incidence (RI) against baseline.", "Each p is calibrated." if calibrated else ""
    )
    return blocks(
        lead,
        table(name, caption, pair_names(rows) | window_names(rows), figures),
        notes([*status_reasons(rows), *calibration_reasons(rows)]),
    )


def estimate_cells(rows: pd.DataFrame, level: float) -> Columns:
    interval, calibrated = numbers.interval_name(level), rows["calibrated_ri"].notna().any()
    return count_columns(rows, "events") | {
        f"RI ({interval})": ratio_cells(rows),
        "Calibrated": ratio_cells(rows, "calibrated_") if calibrated else [],
    }


def calibration_reasons(rows: pd.DataFrame) -> list[tuple[str, str]]:
    gaps = rows[(rows["status"] == "ok") & (rows["calibration_reason"] != "")]
    return [("Calibration", reason) for reason in gaps["calibration_reason"].unique()]


def every_pair(stored: StoredStudy) -> str:
    pairs = stored.table("pairs")
    concerns = [
        numbers.NOTHING if status in NOT_FITTED else _items(names.split()) or "none"
        for status, names in zip(pairs["status"], pairs["concerns"], strict=True)
    ]
    waiting = waiting_for(stored.results, stored.study) if stored.blinded else {}
    waits_for = [_items(waiting.get(tuple(pair), [])) for pair in pairs[PAIR].to_numpy()]
    folders = reported_pairs(stored.study)
    return blocks(
        "## The pairs {#pairs}",
        hidden_counts(stored),
        "@tbl-pairs lists every pair. Its status is that of the first risk window that has no "
        "estimate, and its concerns go by their item in @tbl-pair-checks. The folder tables has "
        "each pair's steps from the extract to its cases in `attrition.csv`, and its events and "
        "time in each window in `counts.csv`.",
        table(
            "pairs",
            "Every pair, with its status.",
            pair_names(pairs)
            | {"Control": pairs["control"]}
            | {"Status": [STATUS_WORDS[status] or status for status in pairs["status"]]}
            | {"Concerns": concerns, "Waits for": waits_for},
            count_columns(pairs, "cases", "events"),
        ),
        notes(status_reasons(pairs)),
        "These pairs have a report of their own, in these folders:" if folders else "",
        notes((pair.name, folder.rstrip("/")) for folder, pair in folders.items()),
    )


def _items(diagnostics: list[str]) -> str:
    return ", ".join(dict.fromkeys(OF_PAIRS[name].item for name in diagnostics))


def checks(stored: StoredStudy) -> str:
    rows, _, subject = checked_rows(stored.results, "diagnostics")
    answers = rows.groupby(["diagnostic", *PAIR])["answer"].agg(worst)
    counts = answers.groupby("diagnostic").value_counts()
    return blocks(
        "## Assumptions {#pair-checks}",
        "Each pair has its own checks, under the standard model. A check is a *concern* if its 95% "
        "interval lies wholly outside the tolerated range. It is *met* only if the interval is "
        "narrow enough to rule out a large departure. @tbl-pair-checks "
        "counts the answers, and `diagnostics.csv` has every number. The remedies for these "
        "assumptions run as sensitivity analyses only for a pair with a report of its own.",
        statement(stored, "confounding", "confounding"),
        table(
            "pair-checks",
            f"The number of {subject} with each answer.",
            {
                "Item": [diagnostic.item for diagnostic in OF_PAIRS.values()],
                "Check": [diagnostic.title for diagnostic in OF_PAIRS.values()],
            },
            {
                answer.capitalize(): [f"{counts.get((name, answer), 0):,}" for name in OF_PAIRS]
                for answer in (CONCERN, NOT_ASSESSED, MET, NOT_APPLICABLE)
            },
        ),
        explanations(stored.study),
        _concerns(rows[rows["answer"] == CONCERN], subject),
    )


def _concerns(rows: pd.DataFrame, subject: str) -> str:
    if rows.empty:
        return ""
    records = rows.to_dict("records")
    return blocks(
        "@tbl-pair-concerns gives the numbers behind each concern.",
        table(
            "pair-concerns",
            f"The concerns of the {subject}.",
            pair_names(rows)
            | {"Check": [OF_PAIRS[name].title for name in rows["diagnostic"]]}
            | {"Of": rows["subject"]},
            {
                "Value": [on_scale(row["diagnostic"], row["value"]) for row in records],
                "95% CI": map(interval_of, records),
            },
        ),
    )
