"""For the appendix: the counts, the absolute risk, the other models, and the effects of time."""

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS, SECONDARY_PREFIX
from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import (
    Columns,
    count_columns,
    finding_rows,
    p_column,
    ratio_columns,
    status_notes,
)
from sccs_core.report.figures.fits import time_plot
from sccs_core.report.findings import comparisons
from sccs_core.report.markdown import blocks, notes, sentences, table
from sccs_core.report.sections.estimates.phrases import excess_text
from sccs_core.report.sections.estimates.tables import name_columns, ratio_column
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import ADJUSTER
from sccs_core.study.windows import BASELINE
from sccs_core.text import counted
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import MULTIPLICITY_WORDS, TIME_WORDS, model_meaning, with_commas

_ROW = [*EFFECT, "kind"]
_BLINDED = "This section is withheld, because it follows from the blinded estimates."
_JOINT = (
    "An exposure in an interaction also accounts for the events by which its joint windows exceed "
    "the other exposure's rate alone. So the figures of two such exposures do not add up."
)


def counts(stored: StoredStudy) -> str:
    if not (rows := counts_table(stored, PRIMARY, "counts", "the primary analysis")):
        return ""
    has_main_table = len(_in_main_text(stored, PRIMARY)) > 0
    unblinding = (
        "The events are withheld with the estimates. To see them in spite of that, record a reason "
        "with `sccs unblind`."
    )
    return blocks(
        sentences(
            "@tbl-counts gives the cases behind each estimate, with any p-values.",
            unblinding if stored.blinded else "",
            "@tbl-estimates has the estimates themselves." if has_main_table else "",
        ),
        rows,
    )


def _in_main_text(stored: StoredStudy, analysis: str) -> pd.DataFrame:
    """The rows of the main text's table of an analysis, with their baselines."""
    rows, counts = stored.headline("estimates", analysis), stored.table("counts", analysis)
    if stored.blinded:
        return rows.head(0)
    rows = rows[rows["kind"] != ADJUSTER]
    rows = rows if analysis == PRIMARY else finding_rows(rows, stored.plan[analysis])
    is_theirs = among(counts, rows, "event_type", "exposure", "subgroup")
    return pd.concat([rows, counts[is_theirs & (counts["kind"] == BASELINE)]], ignore_index=True)


def _new_counts(rows: pd.DataFrame, shown: pd.DataFrame) -> Columns:
    """The counts, without a column that the main text gives in full."""
    known = [name for name in ("cases", "events", "person_days") if rows[name].notna().any()]
    earlier = rows[_ROW].merge(shown.drop_duplicates(_ROW), "left", _ROW, indicator=True)
    columns = {}
    for name in known:
        ((heading, cells),) = count_columns(rows, name).items()
        is_shown = name != "cases" and earlier["_merge"].eq("both").all()
        if not (is_shown and list(earlier[name].map(numbers.whole)) == cells):
            columns[heading] = cells
    return columns


def counts_table(stored: StoredStudy, analysis: str, label: str, subject: str) -> str:
    """Every window with its cases and p-values, and with any number that the main text lacks."""
    study, rows = stored.plan[analysis], stored.table("counts", analysis)
    estimates = comparisons(stored.results, stored.plan, analysis)
    if study.typed and rows["event_type"].nunique() > 1 and study.headline_model != "common":
        rows = rows[rows["event_type"] != ALL_TYPES]
    figures = estimates[[*_ROW, "status", "ri", "lower", "upper", "p", "adjusted_p"]]
    # A quantity and an interaction have no counts, and nor has any row under some release rules.
    uncounted = estimates[~among(estimates, rows, *_ROW)]
    rows = pd.concat([rows.merge(figures, "left", _ROW), uncounted], ignore_index=True)
    if rows.empty:
        return ""
    shown = _in_main_text(stored, analysis)
    columns, estimated = _new_counts(rows, shown), rows[rows["status"].notna()]
    # The main text has every estimate of the primary analysis.
    if analysis != PRIMARY and not among(estimated, shown, *_ROW).all():
        ((heading, ratios),) = ratio_column(rows.fillna({"status": ""}), study).items()
        columns[heading] = [ratio or numbers.NOTHING for ratio in ratios]
    if rows["p"].notna().any():
        columns |= p_column(rows["p"])
    is_adjusted = len(stored.results["multiplicity"]) > 1 and rows["adjusted_p"].notna().any()
    if is_adjusted:
        columns |= p_column(rows["adjusted_p"], "Adjusted p")
    has_advice = estimates["reason"] != estimates["reason"].map(for_reader)
    caption = sentences(
        f"The windows of {subject}. A case counts in every window in which they were observed.",
        "Only the comparisons of interest have an adjusted p." if is_adjusted else "",
    )
    return blocks(
        table(label, caption, name_columns(stored, _adjusters_as_one(rows)), columns),
        # The main text gives the other reasons in full.
        status_notes(estimates if analysis != PRIMARY else estimates[has_advice]),
    )


def _adjusters_as_one(rows: pd.DataFrame) -> pd.DataFrame:
    """An adjuster's windows take the name of its baseline, so that it is named once."""
    has_baseline = among(rows, rows[rows["kind"] == BASELINE], "exposure")
    return rows.assign(kind=rows["kind"].mask(has_baseline & (rows["kind"] == ADJUSTER), ""))


def without_twin(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Each type alone is the model with all effects by type, so one is kept where they agree."""
    twins = ("type_exposure_age", "separate")
    first, second = (ratio_column(rows[rows["model"] == name], study) for name in twins)
    twin = twins[study.headline_model != "separate"]
    return rows[rows["model"] != twin] if first == second else rows


def model_and_name_columns(stored: StoredStudy, rows: pd.DataFrame) -> Columns:
    models = [capitalised(stored.label("model", name)) for name in rows["model"]]
    return {"Model": models} | name_columns(stored, rows)


def models(stored: StoredStudy) -> str:
    rows, study = stored.table("estimates"), stored.study
    if not study.typed or rows.empty:
        return ""
    distinct = without_twin(rows, study)
    has_twin = len(distinct) < len(rows)
    rows = distinct[distinct["model"] != study.headline_model]
    if rows.empty:
        return ""
    return blocks(
        sentences(
            "@tbl-models gives the estimates of the models other than that of the main results.",
            "Fitting each type alone gave the same estimates as the model with all effects by "
            "type, as it should."
            if has_twin
            else "",
        ),
        notes(
            (capitalised(stored.label("model", name)), f"It has {model_meaning(study, name)}.")
            for name in rows["model"].unique()
            if name != "separate"
        ),
        table(
            "models",
            "Relative incidence under the other models.",
            model_and_name_columns(stored, rows),
            count_columns(rows, "events") | ratio_column(rows, study) | p_column(rows["p"]),
        ),
    )


def time_effects(stored: StoredStudy) -> str:
    factors = stored.headline("time_effects").groupby("factor", sort=False)
    return blocks(*(_time_effect(stored, str(name), rows) for name, rows in factors))


def _time_effect(stored: StoredStudy, name: str, rows: pd.DataFrame) -> str:
    study, word = stored.study, TIME_WORDS[name]
    heading = f"## The effect of {word} {{#{name}}}"
    if (rows["status"] == SUPPRESSED).all():
        return blocks(
            heading,
            f"The estimates for exposure allow for {word}. Its own effect is hidden, since it "
            "could give away a small count.",
        )
    types = (
        stored.label("event_type", label) if study.typed else "" for label in rows["event_type"]
    )
    series = list(map(with_commas, types, map(stored.label.subgroup, rows["subgroup"])))
    groups = map(capitalised, rows["group"])
    is_numbered = name == "calendar" and not rows["group"].str.contains(r"\d-\d").any()
    column = f"Calendar {study.unit.noun}" if is_numbered else word.capitalize()
    # One dot beside the reference says no more than the table.
    is_drawn = rows["group"].nunique() > 2
    shown_by = f"@fig-{name} and @tbl-{name} show" if is_drawn else f"@tbl-{name} shows"
    return blocks(
        heading,
        f"{shown_by} how the rate changes with {word}, apart from exposure. The estimates for "
        "exposure allow for this.",
        stored.figure(
            time_plot(rows.assign(series=series)),
            name,
            f"Relative incidence by {word}, with its confidence interval. The open point is the "
            "reference group.",
            f"The relative incidence by {word}, as in the table that follows",
        )
        if is_drawn
        else "",
        table(
            name,
            f"Relative incidence (RI) by {word}, against the reference group.",
            {"Events of": map(capitalised, series), column: groups},
            count_columns(rows, "events") | ratio_columns(rows, study),
        ),
        status_notes(rows),
    )


def absolute_risk(stored: StoredStudy) -> str:
    rows = stored.table("attributable")
    if stored.blinded or rows["attributable"].isna().all():
        reason = "Absolute risk needs a risk window whose estimate and events can be shown."
        return _BLINDED if stored.blinded else reason
    return blocks(
        sentences(
            "The excess in @tbl-estimates is the events in each window that exposure accounts for, "
            "if the association is causal: those in the window, times (RI \u2212 1) / RI, where RI "
            "is the relative incidence. A negative number is events prevented. The limits allow "
            "for chance in the number of events as well as in the relative incidence, so they can "
            "include 0 where those of the relative incidence just exclude 1, or the reverse.",
            _JOINT if stored.study.interactions else "",
            "The figure for each million doses also needs the extract to hold every case among "
            "those who got the doses."
            if rows["per_million"].notna().any()
            else "No figure for each million doses can be given, and item R15 of the checklist "
            "says why.",
        ),
        attributable_table(stored, PRIMARY, "attributable", "the primary analysis"),
    )


def attributable_table(stored: StoredStudy, analysis: str, label: str, subject: str) -> str:
    """The events behind the figures for each million doses, and why any figure is lacking."""
    rows, study = stored.table("attributable", analysis), stored.plan[analysis]
    # The main text already explains a window that has no estimate.
    estimated = stored.headline("estimates", analysis).query("status == 'ok'")
    lacking = rows[among(rows, estimated, *EFFECT) & (rows["status"] != "ok")]
    reasons = notes(
        [
            *(("No excess", reason) for reason in lacking["reason"]),
            *(("No figure per million", reason) for reason in rows["doses_reason"]),
        ]
    )
    if rows["per_million"].isna().all():
        return reasons
    interval = numbers.interval_name(study.inference.level)
    excess = [excess_text(row, "attributable") for row in rows.to_dict("records")]
    return blocks(
        f"@tbl-{label} gives the excess events and the doses behind each figure per million.",
        table(
            label,
            f"Attributable events in {subject}.",
            name_columns(stored, rows.assign(kind="risk")),
            count_columns(rows, "doses") | {f"Excess events ({interval})": excess},
        ),
        reasons,
    )


def multiplicity(stored: StoredStudy) -> str:
    heading, rows = "## Multiple testing {#multiplicity}", stored.results["multiplicity"]
    study = stored.study
    if stored.blinded or len(rows) < 2:
        reason = "The study has no more than one test, so no p-value needed adjusting."
        return blocks(heading, _BLINDED if stored.blinded else reason)
    effects = rows[rows["family"] == EFFECTS]
    alpha = 1 - study.inference.level
    before, after = (int((effects[name] < alpha).sum()) for name in ("p", "adjusted_p"))
    modifiers = rows[~rows["family"].str.endswith(EFFECTS)]
    analyses = [capitalised(stored.label("analysis", name)) for name in modifiers["analysis"]]
    secondary = (rows["family"] == SECONDARY_PREFIX + EFFECTS).sum()
    return blocks(
        heading,
        sentences(
            f"@tbl-counts adjusts the p-values by {MULTIPLICITY_WORDS[study.multiplicity]}.",
            f"Of {counted(len(effects), 'test')} of an effect, the number with p below {alpha:g} "
            f"is {before} before the adjustment and {after} after it.",
            "The tests of effect modification, in @tbl-multiplicity, are a family of their own."
            if len(modifiers)
            else "",
            f"The secondary analyses together have a separate family of "
            f"{counted(secondary, 'test')}, so they change no primary p-value."
            if secondary
            else "",
            "The intervals are not adjusted.",
        ),
        table(
            "multiplicity",
            "Tests of effect modification, before and after adjustment for their number.",
            {
                "Analysis": analyses if study.secondary else [],
                "Test": modifiers["question"],
            },
            p_column(modifiers["p"]) | p_column(modifiers["adjusted_p"], "Adjusted p"),
        )
        if len(modifiers)
        else "",
    )
