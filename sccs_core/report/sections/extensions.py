"""The sections of quantitative exposures, and of the methods that declare one."""

from collections.abc import Iterable

import pandas as pd

from sccs_core.methods.contract import ReportSection
from sccs_core.report.columns import (
    estimate_columns_across,
    row_names,
    status_reasons,
)
from sccs_core.report.figures.fits import time_to_end_plot
from sccs_core.report.markdown import blocks, bullets, literal, notes, once_in_a_run, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.method import METHODS
from sccs_core.wording import numbers
from sccs_core.wording.words import MIXTURE_WORDS, quantity_rise, type_name


def method_sections(stored: StoredStudy) -> str:
    analyses: dict[ReportSection, dict[str, str]] = {}
    for kind in METHODS:
        for name, study in stored.plan.items():
            if study.method.kind == kind and (section := study.method.contract.section):
                analyses.setdefault(section, {})[name] = section.note
    return blocks(*(_method_section(stored, *entry) for entry in analyses.items()))


def _method_section(stored: StoredStudy, section: ReportSection, remarks: dict[str, str]) -> str:
    names = list(remarks)
    return blocks(
        f"## {section.heading} {{#{section.label}}}",
        section.text,
        bullets(f"*{literal(name)}* {remark}" for name, remark in remarks.items() if remark),
        _estimates(stored, section.label, names, *section.kinds),
        _end_models(stored, names),
    )


def quantities(stored: StoredStudy) -> str:
    # A further analysis that only inherits the primary one's quantities has a table of its own.
    names = [name for name in stored.variants if stored.plan[name].quantities]
    if not names:
        return ""
    rises = [
        quantity_rise(*entry) for name in names for entry in stored.plan[name].quantities.items()
    ]
    return blocks(
        "## Quantitative exposures {#quantities}",
        "@tbl-quantities gives the factor by which the rate changes with "
        f"{literal(', or with '.join(dict.fromkeys(rises)))}. The log of the rate is taken to be "
        "linear in the value. The row for all lags is the effect of a rise that lasts through "
        "them.",
        _estimates(stored, "quantities", names, "quantity"),
    )


def _estimates(stored: StoredStudy, label: str, analyses: Iterable[str], *kinds: str) -> str:
    parts = [stored.headline("estimates", name) for name in analyses]
    parts = [rows[rows["kind"].isin(kinds)] for rows in parts]
    rows = pd.concat(parts)
    names = {"Analysis": once_in_a_run(rows["analysis"])}
    for part in filter(len, parts):
        for heading, cells in row_names(part, stored.plan[part["analysis"].iloc[0]]).items():
            names.setdefault(heading, []).extend(cells or [""] * len(part))
    if rows.empty:
        names = {"Analysis": ["No case is left to analyse."]}
    return blocks(
        table(label, "Relative incidence (RI).", names, estimate_columns_across(rows, stored.plan)),
        notes(status_reasons(rows)),
    )


def _end_models(stored: StoredStudy, analyses: list[str]) -> str:
    models, bands = (
        table[table["analysis"].isin(analyses)]
        for table in (stored.results["end_models"], stored.results["time_to_end"])
    )
    if bands.empty:
        return ""

    def titles(rows: pd.DataFrame) -> list[str]:
        return [
            f"{analysis}, {type_name(label)}" if stored.plan[analysis].typed else analysis
            for analysis, label in zip(rows["analysis"], rows["event_type"], strict=True)
        ]

    panels = bands.assign(title=titles(bands)).groupby("title", sort=False)
    return blocks(
        "Four mixtures were fitted, and the one with the lowest AIC was chosen (@tbl-end-models). "
        "Each has an exponential part, for ends that follow soon after the event. The weights are "
        "only as good as the fit in @fig-time-to-end.",
        table(
            "end-models",
            "Models for the end of observation. One without an AIC has no proper maximum.",
            {
                "Analysis": once_in_a_run(titles(models)),
                "Other part": [
                    MIXTURE_WORDS[name] + (", chosen" if chosen else "")
                    for name, chosen in zip(models["mixture"], models["chosen"], strict=True)
                ],
            },
            {
                "Parameters": map(numbers.whole, models["parameters"]),
                "AIC": [numbers.fixed(value, 1) for value in models["aic"]],
            },
        ),
        stored.figure(
            time_to_end_plot([(str(title), rows) for title, rows in panels]),
            "time-to-end",
            "The share of cases whose observation has ended early, by time since the event: as "
            "observed (points), and under the chosen model (line).",
            "The observed and the fitted time from the event to the end of observation",
        ),
    )
