"""The answer to each item of the checklist, with its evidence."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version

from sccs_core.analysis.beyond_ratio import MODIFIERS
from sccs_core.analysis.sensitivity.remedies import DOSES_APART, NO_SECOND_DOSE, SEPARATE_DOSES
from sccs_core.diagnostics.answers import (
    CONCERN,
    LEVEL,
    MET,
    NEEDS_AUTHOR,
    NOT_APPLICABLE,
    NOT_ASSESSED,
    Answer,
    worst,
)
from sccs_core.diagnostics.catalogue import checks_of
from sccs_core.diagnostics.gates import deciding
from sccs_core.estimation.status import BLINDED, OK
from sccs_core.frames import Results
from sccs_core.report.checklist.evidence import of_diagnostics
from sccs_core.report.checklist.items import ITEMS, anchor_of
from sccs_core.report.checklist.planning import planned
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import PURPOSE_WORDS

AUTHOR_KEYS = {"R1": "ascertainment", "R4": "windows", "R7": "confounding", "R16": "other_designs"}


def checklist(results: Results, study: Study) -> list[dict[str, str]]:
    return [row(item, answer_of(item, results, study), anchor_of(item)) for item in ITEMS]


def row(item: str, answer: Answer, anchor: str) -> dict[str, str]:
    words = {"question": ITEMS[item].question, "answer": answer[0], "evidence": answer[1]}
    return {"item": item, **words, "link": f"report.html#{anchor}"}


def answer_of(item: str, results: Results, study: Study) -> Answer:
    """From the item's diagnostics, from its other evidence, or the worse of the two."""
    other = OTHER_ANSWERS[item](results, study) if item in OTHER_ANSWERS else None
    return with_diagnostics(other, item, results, study)


def with_diagnostics(
    other: Answer | None,
    item: str,
    results: Results,
    study: Study,
    by_diagnostics: Callable[[Results, Study, str], Answer] = of_diagnostics,
) -> Answer:
    """Combine the answer that the item has without diagnostics, if any, with theirs."""
    if other is None:
        return by_diagnostics(results, study, item)
    if not checks_of(item) or deciding(results["diagnostics"], item).empty:
        return other
    answer, evidence = by_diagnostics(results, study, item)
    return worst([answer, other[0]]), f"{evidence} {other[1]}"


def _of_author(key: str, words: str | None) -> Answer:
    return (MET, f"The author: {words}") if words else (NEEDS_AUTHOR, f"Give author.{key}.")


def _stated(_: Results, study: Study, key: str) -> Answer:
    return _of_author(key, getattr(study.author, key))


def _purpose(_: Results, study: Study) -> Answer:
    return _of_author("purpose", study.author.purpose and PURPOSE_WORDS[study.author.purpose])


def _observation(*_: object) -> Answer:
    return MET, "The methods give every rule, from the study file that ran."


def _doses(results: Results, study: Study) -> Answer:
    if not study.exposures:
        return NOT_APPLICABLE, "The study has no doses."
    analyses, tests = results["analyses"], results["tests"]
    remedy = analyses[analyses["remedy"] == SEPARATE_DOSES.name].iloc[0]
    apart = [name for name, exposure in study.exposures.items() if exposure.doses == "separate"]
    single = [name for name, exposure in study.exposures.items() if exposure.episodes == "first"]
    if remedy["reason"] == DOSES_APART or (apart and study.exposures.keys() <= {*apart, *single}):
        return MET, DOSES_APART
    if remedy["reason"] == NO_SECOND_DOSE or len(single) == len(study.exposures):
        return NOT_APPLICABLE, NO_SECOND_DOSE
    tests = tests[
        (tests["analysis"] == remedy["analysis"]) & tests["reduced"].str.endswith(":dose")
    ]
    tests = tests[~tests["reduced"].str.endswith(tuple(f" {name}:dose" for name in apart))]
    if tests.empty:
        return NOT_ASSESSED, remedy["reason"] or "It lacks a likelihood to test the doses with."
    answers, evidence = [], []
    for test in tests.to_dict("records"):
        tested = test["status"] == OK
        answers.append((CONCERN if test["p"] < 1 - LEVEL else MET) if tested else NOT_ASSESSED)
        result = f"{numbers.p_statement(test['p'])}." if tested else test["reason"]
        evidence.append(f"{test['question']} {result}")
    return worst(answers), " ".join(evidence)


def _modification(results: Results, study: Study) -> Answer:
    tests = results["multiplicity"][results["multiplicity"]["family"] == MODIFIERS]
    if not any(exposure.by for exposure in study.exposures.values()):
        return NOT_ASSESSED, "It lacks a fixed covariate. Name its column under an exposure's by."
    if tests.empty or tests["p"].isna().any():
        return NOT_ASSESSED, "It lacks a test for each covariate, which this model or data deny."
    return MET, " ".join(
        f"{question} Adjusted {numbers.p_statement(p)}."
        for question, p in zip(tests["question"], tests["adjusted_p"], strict=True)
    )


def _attrition(results: Results, _: Study) -> Answer:
    steps = results["attrition"][results["attrition"]["analysis"] == PRIMARY]
    if (steps[["people", "events", "days"]].ffill().diff() > 0).any(axis=None):
        return CONCERN, "A count rises from one step to the next."
    return MET, f"The attrition table has {counted(len(steps), 'step')}, and no count rises."


def _counts(results: Results, study: Study) -> Answer:
    if not study.exposures:
        return NOT_APPLICABLE, "The study has no windows."
    if not (results["counts"]["analysis"] == PRIMARY).any():
        return NOT_ASSESSED, "It lacks cases."
    if results["estimates"]["status"].eq(BLINDED).any():
        return NOT_ASSESSED, "It lacks the events, which are withheld with the estimates."
    hidden = ", where they are not hidden" if results["counts"]["events"].isna().any() else ""
    return MET, f"They are tabulated, with those of the baseline{hidden}."


def _software(_: Results, study: Study) -> Answer:
    return MET, f"{study.method.contract.estimator}, in sccs-core {version('sccs-core')}."


def _absolute_risk(results: Results, study: Study) -> Answer:
    if not study.exposures:
        return NOT_APPLICABLE, "The study has no doses."
    uncounted = [name for name in study.exposures if name not in study.denominators.doses]
    # An exposure such as an infection is not given in doses, and has none to count.
    in_doses = [name for name in uncounted if _is_given_in_doses(study.exposures[name])]
    if missing := in_doses if study.denominators.doses else uncounted:
        keys = listed([f"denominators.doses.{name}" for name in missing])
        return NOT_ASSESSED, f"It lacks the number of doses. Give {keys}."
    if results["attributable"]["per_million"].isna().all():
        return NOT_ASSESSED, "It lacks an estimate to show for everyone who got the doses."
    evidence = "Attributable events are given for each million doses."
    if uncounted:
        evidence += f" The study counts no doses of {listed(uncounted, 'or')}."
    return MET, evidence


def _is_given_in_doses(exposure: Exposure) -> bool:
    return exposure.doses == "separate" or len(exposure.start) > 1 or bool(exposure.dose_number)


OTHER_ANSWERS: dict[str, Callable[[Results, Study], Answer]] = {
    **{item: partial(_stated, key=key) for item, key in AUTHOR_KEYS.items()},
    "R2": _purpose,
    "R3": _observation,
    "R8": _doses,
    "R9": _modification,
    "R10": _attrition,
    "R11": _counts,
    "R13": _software,
    "R14": planned,
    "R15": _absolute_risk,
}
"""How each item is answered that does not rest on diagnostics alone."""
