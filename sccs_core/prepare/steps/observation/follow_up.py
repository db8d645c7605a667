"""`follow_up` and `event_deaths_within`: where observation stops at death or censoring."""

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.series import MAX_DAY
from sccs_core.text import listed


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    if study.population.follow_up != "planned":
        last = records.early_ends.day
        return attrition.after("Until death or censoring", records.between(-MAX_DAY, last))
    if (days := study.population.event_deaths_within) is None:
        return records
    step = "Until censoring"
    if study.data.columns.death:
        step += f", or {study.unit.length(days)} before a death that followed no event"
    return attrition.after(step, records.between(-MAX_DAY, _last_days(records, days)))


def _last_days(records: Records, days: int) -> Ints:
    """Run on to the planned end only past a death within `days` of the stratum's first event.

    After any other death no event could have been recorded. An event in the `days` before it
    would have put the case in the first group, so that stretch is left out too.
    """
    periods, events = records.periods, records.events
    death, censor = records.early_ends.death, records.early_ends.censor
    # A record is often closed on the day of death, or some days later, because of that death.
    closed_by_death = (death <= censor) & (censor <= death + days)
    planned_end = np.where(closed_by_death, periods.end, np.minimum(periods.end, censor))
    followed_event = death - periods.first_in_stratum(events.period, events.day) <= days
    return np.where((death < planned_end) & ~followed_event, death - days - 1, planned_end)


def _sentence(study: Study) -> str:
    columns, population = study.data.columns, study.population
    if population.event_deaths_within is not None:
        return _past_event_deaths(study, study.unit.length(population.event_deaths_within))
    named = {"death": columns.death, "censoring": columns.censor}
    ends = listed([end for end, column in named.items() if column], "or")
    if population.follow_up == "planned" and study.data.database:
        return "Observation ran on past death to the database's last day, and stopped at censoring."
    if population.follow_up == "planned":
        return f"Observation ran on past {ends}."
    sentence = f"Observation stopped at {ends}."
    if population.follow_up == "independent":
        sentence += " Such an end was taken to be independent of the event."
    return sentence


def _past_event_deaths(study: Study, days: str) -> str:
    if not study.data.columns.death:
        return "Observation stopped at censoring."
    sentence = (
        f"Observation ran on to its planned end past a death within {days} of the first event. "
        f"The day of any other death and the {days} before it were left out, with all later time."
    )
    if study.data.database:
        sentence += (
            " The planned end was the database's last day. Observation stopped at censoring."
        )
    elif study.data.columns.censor:
        sentence += (
            " Observation stopped at censoring, unless that fell on the day of a death or within "
            f"{days} after it."
        )
    return study.unit.words(sentence)


STEP = Step(
    lambda study: study.data.columns.death or study.data.columns.censor,
    _change,
    _sentence,
    "observation",
)
