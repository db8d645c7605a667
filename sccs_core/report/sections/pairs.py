"""The estimates, the calibration and the statuses of a screen of many pairs."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.pairs.calibration import shared_column
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.report.columns import (
    Columns,
    count_columns,
    p_column,
    pair_names,
    pair_windows,
    ratio_columns,
    status_notes,
    status_reasons,
)
from sccs_core.report.figures.diagnostics import calibration_plot
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.pair_rows import NOT_FITTED, adjusted_tests, asked_risks, risk_rows
from sccs_core.report.sections.concerns import hidden_counts
from sccs_core.report.sections.methods.model import short_intervals
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import NEGATIVE, PAIR, reported_pairs
from sccs_core.text import counted
from sccs_core.wording import numbers
from sccs_core.wording.words import MULTIPLICITY_WORDS, status_words, window_name

_MAX_PLOTS, _FEW_CONTROLS = 12, 20


def estimates(stored: StoredStudy) -> str:
    parts = [_estimates_of(stored, place, name) for place, name in enumerate(stored.plan)]
    return blocks("## Estimates {#estimates}", *parts) if any(parts) else ""


def _estimates_of(stored: StoredStudy, place: int, analysis: str) -> str:
    rows = asked_risks(stored.results, analysis)
    if rows.empty:
        return ""
    calibrated = bool(rows["calibrated_p"].notna().any())
    figures = _estimate_columns(rows, stored.plan[analysis])
    figures |= p_column(rows["calibrated_p" if calibrated else "p"])
    name, lead = f"estimates-{place}", f"### Analysis {literal(analysis)} {{#analysis-{place}}}"
    if analysis == PRIMARY:
        name = "estimates"
        lead = (
            "@tbl-estimates has every risk window of every pair of interest, in the order of the "
            "study file. A value of 1 means the same rate as at baseline. Read each with its "
            "pair's concerns in @tbl-pairs."
        )
    comparisons = "comparisons"
    if analysis in stored.study.secondary:
        lead = lead.replace("Analysis", "Secondary analysis", 1)
        lead += f"\n\n@tbl-{name} answers a further question."
        comparisons += " in all secondary analyses"
    tests = adjusted_tests(stored.results, calibrated, analysis)
    if (tests["tests"] > 1).any():
        figures |= p_column(rows[EFFECT].merge(tests, "left", EFFECT)["adjusted_p"], "Adjusted p")
        method = literal(MULTIPLICITY_WORDS[stored.study.multiplicity])
        lead += f" The adjusted p-value allows for the number of {comparisons}, by {method}."
    caption = sentences(
        "Relative incidence (RI) against baseline.", "Each p is calibrated." if calibrated else ""
    )
    return blocks(lead, _estimates_table(name, caption, rows, figures))


def _estimate_columns(rows: pd.DataFrame, study: Study) -> Columns:
    columns = count_columns(rows, "events") | ratio_columns(rows, study)
    if rows["calibrated_ri"].notna().any():
        ri, lower, upper = (rows[f"calibrated_{name}"] for name in ("ri", "lower", "upper"))
        columns["Calibrated"] = list(map(numbers.with_limits, map(numbers.ratio, ri), lower, upper))
    return columns


def _estimates_table(name: str, caption: str, rows: pd.DataFrame, figures: Columns) -> str:
    gaps = rows["calibration_reason"][rows["status"] == "ok"]
    return blocks(
        table(name, caption, pair_windows(rows), figures),
        notes([*status_reasons(rows), *(("Calibration", reason) for reason in gaps)]),
    )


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
            {
                **pair_names(pairs),
                "Control": pairs["control"],
                "Status": [status_words(status) or status for status in pairs["status"]],
                "Concerns": concerns,
                "Waits for": waits_for,
            },
            count_columns(pairs, "cases", "events"),
        ),
        status_notes(pairs),
        "These pairs have a report of their own, in these folders:" if folders else "",
        notes((pair.name, folder.rstrip("/")) for folder, pair in folders.items()),
    )


def _items(diagnostics: list[str]) -> str:
    return ", ".join(dict.fromkeys(OF_PAIRS[name].item for name in diagnostics))


def calibration(stored: StoredStudy) -> str:
    nulls, rows = stored.table("calibration"), risk_rows(stored.results)
    if nulls.empty:
        return ""
    return blocks(
        "## Calibration {#calibration}",
        sentences(
            "A negative control is a pair that is believed to have no effect. Where the controls' "
            "estimates stray from 1 by more than chance allows, the design has systematic error. "
            "Calibration shifts and widens each estimate to allow for it, on the assumption that "
            "the pair shares the biases of its controls.",
            "@tbl-calibration gives the mean and the standard deviation (SD) of that error on the "
            "log scale, and its expected absolute size (EASE), of which "
            f"{stored.study.diagnostics.systematic_error:g} is tolerated.",
            short_intervals(stored),
        ),
        _nulls(stored),
        *_plots(stored, nulls.dropna(subset="ease"), rows),
        _controls(stored, rows[rows["control"] != ""]),
    )


def _nulls(stored: StoredStudy) -> str:
    nulls = stored.results["calibration"]

    def usable(kind: str) -> list[str]:
        counts = zip(nulls[f"{kind}_usable"], nulls[f"{kind}_controls"], strict=True)
        return [f"{used:,} of {total:,}" if total else "" for used, total in counts]

    ease = map(numbers.fixed, nulls["ease"])
    caption = "The systematic error, and the numbers of controls that were usable."
    if (nulls["negative_usable"][nulls["ease_lower"].notna()] < _FEW_CONTROLS).any():
        caption += (
            f" With fewer than {_FEW_CONTROLS} controls, EASE's limits are a little too short: in "
            "simulations, 95% limits held it as seldom as 90% of the time."
        )
    return blocks(
        table(
            "calibration",
            caption,
            {"Analysis": nulls["analysis"] if len(stored.plan) > 1 else []} | pair_windows(nulls),
            {
                "Negative": usable("negative"),
                "Positive": usable("positive"),
                "Mean": map(numbers.signed, nulls["null_mean"]),
                "SD": map(numbers.fixed, nulls["null_sd"]),
                "EASE": map(numbers.with_limits, ease, nulls["ease_lower"], nulls["ease_upper"]),
            },
        ),
        notes(("No calibration", reason) for reason in nulls["reason"]),
    )


def _plots(stored: StoredStudy, nulls: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    keys = [shared_column(stored.study), "window", "dose", "subgroup", "level"]
    level = stored.study.inference.level
    for place, null in enumerate(nulls.head(_MAX_PLOTS).to_dict("records"), start=1):
        estimates = rows[(rows[keys] == [null[key] for key in keys]).all(axis=1)]
        subject = f"{null[keys[0]]}, {window_name(null)}"
        negative = estimates[(estimates["control"] == NEGATIVE) & estimates["calibrated_p"].notna()]
        plain, calibrated = ((negative[p] < 1 - level).sum() for p in ("p", "calibrated_p"))
        yield sentences(
            f"**{literal(subject)}.** @fig-calibration-{place} shows the controls.",
            f"Of {counted(len(negative), 'negative control')}, {plain:,} had p below "
            f"{1 - level:.6g}, and {calibrated:,} after calibration by the others."
            if len(negative)
            else "",
        )
        limits = null["error_lower"], null["error_upper"]
        yield stored.figure(
            calibration_plot(estimates, null["null_mean"], null["null_sd"], level, limits),
            f"calibration-{place}",
            "Each estimate against its standard error. An estimate in a shaded area differs from 1 "
            "by more than chance and the systematic error explain.",
            "A scatter plot of the estimates of the controls and of the pairs of interest",
        )
    if len(nulls) > _MAX_PLOTS:
        yield f"Only the first {_MAX_PLOTS} sets of controls are drawn."


def _controls(stored: StoredStudy, rows: pd.DataFrame) -> str:
    unused = (rows["control"] == NEGATIVE) & (rows["in_null"] == 0)
    truth = rows["true_ri"].map("{:g}".format) + unused.map({True: "*", False: ""})
    star = "A star marks a negative control that was not used." if unused.any() else ""
    figures = {"True RI": list(truth)} | _estimate_columns(rows, stored.study)
    caption = sentences("The controls' relative incidence (RI).", star)
    return blocks(
        "@tbl-controls gives the controls' own estimates. Each is calibrated by the other controls "
        "alone, so its interval is a fair test of the calibration.",
        _estimates_table("controls", caption, rows, figures),
    )
