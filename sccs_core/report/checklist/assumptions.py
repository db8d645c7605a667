"""An item's answer from its diagnostics, with the evidence."""

from sccs_core.analysis.sensitivity.later_exposure import answer_later_exposure
from sccs_core.diagnostics.answers import Answer
from sccs_core.diagnostics.items import answer_of, deciding, exemption
from sccs_core.frames import Results
from sccs_core.report.checklist.evidence import findings, remedies
from sccs_core.report.markdown import sentences
from sccs_core.study.schema import Study


def of_diagnostics(results: Results, study: Study, item: str) -> Answer:
    answer, further_evidence = answer_of(results["diagnostics"], study, item), ""
    if reason := exemption(study, item):
        return answer, reason
    rows = deciding(results["diagnostics"], item)
    evidence = findings(rows[rows["answer"] == answer], study)
    if item == "A2":
        answer, further_evidence = answer_later_exposure(answer, results, study)
    return answer, sentences(*evidence, further_evidence, remedies(results, item))
