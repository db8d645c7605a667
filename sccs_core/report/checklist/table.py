"""The answer to each item of the checklist, with its evidence."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version

from sccs_core.analysis.beyond_ratio import MODIFIERS
from sccs_core.analysis.sensitivity.remedies import DOSES_APART, NO_SECOND_DOSE, SEPARATE_DOSES
from sccs_core.audit.plan.timing import POST_HOC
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
from sccs_core.report.checklist.items import anchor_of, of_diagnostics, of_pairs
from sccs_core.report.markdown import sentences
from sccs_core.results.withholding import of_primary
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.pairs import PAIR
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.words import PURPOSE_WORDS

AUTHOR_KEYS = {"R1": "ascertainment", "R4": "windows", "R7": "confounding", "R16": "other_designs"}
# A screen leaves these items to the reports of its pairs.
_OF_ONE_PAIR = ("R8", "R9", "R15")
_SCREEN_ANCHORS = {"R1": "design", "R7": "pair-checks", "R10": "pairs", "R11": "pairs"}
_SCREEN_ANCHORS |= dict.fromkeys((*_OF_ONE_PAIR, "R16"), "checklist")
_DECLARATIONS = {
    True: "The author declares that nobody saw an estimate before the lock.",
    False: "The author declares that estimates were seen before the lock.",
    None: "The author has not declared whether anyone saw one, in author.no_estimate_seen.",
}


def checklist(results: Results, study: Study) -> list[dict[str, str]]:
    rows = []
    for item, entry in ITEMS.items():
        answer, evidence = answer_of(item, results, study)
        words = {
            "question": study.unit.words(entry.question),
            "answer": answer,
            "evidence": evidence,
        }
        rows.append({"item": item, **words, "link": f"report.html#{evidence_anchor(item, study)}"})
    return rows


def evidence_anchor(item: str, study: Study) -> str:
    if not study.pairs:
        return anchor_of(item)
    return "pair-checks" if checks_of(item) else _SCREEN_ANCHORS.get(item, anchor_of(item))


def answer_of(item: str, results: Results, study: Study) -> Answer:
    """Answer from the item's diagnostics, from its other evidence, or by the worse of the two."""
    by_diagnostics = of_pairs if study.pairs else of_diagnostics
    if item not in OTHER_ANSWERS:
        return by_diagnostics(results, study, item)
    if study.pairs and item in _OF_ONE_PAIR:
        other = NOT_ASSESSED, "Only a pair's own report answers it. See pair_reports."
    else:
        other = OTHER_ANSWERS[item](results, study)
    if not checks_of(item) or deciding(results["diagnostics"], item).empty:
        return other
    answer, evidence = by_diagnostics(results, study, item)
    return worst([answer, other[0]]), f"{evidence} {other[1]}"


def _of_author(_: Results, study: Study, key: str) -> Answer:
    if not (words := getattr(study.author, key)):
        return NEEDS_AUTHOR, f"Give author.{key}."
    return MET, f"The author: {PURPOSE_WORDS[words] if key == 'purpose' else words}"


def _observation(*_: object) -> Answer:
    return MET, "The methods give every rule, from the study file that ran."


def _doses(results: Results, study: Study) -> Answer:
    if not study.exposures_of_interest:
        return NOT_APPLICABLE, "The study has no doses."
    analyses, tests = results["analyses"], results["tests"]
    remedy = analyses[analyses["remedy"] == SEPARATE_DOSES.name].iloc[0]
    exposures = study.exposures_of_interest
    apart = [name for name, exposure in exposures.items() if exposure.doses == "separate"]
    single = [name for name, exposure in exposures.items() if exposure.episodes == "first"]
    if remedy["reason"] == DOSES_APART or (apart and exposures.keys() <= {*apart, *single}):
        return MET, DOSES_APART
    if remedy["reason"] == NO_SECOND_DOSE or len(single) == len(exposures):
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
    if not any(exposure.by for exposure in study.exposures_of_interest.values()):
        return (
            NOT_ASSESSED,
            "It lacks a test, since no effect was estimated by a covariate. Name its column under "
            "an exposure's by.",
        )
    if tests.empty or tests["p"].isna().any():
        return (
            NOT_ASSESSED,
            "It lacks a test for some covariate, which the model or the data did not allow.",
        )
    return MET, " ".join(
        f"{question} Adjusted {numbers.p_statement(p)}."
        for question, p in zip(tests["question"], tests["adjusted_p"], strict=True)
    )


def _attrition(results: Results, study: Study) -> Answer:
    steps, counts = results["attrition"], ["people", "events", "days"]
    if study.pairs:
        changes = steps.groupby(["analysis", *PAIR])[counts].diff().astype(float)
        evidence = "Each pair has its steps in attrition.csv"
    else:
        changes = steps.loc[steps["analysis"] == PRIMARY, counts].ffill().diff()
        evidence = "The appendix counts every step of the preparation"
    if (changes > 0).any(axis=None):
        return CONCERN, "A count rises from one step to the next."
    return MET, f"{evidence}, and no count rises."


def _counts(results: Results, study: Study) -> Answer:
    if not study.exposures:
        return NOT_APPLICABLE, "The study has no windows."
    if not (results["counts"]["analysis"] == PRIMARY).any():
        return NOT_ASSESSED, "It lacks cases."
    if results["estimates"]["status"].eq(BLINDED).any():
        return NOT_ASSESSED, "It lacks the events, which are withheld with the estimates."
    hidden = ", where they are not hidden" if results["counts"]["events"].isna().any() else ""
    file = " They are in counts.csv." if study.pairs else ""
    return MET, f"They are tabulated, with those of the baseline{hidden}.{file}"


def _software(_: Results, study: Study) -> Answer:
    return MET, f"{study.method.contract.estimator}, in sccs-core {version('sccs-core')}."


def _absolute_risk(results: Results, study: Study) -> Answer:
    if not study.exposures_of_interest:
        return NOT_APPLICABLE, "The study has no doses."
    if study.denominators.doses_table:
        return _absolute_risk_from_table(results, study)
    uncounted = [
        name for name in study.exposures_of_interest if name not in study.denominators.doses
    ]
    # An exposure such as an infection is not given in doses, and has none to count.
    in_doses = [name for name in uncounted if _is_given_in_doses(study.exposures[name])]
    if missing := in_doses if study.denominators.doses else uncounted:
        keys = listed(f"denominators.doses.{name}" for name in missing)
        return NOT_ASSESSED, f"It lacks the number of doses. Give {keys}."
    if of_primary(results["attributable"])["per_million"].isna().all():
        return NOT_ASSESSED, "It lacks an estimate to show for everyone who got the doses."
    evidence = "Attributable events are given for each million doses."
    if uncounted:
        evidence += f" The study counts no doses of {listed(uncounted, 'or')}."
    return MET, evidence


def _absolute_risk_from_table(results: Results, study: Study) -> Answer:
    rows = of_primary(results["attributable"])
    counted = set(rows["exposure"][rows["doses"].notna()])
    # An exposure such as an infection is not given in doses, and has none to count.
    in_doses = [name for name, exposure in study.exposures.items() if _is_given_in_doses(exposure)]
    lacking = rows[(rows["doses_reason"] != "") & (rows["status"] == OK)]
    reasons = " ".join(lacking["doses_reason"].unique())
    if lacking["exposure"].isin([*counted, *in_doses]).any() or (reasons and not counted):
        return NOT_ASSESSED, f"It lacks some numbers of doses. {reasons}"
    if rows["per_million"].isna().all():
        return NOT_ASSESSED, "It lacks an estimate to show for everyone who got the doses."
    return MET, sentences("Attributable events are given for each million doses.", reasons)


def _is_given_in_doses(exposure: Exposure) -> bool:
    return exposure.doses == "separate" or len(exposure.start) > 1 or bool(exposure.dose_number)


def _planned(results: Results, study: Study) -> Answer:
    """Say what the lock shows of the plan's timing, and no more than that."""
    if results["amendments"].empty:
        return NOT_ASSESSED, "It lacks a locked plan. Every analysis that was run is reported."
    came_first = results["amendments"]["estimates_came_first"]
    declared = study.author.no_estimate_seen
    amended_late = PRIMARY in _post_hoc(results) and came_first.any()
    if came_first.iloc[0] or declared is False or amended_late:
        answer = CONCERN
    else:
        answer = MET if declared else NEEDS_AUTHOR
    return answer, sentences(
        lock_words(results, study),
        "The plan was amended after estimates were made." if came_first.iloc[1:].any() else "",
        post_hoc_words(results),
    )


def lock_words(results: Results, study: Study) -> str:
    """What the ledger and the author say of estimates before the lock."""
    declaration = _DECLARATIONS[study.author.no_estimate_seen]
    if results["amendments"]["estimates_came_first"].iloc[0]:
        return f"Estimates came first: the ledger held some when the plan was locked. {declaration}"
    return (
        "The ledger held no estimate when the plan was locked. It cannot show that none was made "
        f"elsewhere. {declaration}"
    )


def post_hoc_words(results: Results) -> str:
    names = _post_hoc(results)
    if PRIMARY in names:
        return "The primary analysis changed after the lock, so it and its variations are post hoc."
    if names:
        return f"Added or changed after the lock, and so post hoc: {listed(names)}."
    return "Every analysis that was run is in the plan as it was first locked."


def _post_hoc(results: Results) -> list[str]:
    return list(results["analyses"]["analysis"][results["analyses"]["timing"] == POST_HOC])


OTHER_ANSWERS: dict[str, Callable[[Results, Study], Answer]] = {
    **{item: partial(_of_author, key=key) for item, key in AUTHOR_KEYS.items()},
    "R2": partial(_of_author, key="purpose"),
    "R3": _observation,
    "R8": _doses,
    "R9": _modification,
    "R10": _attrition,
    "R11": _counts,
    "R13": _software,
    "R14": _planned,
    "R15": _absolute_risk,
}
"""How each item is answered that does not rest on diagnostics alone."""
