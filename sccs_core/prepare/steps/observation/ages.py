"""`min_age` and `max_age`: the ages that are studied."""

from sccs_core.prepare.step import (
    Attrition,
    Records,
    Step,
    Study,
    from_and_to,
    limited_to,
    observe_between,
)


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    population = study.population
    records = observe_between(records, study, *records.clock.age_limits(population))
    step = f"Within the ages{from_and_to(population.min_age, population.max_age)}"
    return attrition.after(step, records)


def _sentence(study: Study) -> str:
    limits = (study.population.min_age, study.population.max_age)
    return limited_to(*(age and f"the age of {age}" for age in limits))


STEP = Step(
    lambda study: study.population.min_age or study.population.max_age,
    _change,
    _sentence,
    "period",
)
