"""`from_first`, or a method that asks for it: observation starts with the first exposure."""

import numpy as np

from sccs_core.prepare.step import Step
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.records import Records
from sccs_core.sources.series import MAX_DAY
from sccs_core.study.schema import Study


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    name = study.observed_from or ""
    episodes, stratum = records.exposures[name], records.periods.stratum
    first = np.full(stratum.max(initial=0) + 1, MAX_DAY)
    np.minimum.at(first, stratum[episodes.period], episodes.start)
    step = f"From the first exposure to {name}"
    return attrition.after(step, records.between(first[stratum], MAX_DAY))


def _sentence(study: Study) -> str:
    of_pair = study.pairs and study.method.contract.starts_at_exposure
    exposure = "of the pair" if of_pair else f"to {study.observed_from}"
    return f"Observation started no earlier than the first exposure {exposure}."


STEP = Step(lambda study: study.observed_from, _change, _sentence, "observation")
