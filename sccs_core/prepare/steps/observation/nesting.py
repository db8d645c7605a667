"""`nesting_cohort`: people are observed only while they are in a cohort."""

from sccs_core.arrays import join_spans, matching
from sccs_core.prepare.step import Attrition, Records, Step, Study, split_periods
from sccs_core.study.cdm import COHORT


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    cohort, entries = study.population.nesting_cohort, records.recorded_eras[COHORT]
    entries = entries[entries.id == cohort]
    person, first, last = join_spans(entries.person, entries.first_day, entries.last_day, gap=-1)
    period, entry = matching(person, records.periods.person)
    records = split_periods(records, study, period, first[entry], last[entry])
    attrition.after(f"Within the cohort {cohort}", records)
    attrition.note("Overlapping entries of that cohort joined", len(entries) - len(person))
    return records


def _sentence(study: Study) -> str:
    return f"Only time in the cohort {study.population.nesting_cohort} was studied."


STEP = Step(lambda study: study.population.nesting_cohort, _change, _sentence, "observation")
