"""`while_in_use`: only the calendar time in which anyone in the data had an exposure."""

from sccs_core.prepare.step import Attrition, Records, Step, Study, observe_between
from sccs_core.wording.names import named


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    first, last = (day - records.periods.origin for day in records.in_use)
    step = f"While {study.population.while_in_use} was in use"
    return attrition.after(step, observe_between(records, study, first, last))


def _sentence(study: Study) -> str:
    name = named(study, "exposure", study.population.while_in_use or "")
    source = "database" if study.data.database else "extract"
    return f"Only the time between the {source}'s first and last day of {name} was kept."


STEP = Step(lambda study: study.population.while_in_use, _change, _sentence, "observation")
