"""The validation report's sections, as Markdown."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import pandas as pd

from sccs_core.estimation.effects import TIME_KINDS
from sccs_core.report.figures.style import save_figure
from sccs_core.report.markdown import (
    blocks,
    bullets,
    callout,
    figure,
    literal,
    notes,
    once_in_a_run,
    table,
)
from sccs_core.report.performance_columns import (
    MEASURE_NAMES,
    PERFORMANCE_NOTE,
    failure_notes,
    measured,
    performance_columns,
    quantity_name,
    scale_of,
)
from sccs_core.report.validation.agreement_plot import agreement_plot
from sccs_core.report.validation.rates import experiments_table
from sccs_core.report.validation.stored import TITLE, StoredValidation, tally
from sccs_core.simulation.criteria import MAX_FAILED, MET, NOT_JUDGED, NOT_MET
from sccs_core.simulation.experiments import load
from sccs_core.simulation.experiments.running import SHORTENED
from sccs_core.study.plan import PRIMARY
from sccs_core.wording import numbers


def overview(stored: StoredValidation) -> str:
    titles = {name: plan[PRIMARY].title for name, plan in stored.plans.items()}
    run = stored.performance.groupby("study")["replicates"].first()
    verdicts = stored.criteria.groupby("study")["verdict"].agg(list)
    counts = {
        verdict.capitalize(): [verdicts[name].count(verdict) for name in titles]
        for verdict in (MET, NOT_MET, NOT_JUDGED)
    }
    unmet = [literal(title) for name, title in titles.items() if NOT_MET in verdicts[name]]
    missed = stored.rates["experiment"][stored.rates["verdict"] == NOT_MET].unique()
    unmet += [literal(load(name).title) for name in missed]
    shortened = (stored.rates["reason"] == SHORTENED).any() or any(
        (stated := plan[PRIMARY].validation) and run[name] < stated.replicates
        for name, plan in stored.plans.items()
    )
    summary = tally(stored.criteria, stored.rates)
    if unmet:
        box = callout(
            "warning", "Validation failed", blocks(f"{summary} Not met in:", bullets(unmet))
        )
    elif shortened:
        caution = "Fewer replicates were run than are asked for, so this run validates nothing."
        box = callout("warning", "A shortened run", f"{caution} {summary}")
    else:
        box = callout("note", "Result", summary)
    return blocks(
        f"# {TITLE} {{#title}}",
        f"::: {{.subtitle}}\nsccs-core {literal(version('sccs-core'))}\n:::",
        box,
        table(
            "studies",
            "The studies, and the verdicts on their criteria.",
            {"Study": titles.values()},
            {"Replicates": [numbers.whole(run[name]) for name in titles], **counts},
        )
        if titles
        else "",
        experiments_table(stored),
    )


def published(stored: StoredValidation) -> str:
    rows = stored.criteria.query("measure == 'bias'").dropna(subset=["published", "value"])
    if rows.empty:
        return ""
    save_figure(agreement_plot(rows), stored.folder / "figures" / "published.svg")
    furthest = (rows["value"] - rows["published"]).abs().max()
    return blocks(
        "## Published figures",
        f"@fig-published sets each published bias against ours. The largest difference is "
        f"{furthest:.3f}. Each study's own table has the figures side by side.",
        figure(
            "published",
            "Bias on the log scale, with two of our Monte Carlo errors on each side.",
            "A scatter plot of our biases against the published ones, with the line of equality.",
        ),
    )


def studies(stored: StoredValidation) -> str:
    return blocks(*(_study(stored, name, place) for place, name in enumerate(stored.plans, 1)))


def methods(stored: StoredValidation) -> str:
    if not stored.plans:
        return ""
    return blocks(
        "## Methods of the studies",
        "Each replicate is an extract simulated from the study file, and then read, checked "
        "and fitted as real data are. It depends only on the study's seed and its own number. "
        "Where the true risk is a curve, a window's truth is the curve's mean over it.",
        literal(PERFORMANCE_NOTE),
        f"No criterion is met where more than {numbers.percent(MAX_FAILED)} of its fits failed. "
        "`tables/performance.csv`, `tables/criteria.csv` and `tables/answers.csv` hold every "
        "figure at full precision, with its Monte Carlo error, and also those of age groups and "
        "seasons.",
    )


def _study(stored: StoredValidation, name: str, place: int) -> str:
    study = stored.plans[name][PRIMARY]
    description = study.validation and study.validation.description
    criteria = stored.criteria[stored.criteria["study"] == name]
    rows = stored.performance[stored.performance["study"] == name]
    rows = rows[~rows["kind"].isin(TIME_KINDS)]
    reasons = criteria[criteria["reason"] != ""][["verdict", "reason"]].drop_duplicates()
    explained = [(verdict.capitalize(), why) for verdict, why in reasons.itertuples(index=False)]
    names, figures = performance_columns(rows)
    # The page is narrower than a terminal, so errors are left to the criteria and the CSV files.
    for measure, heading in MEASURE_NAMES.items():
        figures[heading] = [measured(measure, value) for value in rows[measure]]
    return blocks(
        f"## {literal(study.title)} {{#study-{place}}}",
        literal(description or ""),
        literal(f"Study file {name}, seed {study.seed}."),
        _criteria_table(criteria, place),
        table(
            f"performance-{place}",
            "Performance of each analysis.",
            {"Analysis": _analyses(rows), **names},
            figures,
        ),
        notes([*explained, *failure_notes(rows)]),
    )


def _criteria_table(rows: pd.DataFrame, place: int) -> str:
    records = rows.to_dict("records")
    return table(
        f"criteria-{place}",
        "Criteria, with Monte Carlo errors in brackets.",
        {
            "Analysis": _analyses(rows),
            "Estimate": map(quantity_name, records),
            "Measure": map(_measure, records),
        },
        {
            "Ours": [measured(row["measure"], row["value"], row["mcse"]) for row in records],
            "Published": [_stated(row["measure"], row["published"]) for row in records],
            "Limits": map(_limits, records),
            "Verdict": [one.upper() if one == NOT_MET else one for one in rows["verdict"]],
        },
    )


def _measure(row: Mapping[Any, Any]) -> str:
    if row["item"]:
        return f"Concern about {row['item']}, %"
    return MEASURE_NAMES[row["measure"]] + f", less that of {row['against']}" * bool(row["against"])


def _analyses(rows: pd.DataFrame) -> list[str]:
    return once_in_a_run(rows["analysis"]) if (rows["analysis"] != PRIMARY).any() else []


def _stated(measure: str, value: float) -> str:
    """With the digits that it was given."""
    return f"{round(scale_of(measure) * value, 10):g}" if math.isfinite(value) else ""


def _limits(row: Mapping[Any, Any]) -> str:
    low, high = (_stated(row["measure"], row[end]) for end in ("min", "max"))
    if low and high:
        return f"{low} to {high}"
    return f"\u2265 {low}" if low else f"\u2264 {high}" if high else numbers.NOTHING
