"""`exclude_deaths_within`: a person who died soon after an event is left out altogether."""

import numpy as np

from sccs_core.prepare.step import Step
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.records import Records
from sccs_core.study.schema import Study
from sccs_core.text import counted


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    days = study.population.exclude_deaths_within or 0
    events, person = records.events, records.periods.person
    soon = records.early_ends.death[events.period] - events.day <= days
    others = np.flatnonzero(~np.isin(person, person[events.period[soon]]))
    fate = "died" if study.data.columns.death else "ended early"
    step = f"Without those who {fate} within {counted(days, 'day')} of an event"
    return attrition.after(step, records.take(others))


def _sentence(study: Study) -> str:
    days = counted(study.population.exclude_deaths_within or 0, "day")
    return f"Those who died within {days} of an event were left out."


STEP = Step(lambda study: study.population.exclude_deaths_within is not None, _change, _sentence)
