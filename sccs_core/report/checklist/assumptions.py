"""The items that rest on diagnostics."""

from sccs_core.analysis.sensitivity.later_exposure import doubt_about_later_exposure
from sccs_core.diagnostics.answers import CONCERN, NOT_APPLICABLE, NOT_ASSESSED, worst
from sccs_core.diagnostics.items import answer_of, deciding, exemption
from sccs_core.estimation.status import BLINDED
from sccs_core.frames import Results
from sccs_core.report.checklist.evidence import findings, remedies
from sccs_core.study.schema import Study

Answer = tuple[str, str]
"""With its evidence."""


def of_diagnostics(results: Results, study: Study, item: str) -> Answer:
    doubt = ""
    if item == "A2":
        doubt = doubt_about_later_exposure(results["analyses"], results["sensitivity"])
        if (results["estimates"]["status"] == BLINDED).any():
            doubt = "The change under its remedy is withheld with the estimates."
    answer = answer_of(results["diagnostics"], study, item, in_doubt=bool(doubt))
    if reason := exemption(study, item):
        return answer, reason
    rows = deciding(results["diagnostics"], item)
    evidence = list(findings(rows[rows["answer"] == worst(rows["answer"])], study))
    if item == "A2":
        evidence.append(doubt if answer == NOT_ASSESSED else "")
        evidence.append(_authors_word(answer, study.author.event_rules_out_exposure))
    return answer, " ".join(filter(None, [*evidence, remedies(results, item)]))


def _authors_word(answer: str, rules_out: bool | None) -> str:
    if rules_out is None:
        lacking = "Cases alone cannot show it. Give author.event_rules_out_exposure."
        return lacking * (answer not in (CONCERN, NOT_APPLICABLE))
    if rules_out:
        return "The author states that an event can rule out exposure." * (answer == CONCERN)
    return "The author states that an event cannot rule out exposure."
