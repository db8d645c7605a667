"""The validation report's sections, as Markdown."""

import math
from importlib.metadata import version

import pandas as pd
from matplotlib.figure import Figure

from sccs_core.diagnostics import answers
from sccs_core.estimation.effects import TIME_KINDS
from sccs_core.report.columns import (
    MEASURE_NAMES,
    PERFORMANCE_NOTE,
    failure_notes,
    measured,
    performance_columns,
    quantity_name,
    scale_of,
)
from sccs_core.report.figures.style import RULE, SERIES, new_figure, save_figure, styled
from sccs_core.report.markdown import (
    blocks,
    bullets,
    callout,
    figure,
    link,
    literal,
    notes,
    once_in_a_run,
    table,
)
from sccs_core.report.validation.stored import TITLE, StoredValidation, tally
from sccs_core.simulation.experiments import load
from sccs_core.simulation.experiments.running import COMMAND, SHORTENED, columns
from sccs_core.simulation.performance import MAX_FAILED, MET, NOT_JUDGED, NOT_MET
from sccs_core.study.plan import PRIMARY
from sccs_core.wording import numbers
from sccs_core.wording.words import Row


def overview(stored: StoredValidation) -> str:
    titles = {name: plan[PRIMARY].title for name, plan in stored.plans.items()}
    run = stored.performance.groupby("study")["replicates"].first()
    verdicts = stored.criteria.groupby("study")["verdict"].agg(list)
    counts = _verdict_counts([verdicts[name] for name in titles])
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
        _experiments_table(stored),
    )


def published(stored: StoredValidation) -> str:
    rows = stored.criteria.query("measure == 'bias'").dropna(subset=["published", "value"])
    if rows.empty:
        return ""
    save_figure(_agreement_plot(rows), stored.folder / "figures" / "published.svg")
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


def _verdict_counts(rows: list[list[str]]) -> dict[str, list[int]]:
    verdicts = (MET, NOT_MET, NOT_JUDGED)
    return {verdict.capitalize(): [row.count(verdict) for row in rows] for verdict in verdicts}


def _study(stored: StoredValidation, name: str, place: int) -> str:
    study = stored.plans[name][PRIMARY]
    description = study.validation and study.validation.description
    criteria = stored.criteria[stored.criteria["study"] == name]
    rows = stored.performance[stored.performance["study"] == name]
    rows = rows[~rows["kind"].isin(TIME_KINDS)]
    reasons = zip(criteria["verdict"].str.capitalize(), criteria["reason"], strict=True)
    # The page is narrower than a terminal, so errors are left to the criteria and the CSV files.
    names, figures = performance_columns(rows, with_errors=False)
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
        notes([*reasons, *failure_notes(rows)]),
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
            "Verdict": rows["verdict"].replace(NOT_MET, NOT_MET.upper()),
        },
    )


def _measure(row: Row) -> str:
    if row["item"]:
        return f"Concern about {row['item']}, %"
    name = MEASURE_NAMES[row["measure"]]
    return f"{name}, less that of {row['against']}" if row["against"] else name


def _analyses(rows: pd.DataFrame) -> list[str]:
    return once_in_a_run(rows["analysis"]) if (rows["analysis"] != PRIMARY).any() else []


def _stated(measure: str, value: float) -> str:
    """The value with the digits that the study file gave it."""
    return f"{round(scale_of(measure) * value, 10):g}" if math.isfinite(value) else ""


def _limits(row: Row) -> str:
    low, high = (_stated(row["measure"], row[end]) for end in ("min", "max"))
    return numbers.limits_text(low, high) or numbers.NOTHING


def _experiments_table(stored: StoredValidation) -> str:
    if stored.rates.empty:
        return ""
    verdicts = stored.rates.groupby("experiment", sort=False)["verdict"].agg(list)
    return table(
        "experiments",
        "The rate experiments, and the verdicts on their figures.",
        {"Experiment": [link(load(name).title, f"rates-{name}") for name in verdicts.index]},
        _verdict_counts(list(verdicts)),
    )


def experiments(stored: StoredValidation) -> str:
    if stored.rates.empty:
        return ""
    return blocks(
        "## Error rates",
        "Each experiment below measures how often an interval holds the truth, how often a verdict "
        "is given, or how far an estimate is biased. A figure is computed exactly, or is a mean "
        "over replicates, with its Monte Carlo error in brackets. It meets its limits if it lies "
        "within two such errors of them. Where some replicates gave no number, the table says how "
        "many did. A replicate's random numbers follow from the names of its experiment and "
        "setting and from its own number, so no seed is chosen. `tables/rates.csv` holds every "
        "figure at full precision.",
        *(_experiment(stored, name) for name in stored.rates["experiment"].unique()),
    )


def _experiment(stored: StoredValidation, name: str) -> str:
    experiment = load(name)
    rows = stored.rates[stored.rates["experiment"] == name]
    failures = rows["reason"][rows["verdict"] == NOT_MET]
    return blocks(
        f"### {literal(experiment.title)} {{#rates-{name}}}",
        literal(experiment.description),
        f"Command: `{COMMAND} {name}`",
        table(f"rates-{name}", f"{literal(experiment.title)}.", *columns(rows)),
        notes((NOT_MET.capitalize(), reason) for reason in failures),
    )


def answer_rates(stored: StoredValidation) -> str:
    rates = stored.answers
    if rates.empty:
        return ""
    rows = rates.drop_duplicates(["study", "item", "size"])
    links = {
        name: link(plan[PRIMARY].title, f"study-{place}")
        for place, (name, plan) in enumerate(stored.plans.items(), start=1)
    }
    shares = {}
    for answer in answers.WORST_FIRST:
        column = rates["share"][rates["answer"] == answer]
        if column.any() or answer in (answers.CONCERN, answers.NOT_ASSESSED, answers.MET):
            shares[f"{answer.capitalize()}, %"] = [measured("concern", share) for share in column]
    firsts = ~rows.duplicated(["study", "item"])
    return blocks(
        "## The checklist's answers",
        "@tbl-answers shows how often an item got each answer, from all of its diagnostics "
        "together. Only a study's largest size is held against its criteria, and the study's own "
        "section has its bias and coverage at that size. The Monte Carlo error of a rate is at "
        f"most {measured('concern', rates['mcse'].max())} points.",
        table(
            "answers",
            "The share of replicates with each answer. The size is the number of people simulated.",
            {
                "Study": [links.get(name, "") for name in once_in_a_run(rows["study"])],
                "Item": rows["item"].where(firsts, ""),
            },
            {"Size": map(numbers.whole, rows["size"]), **shares},
        ),
    )


@styled()
def _agreement_plot(rows: pd.DataFrame) -> Figure:
    figure = new_figure(3.6)
    axes, is_risk = figure.subplots(), rows["kind"] == "risk"
    axes.axline((0, 0), slope=1, color=RULE, zorder=0, label="Equality")
    groups = {"Risk window": rows[is_risk], "Other term": rows[~is_risk]}
    for (label, points), (colour, marker) in zip(groups.items(), SERIES, strict=False):
        if len(points):
            x, y, margin = points["published"], points["value"], 2 * points["mcse"]
            axes.errorbar(x, y, margin, fmt=marker, color=colour, label=label, ms=4)
    axes.set(xlabel="Published bias", ylabel="Our bias")
    axes.legend()
    return figure
