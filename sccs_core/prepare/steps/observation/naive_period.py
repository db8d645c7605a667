"""`naive_period`: the start of each observation period is left out."""

from sccs_core.prepare.step import Attrition, Records, Step, Study, observe_between
from sccs_core.sources.series import MAX_DAY
from sccs_core.study.units import amount_and_unit


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    span = study.population.naive_period or ""
    if days := study.unit.steps(*amount_and_unit(span)):
        records = observe_between(records, study, records.observed_from + days, MAX_DAY)
    return attrition.after(f"After a naive period of {study.unit.span(span)}", records)


def _sentence(study: Study) -> str:
    span = study.unit.span(study.population.naive_period or "")
    return f"The first {span} of each period were left out."


STEP = Step(lambda study: study.population.naive_period, _change, _sentence, "observation")
