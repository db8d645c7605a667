"""What the controls show of the systematic error."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.pairs.calibration import shared_column
from sccs_core.report.columns import status_reasons
from sccs_core.report.figures.calibration import calibration_plot
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.pair_rows import pair_names, risk_rows, window_names
from sccs_core.report.sections.methods.pairs import short_intervals
from sccs_core.report.sections.pairs.results import calibration_reasons, estimate_cells
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.pairs import NEGATIVE
from sccs_core.text import counted
from sccs_core.wording import numbers
from sccs_core.wording.words import window_name

_MAX_PLOTS, _FEW_CONTROLS = 12, 20
_SHORT_LIMITS = (
    f" With fewer than {_FEW_CONTROLS} controls, EASE's limits are a little too short: in "
    "simulations, 95% limits held it as seldom as 90% of the time."
)


def calibration(stored: StoredStudy) -> str:
    nulls, rows = stored.table("calibration"), risk_rows(stored.results)
    if nulls.empty:
        return ""
    fitted = nulls[nulls["ease"].notna()]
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
        *_plots(stored, fitted, rows),
        _controls(stored, rows[rows["control"] != ""]),
    )


def _nulls(stored: StoredStudy) -> str:
    nulls = stored.results["calibration"]

    def usable(kind: str) -> list[str]:
        counts = zip(nulls[f"{kind}_usable"], nulls[f"{kind}_controls"], strict=True)
        return [f"{used:,} of {total:,}" if total else "" for used, total in counts]

    ease = zip(nulls["ease"], nulls["ease_lower"], nulls["ease_upper"], strict=True)
    has_short_limits = (nulls["negative_usable"][nulls["ease_lower"].notna()] < _FEW_CONTROLS).any()
    gaps = nulls["reason"][nulls["reason"] != ""].unique()
    return blocks(
        table(
            "calibration",
            "The systematic error, and the numbers of controls that were usable."
            + (_SHORT_LIMITS if has_short_limits else ""),
            {"Analysis": list(nulls["analysis"]) if len(stored.plan) > 1 else []}
            | pair_names(nulls)
            | window_names(nulls.assign(kind="risk")),
            {
                "Negative": usable("negative"),
                "Positive": usable("positive"),
                "Mean": [numbers.signed(value, 2) for value in nulls["null_mean"]],
                "SD": [numbers.fixed(value, 2) for value in nulls["null_sd"]],
                "EASE": [
                    numbers.fixed(value, 2)
                    + (f" ({numbers.limits(low, high)})" if pd.notna(low) else "")
                    for value, low, high in ease
                ],
            },
        ),
        notes(("No calibration", reason) for reason in gaps),
    )


def _plots(stored: StoredStudy, nulls: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    keys = [shared_column(stored.study), "window", "dose", "subgroup"]
    level = stored.study.inference.level
    for place, null in enumerate(nulls.head(_MAX_PLOTS).to_dict("records"), start=1):
        estimates = rows[(rows[keys] == [null[key] for key in keys]).all(axis=1)]
        subject = f"{null[keys[0]]}, {window_name(null | {'kind': 'risk'}, False)}"
        negative = estimates[(estimates["control"] == NEGATIVE) & estimates["calibrated_p"].notna()]
        plain, calibrated = ((negative[p] < 1 - level).sum() for p in ("p", "calibrated_p"))
        yield sentences(
            f"**{literal(subject)}.** @fig-calibration-{place} shows the controls.",
            f"Of {counted(len(negative), 'negative control')}, {plain:,} had p below "
            f"{1 - level:.6g}, and {calibrated:,} after calibration by the others."
            if len(negative)
            else "",
        )
        limits = (
            (null["error_lower"], null["error_upper"]) if pd.notna(null["error_lower"]) else None
        )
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
    truth = [
        f"{value:g}*" if out else f"{value:g}"
        for value, out in zip(rows["true_ri"], unused, strict=True)
    ]
    return blocks(
        "@tbl-controls gives the controls' own estimates. Each is calibrated by the other controls "
        "alone, so its interval is a fair test of the calibration.",
        table(
            "controls",
            "The controls' relative incidence (RI)."
            + (" A star marks a negative control that was not used." if unused.any() else ""),
            pair_names(rows) | window_names(rows),
            {"True RI": truth} | estimate_cells(rows, stored.study.inference.level),
        ),
        notes([*status_reasons(rows), *calibration_reasons(rows)]),
    )
