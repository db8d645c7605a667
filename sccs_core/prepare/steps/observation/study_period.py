"""`study_start`, `study_end` and `study_periods`: the calendar time that is studied."""

import numpy as np

from sccs_core.prepare.step import (
    Attrition,
    Records,
    Step,
    Study,
    from_and_to,
    limited_to,
    split_periods,
)
from sccs_core.text import listed
from sccs_core.wording.names import day_words


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    spans = np.array(records.clock.calendar_spans(study.population))
    period, span = np.divmod(np.arange(len(records.periods) * len(spans)), len(spans))
    step = "Within the study periods" if len(spans) > 1 else "Within the study period"
    step += "" if study.data.database else _dates(study)
    return attrition.after(step, split_periods(records, study, period, *spans[span].T))


def _sentence(study: Study) -> str:
    population = study.population
    first, last = (
        None if day is None else day_words(day, study.unit)
        for day in (population.study_start, population.study_end)
    )
    sentences = []
    if first and last:
        sentences.append(f"The study period ran from {first} to {last}.")
    elif first or last:
        sentences.append(limited_to(first, last))
    if spans := [
        "from {} to {}".format(*(day_words(day, study.unit) for day in period))
        for period in population.study_periods
    ]:
        sentences.append(f"Only the time {listed(spans)} was studied.")
    return " ".join(sentences)


def _dates(study: Study) -> str:
    return from_and_to(study.population.study_start, study.population.study_end)


STEP = Step(
    lambda study: study.population.study_periods or _dates(study), _change, _sentence, "period"
)
