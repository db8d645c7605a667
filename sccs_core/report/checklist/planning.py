"""What the lock shows of the plan's timing, and no more than that."""

from sccs_core.audit.plan.timing import POST_HOC
from sccs_core.diagnostics.answers import CONCERN, MET, NEEDS_AUTHOR, NOT_ASSESSED, Answer
from sccs_core.frames import Results
from sccs_core.report.markdown import sentences
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.text import listed

_DECLARATIONS = {
    True: "The author declares that nobody saw an estimate before the lock.",
    False: "The author declares that estimates were seen before the lock.",
    None: "The author has not declared whether anyone saw one, in author.no_estimate_seen.",
}


def planned(results: Results, study: Study) -> Answer:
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
        ledger_words(results),
        declaration(study),
        "The plan was amended after estimates were made." if came_first.iloc[1:].any() else "",
        post_hoc_words(results),
    )


def ledger_words(results: Results) -> str:
    if results["amendments"]["estimates_came_first"].iloc[0]:
        return "Estimates came first: the ledger held some when the plan was locked."
    return (
        "The ledger held no estimate when the plan was locked. It cannot show that none was made "
        "elsewhere."
    )


def declaration(study: Study) -> str:
    return _DECLARATIONS[study.author.no_estimate_seen]


def post_hoc_words(results: Results) -> str:
    names = _post_hoc(results)
    if PRIMARY in names:
        return "The primary analysis changed after the lock, so it and its variations are post hoc."
    if names:
        return f"Added or changed after the lock, and so post hoc: {listed(names)}."
    return "Every analysis that was run is in the plan as it was first locked."


def _post_hoc(results: Results) -> list[str]:
    return list(results["analyses"]["analysis"][results["analyses"]["timing"] == POST_HOC])
