"""The estimates of the headline model and of the other models."""

import pandas as pd

from sccs_core.report.columns import estimate_columns, model_columns, row_names, status_reasons
from sccs_core.report.markdown import blocks, bullets, literal, notes, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.exposure import INTERACTION
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import model_meaning


def estimates(stored: StoredStudy) -> str:
    rows, study = stored.headline(), stored.study
    if rows.empty:
        return ""
    model, names = study.headline_model, row_names(rows, study)
    return blocks(
        "## Estimates {#estimates}",
        sentences(
            "@tbl-estimates gives the relative incidence in each window. A value of "
            "1 means the same rate as at baseline.",
            f"They come from the model `{model}`, with {model_meaning(study, model)}."
            * study.typed,
            "An exposure that interacts with another is shown alone, and then together with it. "
            "The interaction is the joint effect over the product of the two effects alone."
            * bool((rows["kind"] == INTERACTION).any()),
            _set_apart(rows),
        ),
        table(
            "estimates",
            "Relative incidence (RI) in each window, against baseline."
            + " For a measured series it is for a rise in the value." * bool(study.quantities),
            names,
            estimate_columns(rows, study),
        ),
        notes(status_reasons(rows)),
    )


def _set_apart(rows: pd.DataFrame) -> str:
    names = list(rows["window"][rows["kind"] == "set_apart"].unique())
    if not names:
        return ""
    return literal(f"The rows for {listed(names)} are no finding: those days were set apart.")


def comparisons(stored: StoredStudy) -> str:
    tests, study = stored.table("tests"), stored.study
    if tests.empty or stored.blinded:
        return ""
    gaps = tests[tests["status"] != "ok"]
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
            literal(f"{question} Not tested. {reason}")
            for question, reason in zip(gaps["question"], gaps["reason"], strict=True)
        ),
        _all_models(stored) if study.typed else "",
    )


def _all_models(stored: StoredStudy) -> str:
    rows, study = stored.table("estimates"), stored.study
    return blocks(
        "### All models {#models}",
        "@tbl-models gives the estimates of every model."
        + " The last two are the same model fitted in two ways, so their estimates should agree."
        * (not study.types_fitted_alone),
        bullets(f"`{model}`: {model_meaning(study, model)}." for model in study.models),
        table("models", "Relative incidence (RI) under each model.", *model_columns(rows, study)),
    )
