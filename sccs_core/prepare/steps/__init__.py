"""The preparation steps, one a module, and the order in which they are taken."""

from sccs_core.prepare.step import Paragraph, Step
from sccs_core.prepare.steps.events import (
    episode_gap,
    first_events,
    first_of_each_type,
    heaped_dates,
)
from sccs_core.prepare.steps.exposures import counted_episodes, eras
from sccs_core.prepare.steps.observation import (
    ages,
    follow_up,
    from_first,
    last_days_of_life,
    naive_period,
    nesting,
    risk_interval,
    study_period,
    unobserved,
    while_in_use,
)
from sccs_core.prepare.steps.people import bands, early_deaths, exposed_to, sample, subgroup
from sccs_core.sources.records import FILES, OMOP
from sccs_core.study.schema import Study

# Both sources take every step. Three stand twice, because a database follows the order of OHDSI's
# SelfControlledCaseSeries. The order can change the answers as well as the attrition.
STEPS = [
    episode_gap.STEP,
    first_events.STEP.only_for(FILES),
    first_of_each_type.STEP,
    study_period.STEP.only_for(OMOP),
    nesting.STEP,
    sample.STEP,
    eras.STEP,
    first_events.STEP.only_for(OMOP),
    subgroup.STEP.only_for(FILES),
    early_deaths.STEP,
    last_days_of_life.STEP,
    follow_up.STEP,
    heaped_dates.STEP,
    naive_period.STEP,
    study_period.STEP.only_for(FILES),
    ages.STEP,
    subgroup.STEP.only_for(OMOP),
    bands.STEP,
    while_in_use.STEP,
    counted_episodes.STEP,
    from_first.STEP,
    unobserved.STEP,
    risk_interval.STEP,
    exposed_to.STEP,
]


def steps_of(study: Study) -> list[Step]:
    return [step for step in STEPS if step.applies(study)]


def sentences_of(study: Study, paragraph: Paragraph) -> list[str]:
    """The steps' sentences for this paragraph of the methods, in the order of the steps."""
    return [step.sentence(study) for step in steps_of(study) if step.paragraph == paragraph]
