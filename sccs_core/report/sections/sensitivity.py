"""The sensitivity analyses, and whether the conclusion survives them."""

import json
import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.sensitivity.choice import AUTHOR, SECONDARY
from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    FAILED,
    NO_PRIMARY,
    SIDE_CHANGES,
    asked_rows,
    verdict_by_analysis,
)
from sccs_core.report.columns import model_columns, status_notes
from sccs_core.report.figures.forest import sensitivity_forest
from sccs_core.report.figures.style import Titled
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY, RUN
from sccs_core.text import batches, counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, effect_name

_PANELS, _ANALYSES_A_FIGURE, _COLUMNS = 4, 34, 2


def sensitivity(stored: StoredStudy) -> str:
    effects = list(_effects(stored)) if len(stored.results["sensitivity"]) else []
    return blocks(
        "## Sensitivity analyses {#sensitivity}",
        survival(stored),
        *(_compared(stored, effects) if effects else ()),
        _list_of_analyses(stored),
        stored.statement("other_designs"),
        "### Doses {#doses}",
        stored.verdict("R8"),
        *_authors_analyses(stored),
    )


def survival(stored: StoredStudy) -> str:
    """The sentence that names every analysis that does not agree."""
    rows = stored.results["sensitivity"]
    by_analysis = verdict_by_analysis(rows)
    if stored.blinded:
        return "The results of the sensitivity analyses are withheld with the estimates."
    if not by_analysis:
        return "No sensitivity analysis could be set against the primary one."
    judged = {
        name: verdicts
        for name, verdicts in by_analysis.items()
        if verdicts & {AGREES, CHANGES, FAILED}
    }
    agreeing = [name for name, verdicts in judged.items() if not verdicts & {CHANGES, FAILED}]
    turning = list(rows["analysis"][rows["reason"].str.contains(SIDE_CHANGES)].unique())
    moving = [name for name in judged if CHANGES in judged[name] and name not in turning]
    groups = {
        "The conclusion changes, with an interval on another side of 1, under": turning,
        "The conclusion changes in size alone under": moving,
        "An estimate failed under": [name for name in judged if FAILED in judged[name]],
        "Not every estimate could be compared under": [
            name for name in agreeing if judged[name] != {AGREES}
        ],
    }
    return sentences(
        _tally(len(judged), len(agreeing), len(by_analysis) - len(judged)),
        "This leaves aside the windows for which the primary analysis shows no estimate."
        if rows["reason"].eq(NO_PRIMARY).any()
        else "",
        *(literal(f"{words} {listed(names)}.") for words, names in groups.items() if names),
    )


def _tally(judged: int, agreeing: int, others: int) -> str:
    if not judged:
        return "No sensitivity analysis could be tested against the primary one, so none is judged."
    analyses = counted(judged, "sensitivity analysis", "sensitivity analyses")
    verb = "agrees" if agreeing == 1 else "agree"
    tally = (
        f"**Of {analyses} that can be tested against the primary one, {agreeing} {verb} with it.**"
    )
    if not others:
        return tally
    return f"{tally} {counted(others, 'other is', 'others are')} shown without a verdict."


def _effects(stored: StoredStudy) -> Iterator[Titled]:
    """Each primary estimate, and then what every analysis makes of it."""
    rows = stored.results["sensitivity"]
    for first in asked_rows(stored.results["estimates"], stored.plan, PRIMARY).to_dict("records"):
        others = rows[(rows[EFFECT] == [first[key] for key in EFFECT]).all(axis=1)]
        primary = pd.DataFrame([first | {"verdict": PRIMARY, "part": ""}])
        yield effect_name(first, stored.study), pd.concat([primary, others], ignore_index=True)


def _compared(stored: StoredStudy, effects: list[Titled]) -> Iterator[str]:
    change = stored.study.sensitivity.change
    others = list(stored.results["sensitivity"]["analysis"].unique())
    pages = [
        [(title, rows[rows["analysis"].isin([PRIMARY, *names])]) for title, rows in panels]
        for panels in batches(effects, _PANELS)
        for names in batches(others, _ANALYSES_A_FIGURE)
    ]
    yield (
        "@fig-sensitivity-1 sets every analysis beside the primary one, which none of them "
        "replaces, and @tbl-sensitivity-1 gives the numbers. An analysis counts against the "
        "conclusion only if it moves an estimate beyond chance, given the number of comparisons, "
        f"and either may do so by more than {numbers.percent(change)} or takes the interval to "
        "another side of 1. So agreement rules out little where a change has a wide interval. An "
        "analysis that asks another question, such as that of a shorter window, gets no verdict."
    )
    for number, panels in enumerate(pages, start=1):
        yield stored.figure(
            sensitivity_forest(panels, change),
            f"sensitivity-{number}",
            f"Every analysis{_continued(number)}. The band is within "
            f"{numbers.percent(change)} of the primary estimate (diamond). A filled square agrees "
            "with it, an open circle changes the conclusion, and a cross has no verdict.",
            "A forest plot of the primary estimate and of each sensitivity analysis",
        )
    interval, names = numbers.interval_name(stored.study.inference.level), [PRIMARY, *others]
    for number, batch in enumerate(batches(effects, _COLUMNS), start=1):
        columns = {title: _cells(rows, names) for title, rows in batch}
        yield table(
            f"sensitivity-{number}",
            f"Relative incidence ({interval}, unless an analysis sets another level) under every "
            f"analysis{_continued(number)}. Where an analysis has a verdict, its change "
            "from the primary estimate follows. A dagger marks a changed conclusion.",
            {"Analysis": names, **columns},
        )
    gaps = stored.results["sensitivity"].query("verdict not in ['agrees', 'changes']")
    yield _reasons(gaps[gaps["reason"] != NO_PRIMARY])


def _reasons(rows: pd.DataFrame) -> str:
    """Give each reason once, after the analyses that have it."""
    analyses = rows.groupby("reason", sort=False)["analysis"].unique()
    return notes((listed(names), str(reason)) for reason, names in analyses.items())


def _continued(number: int) -> str:
    return ", continued" if number > 1 else ""


def _cells(rows: pd.DataFrame, analyses: list[str]) -> list[str]:
    records = rows.to_dict("records")
    return [
        "; ".join(_estimate(row) for row in records if row["analysis"] == name) for name in analyses
    ]


def _estimate(row: Row) -> str:
    part = row["part"].removeprefix(f"{row['window']}, ")
    text = numbers.with_limits(numbers.ratio(row["ri"]), row["lower"], row["upper"])
    if math.isnan(row["ri"]):
        text = "no estimate" if row["verdict"] in (FAILED, PRIMARY) else row["verdict"]
    if row["verdict"] in (AGREES, CHANGES):
        text += f", change {_percent(row['change'])}"
        if not math.isnan(row["change_lower"]):
            text += f" ({_percent(row['change_lower'])} to {_percent(row['change_upper'])})"
    if row["verdict"] == CHANGES:
        text += "\u2020"
    return f"{part}: {text}" if part else text


def _percent(change: float) -> str:
    rounded = round(100 * change)
    return f"{'+' if rounded > 0 else ''}{numbers.signed(rounded, 0)}%"


def _list_of_analyses(stored: StoredStudy) -> str:
    rows = stored.results["analyses"].iloc[1:]
    rows = rows[rows["origin"] != SECONDARY]
    run, not_run = rows[rows["status"] == RUN], rows[rows["status"] != RUN]
    changes = [
        sentences(f"{words}." if words else "", keys_as_text(json.loads(override)))
        for words, override in zip(run["description"], run["changes"], strict=True)
    ]
    columns = {
        "Analysis": run["analysis"],
        "Item": run["item"],
        "Chosen by": run["origin"],
        "Timing": run["timing"],
        "Changes": changes,
    }
    keys = "@tbl-analyses gives the keys of the study file that each analysis changes."
    return blocks(
        "### What was run {#analyses}",
        sentences(
            "The defaults follow from the design and the data, and never from an estimated effect.",
            keys if changes else "",
        ),
        table("analyses", "The sensitivity analyses.", columns) if changes else "",
        "These defaults were not run:" if len(not_run) else "",
        _reasons(not_run),
    )


def keys_as_text(override: object) -> str:
    return _as_text(override)[1:-1] or "none"


def _as_text(value: object) -> str:
    """Write a value of a study file on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_text(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "removed"
    return value if isinstance(value, str) else json.dumps(value)


def _authors_analyses(stored: StoredStudy) -> Iterator[str]:
    analyses = stored.results["analyses"]
    names = [] if stored.blinded else list(analyses["analysis"][analyses["origin"] == AUTHOR])
    for number, name in enumerate(names, start=1):
        rows = stored.table("estimates", name)
        if len(rows):
            yield f"### All estimates of {literal(name)} {{#analysis-{number}}}"
            yield f"@tbl-analysis-{number} has every window and model of this analysis."
            caption = f"Relative incidence (RI) in the analysis {literal(name)}."
            yield table(f"analysis-{number}", caption, *model_columns(rows, stored.plan[name]))
            yield status_notes(rows)
