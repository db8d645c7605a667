"""The results of the primary analysis: its estimates, what follows from them, and its tests."""

import math

import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS, MODIFIERS, SECONDARY_PREFIX
from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import (
    count_columns,
    estimate_columns,
    model_columns,
    p_column,
    ratio_columns,
    row_names,
    status_notes,
    status_reasons,
)
from sccs_core.report.figures.fits import time_plot
from sccs_core.report.markdown import (
    blocks,
    bullets,
    literal,
    notes,
    once_in_a_run,
    sentences,
    table,
)
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import (
    MULTIPLICITY_WORDS,
    TIME_WORDS,
    effect_name,
    model_meaning,
    type_if_several,
    with_commas,
)

_BLINDED = "This section is withheld, because it follows from the blinded estimates."
_JOINT = (
    "An exposure in an interaction also accounts for the events by which its joint windows exceed "
    "the other exposure's rate alone. So the figures of two such exposures do not add up."
)


def estimates(stored: StoredStudy) -> str:
    rows, study = stored.headline(), stored.study
    if rows.empty:
        return ""
    rows, adjusters = rows[rows["kind"] != ADJUSTER], rows[rows["kind"] == ADJUSTER]
    lead = (
        "@tbl-estimates gives the relative incidence in each window. A value of 1 means the same "
        "rate as at baseline."
    )
    if study.typed:
        model = study.headline_model
        lead += f" The estimates come from the model `{model}`, with {model_meaning(study, model)}."
    if (rows["kind"] == INTERACTION).any():
        lead += (
            " An exposure that interacts with another is shown alone, and then together with it. "
            "The interaction is the joint effect over the product of the two effects alone."
        )
    if set_apart := literal(listed(rows["window"][rows["kind"] == "set_apart"].unique())):
        lead += (
            f" The rows for {set_apart} are not findings, since those {study.unit} were set apart."
        )
    caption = sentences(
        "Relative incidence (RI) in each window, against baseline.",
        "For a measured series it is for a rise in the value." if study.quantities else "",
    )
    return blocks(
        "## Estimates {#estimates}",
        lead,
        table("estimates", caption, row_names(rows, study), estimate_columns(rows, study)),
        status_notes(rows),
        _adjusters(adjusters, study),
    )


def _adjusters(rows: pd.DataFrame, study: Study) -> str:
    if rows.empty:
        return ""
    return blocks(
        f"The estimates allow for {literal(listed(list(study.adjusters)))}. The rows of "
        "@tbl-adjusters are not findings: the study was not designed to estimate them, and their "
        "assumptions were not checked.",
        table(
            "adjusters",
            "Relative incidence (RI) in the windows of the exposures that were adjusted for.",
            # The caption says that these are adjusters, so their names need not.
            row_names(rows.assign(kind=""), study),
            count_columns(rows, "events") | ratio_columns(rows, study),
        ),
        status_notes(rows),
    )


def comparisons(stored: StoredStudy) -> str:
    tests, study = stored.table("tests"), stored.study
    if tests.empty or stored.blinded:
        return ""
    untested = tests[tests["status"] != "ok"]
    return blocks(
        "## Tests of heterogeneity {#heterogeneity}",
        "Each row of @tbl-tests compares a model with a simpler one. A small p-value says that the "
        "answer to its question is yes; a large one does not show that the effects are equal. No "
        "test was used to choose the model.",
        table(
            "tests",
            "Likelihood ratio tests.",
            {
                "Question": tests["question"],
                "Models": tests["full"] + " against " + tests["reduced"],
            },
            {
                "Statistic": map(numbers.fixed, tests["statistic"]),
                "df": map(numbers.whole, tests["df"]),
                "p": map(numbers.p_value, tests["p"]),
            },
        ),
        bullets(map(literal, untested["question"] + " This was not tested. " + untested["reason"])),
        _all_models(stored) if study.typed else "",
    )


def _all_models(stored: StoredStudy) -> str:
    rows, study = stored.table("estimates"), stored.study
    same = "The last two are the same model fitted in two ways, so their estimates should agree."
    return blocks(
        "### All models {#models}",
        sentences(
            "@tbl-models gives the estimates of every model.",
            "" if study.types_fitted_alone else same,
        ),
        bullets(f"`{model}`: {model_meaning(study, model)}." for model in study.models),
        table("models", "Relative incidence (RI) under each model.", *model_columns(rows, study)),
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
    types = (type_if_several(label, study) for label in rows["event_type"])
    series = list(map(with_commas, types, rows["subgroup"]))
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
    heading, rows = "## Absolute risk {#absolute-risk}", stored.table("attributable")
    if stored.blinded or rows["attributable"].isna().all():
        reason = "Absolute risk needs a risk window whose estimate and events can be shown."
        return blocks(heading, _BLINDED if stored.blinded else reason)
    has_doses = rows["per_million"].notna().any()
    caption = "Attributable events: those in the window, times (RI \u2212 1) / RI."
    return blocks(
        heading,
        sentences(
            "@tbl-attributable gives the events in each window that exposure accounts for, if the "
            "association is causal. A negative number is events prevented. The limits allow for "
            "chance in the number of events as well as in the relative incidence.",
            _JOINT if stored.study.interactions else "",
            "The figure for each million doses also needs the extract to hold every case among "
            "those who got the doses."
            if has_doses
            else "No figure for each million doses can be given (item R15).",
        ),
        attributable_table(stored, PRIMARY, "attributable", caption),
    )


def attributable_table(stored: StoredStudy, analysis: str, label: str, caption: str) -> str:
    """With the reason for each figure that it lacks."""
    rows, study = stored.table("attributable", analysis), stored.plan[analysis]
    interval = numbers.interval_name(study.inference.level)
    figures = count_columns(rows, "events")
    figures[f"Attributable ({interval})"] = _with_limits(rows, "attributable")
    if rows["per_million"].notna().any():
        figures |= count_columns(rows, "doses") if stored.study.denominators.doses_table else {}
        figures[f"Per million doses ({interval})"] = _with_limits(rows, "per_million")
    reasons = filter(None, rows["doses_reason"].unique())
    return blocks(
        table(label, caption, row_names(rows, study), figures),
        notes([*status_reasons(rows), *(("No figure per million", why) for why in reasons)]),
    )


def _with_limits(rows: pd.DataFrame, name: str) -> list[str]:
    cells = []
    for value, *limits in rows[[name, f"{name}_lower", f"{name}_upper"]].to_numpy():
        decimals = 1 if abs(value) >= 1 else 2
        texts = [numbers.signed(number, decimals) for number in (value, *limits)]
        cells.append(numbers.NOTHING if math.isnan(value) else "{} ({} to {})".format(*texts))
    return cells


def comparators(stored: StoredStudy) -> str:
    rows, study = stored.results["comparators"], stored.study
    if rows.empty:
        return ""
    pairs = listed(f"{name} with {other}" for name, other in study.comparators.items())
    return blocks(
        "## Active comparator {#comparators}",
        f"@tbl-comparators compares {literal(pairs)}. A bias that acts alike on both, such as "
        "confounding by a shared indication, cancels in the ratio. Its interval uses the "
        "covariance of the two estimates.",
        table(
            "comparators",
            "The exposure's relative incidence over its comparator's, in the same window.",
            row_names(rows, study),
            ratio_columns(rows, study, "Ratio") | p_column(rows["p"]),
        ),
        status_notes(rows),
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
        effect_name(row, stored.plan[row["analysis"]])
        if row["family"].endswith(EFFECTS)
        else row["question"]
        for row in rows.to_dict("records")
    ]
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
            {"Analysis": once_in_a_run(rows["analysis"]) if secondary else [], "Test": names},
            p_column(rows["p"]) | p_column(rows["adjusted_p"], "Adjusted p"),
        ),
    )
