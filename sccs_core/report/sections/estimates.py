"""The estimates of the headline model, and its comparison with the other models."""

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
