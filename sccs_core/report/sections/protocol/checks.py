"""The checks of the assumptions that are planned, with their thresholds."""

from sccs_core.diagnostics.catalogue import DIAGNOSTICS, OF_PAIRS, applying_to
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.report.markdown import blocks, bullets, literal, once_in_a_run, sentences, table
from sccs_core.report.sections.assumptions import VERDICT_RULE
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.study.schema import Study
from sccs_core.study.sections.diagnostics import Excess, LaterExposure, Ranges
from sccs_core.study.units import TimeUnit
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised

_GATES = {"none": "", "must_pass": "Must pass", "no_concern": "No concern"}


def checks(planned: PlannedStudy) -> str:
    study, label = planned.study, planned.label
    due, subject = _checks_of(study), "pair" if study.pairs else "outcome"
    limits = [_limits(check, study) for check in due]
    gates = ["" if c.item in study.method.contract.relaxes else _GATES[c.gate] for c in due]
    columns = {
        "Assumption": once_in_a_run(capitalised(label("item", check.item)) for check in due),
        "Check": [capitalised(label("check", check.name)) for check in due],
        "Tolerated": [tolerated for tolerated, _ in limits],
        "Wider range": [wider for _, wider in limits],
        "To unblind": gates if study.blind else [],
    }
    caption = (
        "The checks and their thresholds. A rate is a ratio to that which the model expects, and "
        "RI is the relative incidence. A check without a wider range is judged by its one limit."
    )
    return blocks(
        sentences(
            f"Each check of @tbl-checks will be made for each {subject}, where the data allow it.",
            VERDICT_RULE,
            "The estimates will be withheld until the checks of the last column allow it, unless a "
            "reason to unblind is recorded, which the report will print."
            if study.blind
            else "",
        ),
        table("checks", caption, columns),
        planned.statement("confounding"),
    )


def explanations(planned: PlannedStudy) -> str:
    by_item: dict[str, list[str]] = {}
    for check in _checks_of(planned.study):
        by_item.setdefault(check.item, []).append(check.explained(planned.study))
    return bullets(
        sentences(f"*{literal(capitalised(planned.label('item', item)))}.*", *texts)
        for item, texts in by_item.items()
    )


def _checks_of(study: Study) -> list[Diagnostic]:
    listed = applying_to(study, (OF_PAIRS if study.pairs else DIAGNOSTICS).values())
    return [check for check in listed if study.unit is TimeUnit.DAYS or not check.needs_single_days]


def _limits(check: Diagnostic, study: Study) -> tuple[str, str]:
    def shown(limit: float) -> str:
        return numbers.percent(limit) if check.scale == "share" else f"{limit:g}"

    match rule := getattr(study.diagnostics, check.name, None):
        case Ranges():
            ends = [tuple(map(shown, limits)) for limits in (rule.tolerated, rule.wider)]
        case LaterExposure():
            ends = [(shown(limit), "") for limit in (rule.tolerated, rule.wider)]
        case Excess():
            ends = [("", shown(limit)) for limit in (rule.tolerated, rule.wider)]
        case float() | int():
            ends = [(shown(rule), "") if check.scale == "count" else ("", shown(rule)), ("", "")]
        case _:
            return "", ""
    return numbers.limits_text(*ends[0]), numbers.limits_text(*ends[1])
