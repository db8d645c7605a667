"""`events: first`: an event counts only if it is the first on record, observed or not."""

from dataclasses import replace

from sccs_core.prepare.step import Attrition, Records, Step, Study, remaining_cases
from sccs_core.sources.records import source_of


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    if source_of(study).first_event_per_period:
        first = records.first_event_of_period()
    else:
        first = records.first_events_on_record().min(axis=1)[records.periods.person]
    events = records.events
    records = replace(records, events=events[events.day == first[events.period]])
    return attrition.after("First events", remaining_cases(records, study))


def _sentence(study: Study) -> str:
    owner = "observation period" if source_of(study).first_event_per_period else "person"
    kind = " of the pair's outcome" if study.pairs else " of any type"
    return f"Each {owner}'s first event{kind if study.typed else ''} was analysed."


STEP = Step(lambda study: study.events == "first", _change, _sentence, "events")
