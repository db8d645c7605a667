"""`while_in_use`: only the calendar time in which anyone in the database had an exposure."""

from sccs_core.prepare.step import Attrition, Records, Step, Study, observe_between


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    first, last = (day - records.periods.origin for day in records.in_use)
    step = f"While {study.population.while_in_use} was in use"
    return attrition.after(step, observe_between(records, study, first, last))


def _sentence(study: Study) -> str:
    name = study.population.while_in_use
    return f"Only the time between the database's first and last day of {name} was kept."


STEP = Step(lambda study: study.population.while_in_use, _change, _sentence, "observation")
