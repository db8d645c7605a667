"""Whether effects differ: between event types, and between doses, levels or subgroups."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sccs_core.estimation.status import OK, SUPPRESSED, WINDOWS_DIFFER
from sccs_core.report.markdown import blocks, literal, notes, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import NESTED_MODELS, Study
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import TIME_WORDS, Row, model_meaning

_WITHOUT = " without "
STATISTIC = "Likelihood ratio \u03c7\u00b2"
_MAX_IN_WORDS = 2
_LARGE_P = "A large p-value does not show that effects are equal."


def heterogeneity(stored: StoredStudy) -> str:
    tests = stored.table("tests")
    if tests.empty or stored.blinded:
        return ""
    of_types = tests["reduced"].isin(NESTED_MODELS)
    # Without age, season or calendar time, the last two models are one.
    nested = tests[of_types & ((tests["reduced"] == "common") | bool(stored.study.time_scales))]
    made = pd.concat([nested, tests[~of_types]]).dropna(subset="p").to_dict("records")
    return blocks(
        _between_types(stored, nested),
        _refinements(stored, tests[~of_types]),
        sentences(
            "" if all(_is_clear(stored, test) for test in made) else _LARGE_P,
            "No test was used to choose the model." if made else "",
        ),
    )


def conclusion(stored: StoredStudy, test: Row) -> str:
    """What a likelihood ratio test found, or why it was not made."""
    claim = literal(_claim(stored, test))
    if test["status"] != OK:
        return f"No test is given of whether {claim}. {literal(for_reader(test['reason']))}"
    evidence = "evidence" if _is_clear(stored, test) else "no clear evidence"
    return f"There was {evidence} that {claim} ({literal(numbers.p_statement(test['p']))})."


def _is_clear(stored: StoredStudy, test: Row) -> bool:
    return bool(test["p"] < 1 - stored.study.inference.level)


def _claim(stored: StoredStudy, test: Row) -> str:
    study, label = stored.plan[test["analysis"]], stored.label
    if test["reduced"] in NESTED_MODELS:
        effect = "exposure" if test["reduced"] == "common" else _time(study)
        return f"the effect of {effect} differed between the event types"
    term = test["reduced"].partition(_WITHOUT)[2]
    for pair in study.interactions:
        if term == ":".join(pair):
            return f"{listed(label('exposure', name) for name in pair)} interacted"
    for name, exposure in study.exposures_of_interest.items():
        ways = {column: f"by {label('covariate', column)}" for column in exposure.by}
        ways |= {"dose": "between doses"} if exposure.doses == "separate" else {}
        ways |= {"level": f"by {label('column', exposure.level[0])}"} if exposure.level else {}
        for way, words in ways.items():
            if term == f"{name}:{way}":
                return f"the effect of {label('exposure', name)} differed {words}"
    scale, _, column = term.partition(":")
    return f"the effect of {TIME_WORDS[scale]} differed by {label('covariate', column)}"


def _time(study: Study) -> str:
    return listed((TIME_WORDS[name] for name in study.time_scales), "or")


def _between_types(stored: StoredStudy, tests: pd.DataFrame) -> str:
    if tests.empty:
        return ""
    if (tests["reason"] == WINDOWS_DIFFER).all():
        return "The event types have different windows, so no test compares their effects."
    if (tests["status"] == SUPPRESSED).all():
        return "The tests between event types are hidden, as they could give away a small count."
    records = tests.to_dict("records")
    words = sentences(
        *(sentences(conclusion(stored, test), _meaning(stored, test)) for test in records)
    )
    if tests["p"].isna().all():
        return words
    return blocks(
        f"@tbl-model-comparison compares the multi-type models. {words}",
        _models_table(stored, records),
    )


def _meaning(stored: StoredStudy, test: Row) -> str:
    """What the test means for the estimates in the main table."""
    if test["status"] != OK:
        return ""
    model, is_clear = stored.study.headline_model, _is_clear(stored, test)
    if test["reduced"] != "common":
        if not is_clear:
            return ""
        if model in ("common", "type_exposure"):
            return "The main results assume one such effect for all types, which can bias them."
        return "The main results allow for that."
    if not is_clear:
        return "So the data are compatible with one relative incidence for all types."
    if model == "common":
        return "So the main results, which pool the types, may describe none of them well."
    return "So each type needs its own relative incidence, as the main results give it."


def _models_table(stored: StoredStudy, tests: Sequence[Row]) -> str:
    models = [tests[0]["reduced"], *(test["full"] for test in tests)]

    def of_models(measure: str) -> "pd.Series[float]":
        """Either test that a model takes part in holds its fit."""
        known = {
            test[side]: test[f"{side}_{measure}"]
            for test in tests
            for side in ("reduced", "full")
            if test["status"] == OK
        }
        return pd.Series([known.get(model) for model in models], dtype="Float64").astype(float)

    parameters, deviances = of_models("parameters"), -2 * of_models("log_likelihood")
    figures = {"Parameters": list(map(numbers.whole, parameters))} if parameters.any() else {}
    if deviances.notna().any():
        figures["\u22122 log L"] = list(map(numbers.signed, deviances))
    figures |= {heading: ["", *cells] for heading, cells in _test_columns(tests).items()}
    gained = zip(parameters.diff().iloc[1:], tests, strict=True)
    caption = sentences(
        "The multi-type models, each tested against the one above it.",
        "The effect of exposure covers every window in the model, and not the risk windows alone."
        if (stored.headline()["kind"] != "risk").any()
        else "",
        "L is the conditional likelihood. A lower \u22122 log L means a closer fit, and only its "
        "differences have a meaning."
        if deviances.notna().any()
        else "The likelihoods are withheld, since they could give away a small count."
        if stored.study.small_cells
        else "",
        "The degrees of freedom (df) leave out parameters about which the events say nothing."
        if any(test["status"] == OK and count > test["df"] for count, test in gained)
        else "",
    )
    names = [capitalised(_model_name(stored, model)) for model in models]
    return table("model-comparison", caption, {"Model": names}, figures)


def _model_name(stored: StoredStudy, model: str) -> str:
    meanings = {name: model_meaning(stored.study, name) for name in NESTED_MODELS}
    words = stored.label.chosen("model", model) or meanings[model]  # type: ignore[index]
    return words + (" (main results)" if model == stored.study.headline_model else "")


def _test_columns(tests: Sequence[Row]) -> dict[str, list[str]]:
    return {
        STATISTIC: [numbers.fixed(test["statistic"]) for test in tests],
        "df": [numbers.whole(test["df"]) for test in tests],
        "p": [numbers.p_value(test["p"]) for test in tests],
    }


def _refinements(stored: StoredStudy, tests: pd.DataFrame) -> str:
    records = tests.to_dict("records")
    if len(records) <= _MAX_IN_WORDS or tests["p"].isna().all():
        return sentences(*_in_words(stored, records))
    clear = [test for test in records if _is_clear(stored, test)]
    claims = [capitalised(_claim(stored, test)) for test in records]
    return blocks(
        sentences(
            "@tbl-tests asks whether the effects differ.",
            *(conclusion(stored, test) for test in clear),
            "" if clear else "No test gave clear evidence that they do.",
        ),
        table(
            "tests",
            "Likelihood ratio tests against a model without that difference. A small p-value is "
            "evidence for the statement. A test covers all windows of the exposure, and not its "
            "risk windows alone. These p-values are not adjusted for their number.",
            {"Statement": claims},
            _test_columns(records),
        ),
        notes(("No test", for_reader(test["reason"])) for test in records),
    )


def _in_words(stored: StoredStudy, tests: Sequence[Row]) -> Iterator[str]:
    for test in tests:
        words = conclusion(stored, test)
        if test["status"] == OK:
            statistic = f"\u03c7\u00b2 {test['statistic']:.2f} on {test['df']} df"
            words = f"{words.removesuffix(').')}; likelihood ratio {statistic})."
        yield words
