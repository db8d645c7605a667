"""`exclude_last_days_of_life`: the day of death and the days before it go, with their events.

Every life loses that stretch, wherever its events fell, so an event could have been counted on each
day that stays.
"""

from sccs_core.prepare.step import Attrition, Records, Step, Study, remaining_cases
from sccs_core.sources.series import MAX_DAY


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    days = study.population.exclude_last_days_of_life or 0
    records = records.between(-MAX_DAY, records.early_ends.death - days - 1)
    fate = "death" if study.data.columns.death else "an early end"
    step = f"Without the {study.unit.length(days)} before {fate}"
    return attrition.after(step, remaining_cases(records, study))


def _sentence(study: Study) -> str:
    days, knows_deaths = study.population.exclude_last_days_of_life, study.data.columns.death
    day = "day of each death" if knows_deaths else "last day of each period that ended early"
    stretch = f" and the {study.unit.length(days)} before it were" if days else " was"
    return f"The {study.unit.words(day)}{stretch} left out, with any events."


STEP = Step(
    lambda study: study.population.exclude_last_days_of_life is not None,
    _change,
    _sentence,
    "observation",
)
