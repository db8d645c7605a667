"""For the appendix: the counts, the absolute risk, the other models, and the effects of time."""

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS, MODIFIERS, SECONDARY_PREFIX
from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import (
    count_columns,
    finding_rows,
    p_column,
    ratio_columns,
    status_notes,
)
from sccs_core.report.figures.fits import time_plot
from sccs_core.report.markdown import blocks, notes, once_in_a_run, sentences, table
from sccs_core.report.sections.estimates.phrases import excess_text
from sccs_core.report.sections.estimates.tables import name_columns, ratio_column
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.data import ALL_TYPES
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
    unblinding = (
        "The events are withheld with the estimates. To see them in spite of that, record a reason "
        "with `sccs unblind`."
    )
    return blocks(
        sentences(
            "@tbl-counts gives the cases behind each estimate.",
            unblinding if stored.blinded else "",
        ),
        rows,
    )


def counts_table(stored: StoredStudy, analysis: str, label: str, subject: str) -> str:
    """Every window with its cases and p-value, and with any estimate that the main text lacks."""
    study, rows = stored.plan[analysis], stored.table("counts", analysis)
    estimates = stored.headline("estimates", analysis)
    if study.typed and rows["event_type"].nunique() > 1 and study.headline_model != "common":
        rows = rows[rows["event_type"] != ALL_TYPES]
    figures = estimates[[*_ROW, "status", "ri", "lower", "upper", "p"]]
    # A quantity and an interaction have no counts, and nor has any row under some release rules.
    uncounted = estimates[~among(estimates, rows, *_ROW)]
    rows = pd.concat([rows.merge(figures, "left", _ROW), uncounted], ignore_index=True)
    if rows.empty:
        return ""
    known = [name for name in ("cases", "events", "person_days") if rows[name].notna().any()]
    columns, is_estimate = count_columns(rows, *known), rows["status"].notna()
    if analysis != PRIMARY:
        is_new = is_estimate & ~rows.index.isin(finding_rows(rows, study).index)
        ((heading, ratios),) = ratio_column(rows.fillna({"status": ""}), study).items()
        columns[heading] = list(pd.Series(ratios).where(is_new, ""))
    if rows["p"].notna().any():
        columns["p"] = list(rows["p"].map(numbers.p_value).where(is_estimate, ""))
    has_advice = estimates["reason"] != estimates["reason"].map(for_reader)
    caption = sentences(
        f"The windows of {subject}. A case counts in every window in which they were observed.",
        "The main text has the estimates of the risk windows." if analysis != PRIMARY else "",
    )
    return blocks(
        table(label, caption, name_columns(stored, rows), columns),
        # The main text gives the other reasons in full.
        status_notes(estimates if analysis != PRIMARY else estimates[has_advice]),
    )


def models(stored: StoredStudy) -> str:
    rows, study = stored.table("estimates"), stored.study
    if not study.typed or rows.empty:
        return ""
    # Each type alone is the model with all effects by type, fitted in another way.
    twins = ("type_exposure_age", "separate")
    first, second = (ratio_column(rows[rows["model"] == name], study) for name in twins)
    twin = twins[study.headline_model != "separate"]
    left_out = [study.headline_model, *([twin] if first == second else [])]
    rows = rows[~rows["model"].isin(left_out)]
    names = [capitalised(stored.label("model", name)) for name in rows["model"]]
    by_model = [name_columns(stored, group) for _, group in rows.groupby("model", sort=False)]
    texts = {key: [cell for part in by_model for cell in part[key]] for key in by_model[0]}
    return blocks(
        sentences(
            "@tbl-models gives the estimates of the models other than that of the main results.",
            "Fitting each type alone gave the same estimates as the model with all effects by "
            "type, as it should."
            if first == second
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
            {"Model": once_in_a_run(names)} | texts,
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
    return blocks(
        heading,
        f"@fig-{name} and @tbl-{name} show how the rate changes with {word}, apart from exposure. "
        "The estimates for exposure allow for this.",
        stored.figure(
            time_plot(rows.assign(series=series)),
            name,
            f"Relative incidence by {word}, with its confidence interval. The open point is the "
            "reference group.",
            f"The relative incidence by {word}, as in the table that follows",
        ),
        table(
            name,
            f"Relative incidence (RI) by {word}, against the reference group.",
            {"Events of": once_in_a_run(series), word.capitalize(): rows["group"]},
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
            else "No figure for each million doses can be given (item R15).",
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
            count_columns(rows, "events", "doses") | {f"Excess events ({interval})": excess},
        ),
        reasons,
    )


def multiplicity(stored: StoredStudy) -> str:
    heading, rows = "## Multiple testing {#multiplicity}", stored.results["multiplicity"]
    study = stored.study
    if stored.blinded or len(rows) < 2:
        reason = "No p-value was adjusted, because the study has no more than one test."
        return blocks(heading, _BLINDED if stored.blinded else reason)
    effects = rows[rows["family"] == EFFECTS]
    alpha = 1 - study.inference.level
    before, after = (int((effects[name] < alpha).sum()) for name in ("p", "adjusted_p"))
    names = [
        capitalised(stored.label.effect(row))
        if row["family"].endswith(EFFECTS)
        else row["question"]
        for row in rows.to_dict("records")
    ]
    analyses = [capitalised(stored.label("analysis", name)) for name in rows["analysis"]]
    secondary = (rows["family"] == SECONDARY_PREFIX + EFFECTS).sum()
    return blocks(
        heading,
        sentences(
            f"@tbl-multiplicity adjusts the p-values by {MULTIPLICITY_WORDS[study.multiplicity]}. "
            f"Of {counted(len(effects), 'test')} of an effect, the number with p below {alpha:g} "
            f"is {before} before the adjustment and {after} after it.",
            "The tests of effect modification are a family of their own."
            if rows["family"].str.endswith(MODIFIERS).any()
            else "",
            f"The secondary analyses together have a separate family of "
            f"{counted(secondary, 'test')}, so they change no primary p-value."
            if secondary
            else "",
            "The intervals are not adjusted.",
        ),
        table(
            "multiplicity",
            "P-values before and after adjustment for their number.",
            {"Analysis": once_in_a_run(analyses) if secondary else [], "Test": names},
            p_column(rows["p"]) | p_column(rows["adjusted_p"], "Adjusted p"),
        ),
    )
