"""`exclude_deaths_within`: a person who died soon after an event is left out altogether."""

from sccs_core.prepare.step import Attrition, Records, Step, Study


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    days = study.population.exclude_deaths_within or 0
    events = records.events
    soon = records.early_ends.death[events.period] - events.day <= days
    fate = "died" if study.data.columns.death else "ended early"
    step = f"Without those who {fate} within {study.unit.length(days)} of an event"
    return attrition.after(step, records.without_people_of(events[soon]))


def _sentence(study: Study) -> str:
    days = study.unit.length(study.population.exclude_deaths_within or 0)
    return f"Those who died within {days} of an event were left out."


STEP = Step(lambda study: study.population.exclude_deaths_within is not None, _change, _sentence)
