"""The appendix's list of the sensitivity analyses, with every estimate."""

import json
import math
import re
from collections.abc import Iterator, Sized

import pandas as pd

from sccs_core.analysis.sensitivity.choice import AUTHOR, DEFAULT, GRID, SECONDARY
from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    DESCRIBED,
    FAILED,
    NO_PRIMARY,
    asked_rows,
)
from sccs_core.audit.plan.timing import PLANNED
from sccs_core.estimation.status import REASONS
from sccs_core.prepare.steps import steps_of
from sccs_core.report.columns import count_columns, p_column, status_notes
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.sections import few_events
from sccs_core.report.sections.estimates.details import model_and_name_columns, without_twin
from sccs_core.report.sections.estimates.tables import name_columns, ratio_column
from sccs_core.report.sections.movement import other_days
from sccs_core.report.sections.robustness import beside_primary
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import among
from sccs_core.study.plan import PRIMARY, RUN
from sccs_core.study.schema import Study
from sccs_core.text import batches
from sccs_core.wording import numbers
from sccs_core.wording.keys import keys_as_text
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.reasons import without_prompts
from sccs_core.wording.words import Row

_COLUMNS, _TERSE_COLUMNS = 2, 4
_SENTENCE_END = re.compile(r"(?<=\.) ")
# The check of heaping may be inconclusive, which the stored reason would contradict.
_CAREFUL_REASONS = {
    "No dates are heaped or partial.": "No dates are partial, and any heaping is not clearly above "
    "what is tolerated."
}
_NO_EVENTS = "No event fell in a window, or in a part of one, that has no estimate."
_CHOSEN_BY = {AUTHOR: "the author", GRID: "the author's grid", DEFAULT: "default"}


def sensitivity_details(stored: StoredStudy) -> str:
    return blocks(_list_of_analyses(stored), *_compared(stored), *_authors_analyses(stored))


def _compared(stored: StoredStudy) -> Iterator[str]:
    rows = stored.results["sensitivity"]
    if rows.empty:
        return
    asked = asked_rows(stored.results["estimates"], stored.plan, PRIMARY)
    every = list(beside_primary(stored, asked))
    effects = [(title, estimates) for title, estimates in every if estimates["ri"].notna().any()]
    if not effects:
        return
    yield "### The estimates under each analysis {#sensitivity-estimates}"
    is_terse = len(effects) > _COLUMNS
    tables = list(batches(effects, _TERSE_COLUMNS if is_terse else _COLUMNS))
    last = f" {'and' if len(tables) == 2 else 'to'} @tbl-sensitivity-{len(tables)} set"
    yield sentences(
        f"@tbl-sensitivity-1{last if len(tables) > 1 else ' sets'} every analysis beside the "
        "primary one, which none of them replaces.",
        "An analysis changes the result only if it moves an estimate beyond chance, given the "
        "number of comparisons. The move must also matter: its own interval reaches beyond a "
        f"factor of {1 + stored.study.sensitivity.change:g}, or the estimate's interval comes to "
        "another side of 1. So agreement rules out little where a change has a wide interval. "
        "An analysis that asks another question, such as that of a shorter window, gets no "
        "verdict.",
        "A window for which no analysis has an estimate is left out."
        if len(effects) < len(every)
        else "",
    )
    interval = numbers.interval_name(stored.study.inference.level)
    names = [PRIMARY, *rows["analysis"].unique()]
    labels = [capitalised(stored.label("analysis", name)) for name in names]
    for number, batch in enumerate(tables, start=1):
        caption = (
            f"Relative incidence ({interval}, unless an analysis sets another level) under every "
            "analysis. Where an analysis has a verdict, its change from the primary estimate "
            "follows, in per cent and with any interval."
        )
        has_dagger = any((rows["verdict"] == CHANGES).any() for _, rows in batch)
        dagger = "A dagger marks a changed result." if has_dagger else ""
        if number > 1:
            caption = "Relative incidence under every analysis, continued."
        columns = {
            capitalised(title): _cells(stored, rows, names, is_terse) for title, rows in batch
        }
        yield table(
            f"sensitivity-{number}",
            sentences(caption, dagger),
            {"Analysis": labels, **columns},
        )
    gaps = rows[~rows["verdict"].isin([AGREES, CHANGES])]
    gaps = gaps.replace({"reason": {REASONS["no_events"]: _NO_EVENTS}})
    yield _reasons(stored, gaps[gaps["reason"] != NO_PRIMARY])


def _reasons(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """Give each reason once, after the analyses that have it."""
    analyses = rows.groupby("reason", sort=False)["analysis"].unique()
    return notes(
        (
            capitalised("; ".join(stored.label("analysis", name) for name in names)),
            _said(reason, names),
        )
        for reason, names in analyses.items()
    )


def _said(reason: object, analyses: Sized) -> str:
    text = re.sub(r"^It lacks\b", "The study lacks", without_prompts(str(reason)))
    if len(analyses) == 1:
        return text
    return re.sub(r"^It\b", "Each", text).replace(", its change", ", their change")


def _cells(
    stored: StoredStudy, rows: pd.DataFrame, analyses: list[str], is_terse: bool
) -> list[str]:
    records = rows.to_dict("records")
    return [
        "; ".join(_estimate(stored, row, is_terse) for row in records if row["analysis"] == name)
        or numbers.NOTHING
        for name in analyses
    ]


def _estimate(stored: StoredStudy, row: Row, is_terse: bool) -> str:
    part = row["part"].removeprefix(f"{row['window']}, ") or other_days(stored, row)
    text = numbers.with_limits(numbers.ratio(row["ri"]), row["lower"], row["upper"])
    if math.isnan(row["ri"]):
        text = "no estimate" if row["verdict"] in (FAILED, PRIMARY, DESCRIBED) else row["verdict"]
    if row["verdict"] in (AGREES, CHANGES):
        text += f", {'' if is_terse else 'change '}{_percent(row['change'])}"
        if not math.isnan(row["change_lower"]):
            limits = f" ({_percent(row['change_lower'])} to {_percent(row['change_upper'])})"
            text += limits.replace("%", "") if is_terse else limits
    if row["verdict"] == CHANGES:
        text += "\u2020"
    return f"{part}: {text}" if part else text


def is_compared(stored: StoredStudy, estimates: pd.DataFrame) -> pd.Series:
    """Which of these estimates stand in the tables that set analyses beside the primary one."""
    keys = ["analysis", "event_type", "exposure", "ri", "lower", "upper"]
    compared = stored.results["sensitivity"].dropna(subset="ri")
    is_main_model = estimates["model"] == [
        stored.plan[name].headline_model for name in estimates["analysis"]
    ]
    return is_main_model & among(estimates, compared, *keys)


def _percent(change: float) -> str:
    rounded = round(100 * change)
    return f"{'+' if rounded > 0 else ''}{numbers.signed(rounded, 0)}%"


def _list_of_analyses(stored: StoredStudy) -> str:
    rows = stored.results["analyses"].iloc[1:]
    rows = rows[rows["origin"] != SECONDARY]
    run, not_run = rows[rows["status"] == RUN], rows[rows["status"] != RUN]
    labels = [capitalised(stored.label("analysis", name)) for name in run["analysis"]]
    changes = [
        sentences(_in_words(stored, row, label), _changes_as_text(row["changes"]))
        for label, row in zip(labels, run.to_dict("records"), strict=True)
    ]
    columns = {
        "Analysis": [
            f"{label} ({name})" for label, name in zip(labels, run["analysis"], strict=True)
        ],
        "Item": run["item"].replace("", numbers.NOTHING) if run["item"].any() else [],
        "Chosen by": run["origin"].map(_CHOSEN_BY),
        "Timing": run["timing"],
        "Changes": changes,
    }
    keys = "@tbl-analyses gives the keys of the study file that each analysis changes."
    # A sentence says as much as a column of one value.
    if len(run) > 1 and run["origin"].nunique() == 1:
        keys += f" All were chosen by {_CHOSEN_BY[run['origin'].iloc[0]]}."
        del columns["Chosen by"]
    if len(run) > 1 and set(run["timing"]) == {PLANNED}:
        keys += " All were planned."
        del columns["Timing"]
    caption = "The sensitivity analyses, each with its name in the result tables."
    return blocks(
        "### What was run {#analyses}",
        keys if changes else "No sensitivity analysis was run.",
        table("analyses", caption, columns) if changes else "",
        "These defaults were not run:" if len(not_run) else "",
        _reasons(stored, not_run.replace({"reason": _CAREFUL_REASONS})),
    )


def _in_words(stored: StoredStudy, row: Row, label: str) -> str:
    """A default has its description, and any other the sentences of the steps that it changes."""
    if row["description"]:
        return "" if row["description"].casefold() in label.casefold() else f"{row['description']}."
    study = stored.plan.get(row["analysis"], stored.study)
    usual, changed = (
        [part for step in steps_of(each) for part in _SENTENCE_END.split(step.sentence(each))]
        for each in (stored.study, study)
    )
    is_exact = study.inference.is_exact and not stored.study.inference.is_exact
    return sentences(
        *(part for part in changed if part not in usual),
        "Each window is set against its baseline alone, which also moves the estimates."
        if is_exact
        else "",
    )


def _changes_as_text(changes: str) -> str:
    """Exposures that are changed alike are named together."""
    override = json.loads(changes)
    if exposures := override.get("exposures"):
        alike: dict[str, list[str]] = {}
        for name, keys in exposures.items():
            alike.setdefault(json.dumps(keys), []).append(name)
        override["exposures"] = {
            " and ".join(names): exposures[names[0]] for names in alike.values()
        }
    return keys_as_text(override)


def _authors_analyses(stored: StoredStudy) -> Iterator[str]:
    analyses = stored.results["analyses"]
    names = [] if stored.blinded else list(analyses["analysis"][analyses["origin"] == AUTHOR])
    for number, name in enumerate(names, start=1):
        study = stored.plan[name]
        rows = without_twin(stored.table("estimates", name), study)
        is_repeat = few_events.is_small(stored) and is_compared(stored, rows).all()
        if rows.empty or is_repeat or _has_section(rows, study):
            continue
        label = literal(quoted(stored.label("analysis", name)))
        yield f"### Details of {label} {{#analysis-{number}}}"
        yield f"@tbl-analysis-{number} has every window of this analysis."
        yield table(
            f"analysis-{number}",
            f"The analysis {label}.",
            model_and_name_columns(stored, rows) if study.typed else name_columns(stored, rows),
            count_columns(rows, "events") | ratio_column(rows, study) | p_column(rows["p"]),
        )
        yield status_notes(rows)


def _has_section(rows: pd.DataFrame, study: Study) -> bool:
    """Whether the section on the analysis's method has all of these estimates."""
    section, is_main_model = study.method.contract.section, rows["model"] == study.headline_model
    return bool(section and (is_main_model & rows["kind"].isin(section.kinds)).all())
