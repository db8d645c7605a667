"""The estimates, the calibration and the statuses of a screen of many pairs."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.pairs.calibration import shared_column
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.estimation.status import BLINDED, OK
from sccs_core.report.columns import (
    Columns,
    count_columns,
    p_column,
    ratio_columns,
    status_notes,
    status_reasons,
)
from sccs_core.report.figures.diagnostics import calibration_plot
from sccs_core.report.findings import comparisons, surviving
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.pair_rows import (
    NOT_FITTED,
    adjusted_tests,
    asked_risks,
    of_interest,
    risk_rows,
)
from sccs_core.report.sections.concerns import excludes_one, hidden_counts
from sccs_core.report.sections.estimates.main import nominated
from sccs_core.report.sections.estimates.phrases import adjustment, after_adjustment, tally
from sccs_core.report.sections.estimates.secondary import definition
from sccs_core.report.sections.methods.model import short_intervals
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.pairs import waiting_for
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import NEGATIVE, PAIR, reported_pairs
from sccs_core.text import counted
from sccs_core.wording import numbers
from sccs_core.wording.names import Kind, capitalised
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import outcome_name, status_words, with_commas

_MAX_PLOTS, _FEW_CONTROLS = 12, 20
# The main text has room for this many rows of an analysis, and this many plots of controls.
_MAIN_ROWS, _MAIN_PLOTS = 60, 2
# Fewer differences than this are not worth forecasting.
_FEW_BY_CHANCE = 0.5


def estimates(stored: StoredStudy) -> str:
    names = [PRIMARY, *stored.study.secondary]
    parts = [text for name in names for text in _main_results(stored, name)]
    return blocks(hidden_counts(stored), *parts, nominated(stored))


def _main_results(stored: StoredStudy, analysis: str) -> Iterator[str]:
    rows, label = asked_risks(stored.results, analysis), _table_name(stored, analysis)
    if rows.empty:
        return
    if analysis != PRIMARY:
        title = literal(stored.label("analysis", analysis))
        yield f"### Secondary analysis: {title} {{#{label}-heading}}"
        yield sentences(definition(stored, analysis), "It answers a further question.")
    compared = comparisons(stored.results, stored.plan, analysis)
    yield sentences(*_tallies(stored, rows, compared))
    if (rows["status"] == BLINDED).all():
        return
    if len(rows) <= _MAIN_ROWS:
        lead = f"@tbl-{label} has every risk window of every pair of interest."
    else:
        remaining = surviving(compared, stored.study.inference.level)
        rows = rows.loc[remaining.nsmallest(_MAIN_ROWS, "p").index.sort_values()]
        lead = f"@tbl-{label}-all in the appendix has every comparison."
        if rows.empty:
            yield lead
            return
        which = "" if len(rows) == len(remaining) else f"the {len(rows)} strongest of "
        lead = f"@tbl-{label} has {which}the differences that remained. {lead}"
    has_concerns = (of_interest(stored.results, "pairs")["concerns"] != "").any()
    yield sentences(
        f"{lead} A value of 1 means the same rate as at baseline.",
        "Read each with its pair's concerns in @tbl-pairs." if has_concerns else "",
    )
    yield _tested_table(stored, analysis, label, rows)


def _table_name(stored: StoredStudy, analysis: str) -> str:
    return "estimates" if analysis == PRIMARY else f"estimates-{list(stored.plan).index(analysis)}"


def _tallies(stored: StoredStudy, plain: pd.DataFrame, compared: pd.DataFrame) -> Iterator[str]:
    alpha, calibrated = 1 - stored.study.inference.level, compared.dropna(subset="plain_ri")
    estimated = (plain["status"] == OK).sum()
    opening = "Without calibration, of" if estimated else "Of"
    yield f"{opening} {counted(len(plain), 'comparison')} of interest, {tally(plain)}."
    if len(calibrated):
        after = (
            tally(calibrated) if tally(calibrated) != tally(plain) else "the counts are the same"
        )
        yield f"Allowing for the systematic error that the controls show, {after}."
        if rest := estimated - len(calibrated):
            yield f"{counted(rest, 'estimate')} could not be calibrated."
    if doubtful := (excludes_one(compared) & (compared["concerns"] != "")).sum():
        yield f"A check raised a concern about the pair behind {doubtful:,} of the differences."
    if estimated * alpha >= _FEW_BY_CHANCE:
        expected = f"{estimated * alpha:,.1f}"
        yield f"If nothing had an effect, about {expected} would still differ by chance."
    yield after_adjustment(stored, compared)


def further_estimates(stored: StoredStudy) -> str:
    """Each analysis that is no main result, and all of one that is too long for the main text."""
    parts = []
    for place, name in enumerate(stored.plan):
        rows, label = asked_risks(stored.results, name), _table_name(stored, name)
        is_main = name in (PRIMARY, *stored.study.secondary)
        if len(rows) > (_MAIN_ROWS if is_main else 0):
            label += "-all" if is_main else ""
            title = literal(capitalised(stored.label("analysis", name)))
            parts += [
                f"### {title} {{#analysis-{place}}}",
                f"@tbl-{label} has every risk window of every pair of interest.",
                _tested_table(stored, name, label, rows),
            ]
    return blocks(*parts)


def _tested_table(stored: StoredStudy, analysis: str, label: str, rows: pd.DataFrame) -> str:
    calibrated = bool(rows["calibrated_p"].notna().any())
    figures = _estimate_columns(rows, stored.plan[analysis])
    figures |= p_column(rows["calibrated_p" if calibrated else "p"])
    caption = sentences(
        "Relative incidence (RI) against baseline.", "Each p is calibrated." if calibrated else ""
    )
    tests = adjusted_tests(stored.results, calibrated, analysis)
    if (tests["tests"] > 1).any():
        figures |= p_column(rows[EFFECT].merge(tests, "left", EFFECT)["adjusted_p"], "Adjusted p")
        among = "" if analysis == PRIMARY else " in all secondary analyses"
        caption += (
            f" The adjusted p allows for the number of comparisons{among}, by {adjustment(stored)}."
        )
    return _estimates_table(stored, label, caption, rows, figures)


def _names(stored: StoredStudy, rows: pd.DataFrame) -> Columns:
    """A set of controls has either no exposure or no outcome of its own."""
    outcomes = (stored.label("event_type", outcome_name(name)) for name in rows["event_type"])
    columns = {
        "Exposure": [stored.label("exposure", name) for name in rows["exposure"]],
        "Outcome": list(outcomes),
    }
    if "window" in rows:
        columns["Window"] = [stored.label.window(row, False) for row in rows.to_dict("records")]
    return {heading: list(map(capitalised, cells)) for heading, cells in columns.items()}


def _estimate_columns(rows: pd.DataFrame, study: Study) -> Columns:
    columns = count_columns(rows, "events") | ratio_columns(rows, study)
    if rows["calibrated_ri"].notna().any():
        ri, lower, upper = (rows[f"calibrated_{name}"] for name in ("ri", "lower", "upper"))
        columns[f"Calibrated RI ({numbers.interval_name(study.inference.level)})"] = list(
            map(numbers.with_limits, map(numbers.ratio, ri), lower, upper)
        )
    return columns


def _estimates_table(
    stored: StoredStudy, name: str, caption: str, rows: pd.DataFrame, figures: Columns
) -> str:
    gaps = rows["calibration_reason"][rows["status"] == "ok"]
    reasons = [*status_reasons(rows), *(("Calibration", reason) for reason in gaps)]
    return blocks(
        table(name, caption, _names(stored, rows), figures),
        notes((term, for_reader(reason)) for term, reason in reasons),
    )


def every_pair(stored: StoredStudy) -> str:
    pairs = stored.table("pairs")
    concerns = [
        numbers.NOTHING if status in NOT_FITTED else _items(names.split()) or "none"
        for status, names in zip(pairs["status"], pairs["concerns"], strict=True)
    ]
    waiting = waiting_for(stored.results, stored.study) if stored.blinded else {}
    waits_for = [_items(waiting.get(tuple(pair), [])) for pair in pairs[PAIR].to_numpy()]
    folders, are_all_ok = reported_pairs(stored.study), (pairs["status"] == OK).all()
    roles = [f"{control} control" if control else "of interest" for control in pairs["control"]]
    statuses = [status_words(status) or status for status in pairs["status"]]
    return blocks(
        "## The pairs {#pairs}",
        sentences(
            "@tbl-pairs lists every pair.",
            "Each has an estimate for every risk window."
            if are_all_ok
            else "Where a risk window has no estimate, the status says why.",
            "The concerns go by their item in @tbl-checklist. Each pair's steps from the extract "
            "to its cases are in `attrition.csv`, and its events and time in each window are in "
            "`counts.csv`.",
        ),
        table(
            "pairs",
            "Every pair, with its concerns and its size.",
            {
                **_names(stored, pairs),
                "Role": roles if pairs["control"].any() else [],
                "Status": [] if are_all_ok else statuses,
                "Concerns": concerns,
                "Waits for": waits_for,
            },
            count_columns(pairs, "cases", "events"),
        ),
        status_notes(pairs),
        "To see withheld estimates, record a reason with `sccs unblind`." if stored.blinded else "",
        "These pairs have a report of their own, in these folders:" if folders else "",
        notes((pair.name, folder.rstrip("/")) for folder, pair in folders.items()),
    )


def _items(diagnostics: list[str]) -> str:
    return ", ".join(dict.fromkeys(OF_PAIRS[name].item for name in diagnostics))


def calibration(stored: StoredStudy) -> str:
    if stored.table("calibration").empty:
        return ""
    tolerated = stored.study.diagnostics.systematic_error
    return blocks(
        "## Calibration {#calibration}",
        sentences(
            "@tbl-calibration gives the mean and the standard deviation (SD) of the systematic "
            "error on the log scale, and its expected absolute size (EASE), of which "
            f"{tolerated:g} is tolerated. That is a factor of "
            f"{math.exp(min(tolerated, 700)):.2f} in the relative incidence. The check goes "
            "by the estimate of EASE, and not by its limits.",
            short_intervals(stored),
        ),
        _nulls(stored),
        *_plots(stored, range(_MAIN_PLOTS)),
        "The appendix draws further sets of controls." if len(_drawn(stored)) > _MAIN_PLOTS else "",
    )


def _nulls(stored: StoredStudy) -> str:
    nulls = stored.results["calibration"]

    def usable(kind: str) -> list[str]:
        counts = zip(nulls[f"{kind}_usable"], nulls[f"{kind}_controls"], strict=True)
        return [f"{used:,} of {total:,}" if total else "" for used, total in counts]

    analyses = [capitalised(stored.label("analysis", name)) for name in nulls["analysis"]]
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
            {"Analysis": analyses if len(stored.plan) > 1 else []} | _names(stored, nulls),
            {
                "Negative controls": usable("negative"),
                "Positive controls": usable("positive"),
                "Mean": map(numbers.signed, nulls["null_mean"]),
                "SD": map(numbers.fixed, nulls["null_sd"]),
                "EASE": map(numbers.with_limits, ease, nulls["ease_lower"], nulls["ease_upper"]),
            },
        ),
        notes(("No calibration", for_reader(reason)) for reason in nulls["reason"]),
    )


def _drawn(stored: StoredStudy) -> pd.DataFrame:
    return stored.table("calibration").dropna(subset="ease")


def _plots(stored: StoredStudy, places: range) -> Iterator[str]:
    nulls, rows = _drawn(stored).iloc[places.start : places.stop], risk_rows(stored.results)
    shared: Kind = "exposure" if shared_column(stored.study) == "exposure" else "event_type"
    keys = [shared, "window", "dose", "subgroup", "level"]
    level = stored.study.inference.level
    for place, null in enumerate(nulls.to_dict("records"), start=places.start + 1):
        estimates = rows[(rows[keys] == [null[key] for key in keys]).all(axis=1)]
        subject = capitalised(
            with_commas(stored.label(shared, null[shared]), stored.label.window(null, False))
        )
        negative = estimates[(estimates["control"] == NEGATIVE) & estimates["calibrated_p"].notna()]
        plain, calibrated = ((negative[p] < 1 - level).sum() for p in ("p", "calibrated_p"))
        yield sentences(
            f"**{literal(subject)}.** @fig-calibration-{place} shows the controls.",
            "Where there is no effect, the design is estimated to give a relative incidence of "
            f"{numbers.ratio(math.exp(min(null['null_mean'], 700)))} on average.",
            f"Of {counted(len(negative), 'negative control')}, {plain or 'none'} had p below "
            f"{1 - level:.6g}, and {calibrated or 'none'} after calibration by the others."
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


def controls(stored: StoredStudy) -> str:
    if stored.table("calibration").empty:
        return ""
    rows = risk_rows(stored.results).query("control != ''")
    unused = (rows["control"] == NEGATIVE) & (rows["in_null"] == 0)
    truth = rows["true_ri"].map("{:g}".format) + unused.map({True: "*", False: ""})
    star = "A star marks a negative control that was not used." if unused.any() else ""
    figures = {"True RI": list(truth)} | _estimate_columns(rows, stored.study)
    caption = sentences("The controls' relative incidence (RI).", star)
    return blocks(
        "@tbl-controls gives the controls' own estimates. Each is calibrated by the other controls "
        "alone, so its interval is a fair test of the calibration.",
        _estimates_table(stored, "controls", caption, rows, figures),
        *_plots(stored, range(_MAIN_PLOTS, _MAX_PLOTS)),
        f"Only the first {_MAX_PLOTS} sets of controls are drawn."
        if len(_drawn(stored)) > _MAX_PLOTS
        else "",
    )
