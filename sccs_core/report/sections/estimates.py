"""The estimates for exposure, age, season and calendar time, and the comparison of models."""

import pandas as pd

from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import (
    count_columns,
    estimate_columns,
    model_columns,
    ratio_columns,
    row_names,
    status_reasons,
)
from sccs_core.report.figures.time_effects import time_plot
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
from sccs_core.study.sections.exposure import INTERACTION
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import TIME_WORDS, model_meaning, type_if_several, with_commas


def estimates(stored: StoredStudy) -> str:
    rows, study = stored.headline(), stored.study
    if rows.empty:
        return ""
    model = study.headline_model
    set_apart = listed(list(rows["window"][rows["kind"] == "set_apart"].unique()))
    introduction = [
        "@tbl-estimates gives the relative incidence in each window. A value of 1 means the same "
        "rate as at baseline."
    ]
    if study.typed:
        meaning = model_meaning(study, model)
        introduction.append(f"The estimates come from the model `{model}`, with {meaning}.")
    if (rows["kind"] == INTERACTION).any():
        introduction.append(
            "An exposure that interacts with another is shown alone, and then together with it. "
            "The interaction is the joint effect over the product of the two effects alone."
        )
    if set_apart:
        introduction.append(
            f"The rows for {literal(set_apart)} are not findings, since those days were set apart."
        )
    caption = sentences(
        "Relative incidence (RI) in each window, against baseline.",
        "For a measured series it is for a rise in the value." if study.quantities else "",
    )
    return blocks(
        "## Estimates {#estimates}",
        sentences(*introduction),
        table("estimates", caption, row_names(rows, study), estimate_columns(rows, study)),
        notes(status_reasons(rows)),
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
                "Statistic": [numbers.fixed(value, 2) for value in tests["statistic"]],
                "df": map(numbers.whole, tests["df"]),
                "p": map(numbers.p_value, tests["p"]),
            },
        ),
        bullets(
            literal(f"{question} This was not tested. {reason}")
            for question, reason in zip(untested["question"], untested["reason"], strict=True)
        ),
        _all_models(stored) if study.typed else "",
    )


def _all_models(stored: StoredStudy) -> str:
    rows, study = stored.table("estimates"), stored.study
    same = "The last two are the same model fitted in two ways, so their estimates should agree."
    introduction = "@tbl-models gives the estimates of every model."
    return blocks(
        "### All models {#models}",
        introduction if study.types_fitted_alone else f"{introduction} {same}",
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
        notes(status_reasons(rows)),
    )
