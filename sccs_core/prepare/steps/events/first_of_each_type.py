"""For a method that takes only each person's first event of a type."""

from dataclasses import replace

import numpy as np

from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.records import UNKNOWN_TYPE


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    events, first = records.first_of_each_type().events, records.first_events_on_record()
    person = records.periods.person[events.period]
    # An event of unknown type may be of any type.
    earliest = np.minimum(first[person, events.type], first[person, UNKNOWN_TYPE])
    records = replace(records, events=events[events.day <= earliest])
    return attrition.after("First event of each type", records)


def _sentence(study: Study) -> str:
    return f"A person's later events{' of the same type' if study.typed else ''} were left out."


STEP = Step(lambda study: study.method.contract.stops_at_first_event, _change, _sentence, "events")
