"""`from_first`, or a method that asks for it: observation starts with the first exposure."""

from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.series import MAX_DAY
from sccs_core.wording.names import named


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    name = study.observed_from or ""
    episodes = records.exposures[name]
    first = records.periods.first_in_stratum(episodes.period, episodes.start)
    return attrition.after(f"From the first exposure to {name}", records.between(first, MAX_DAY))


def _sentence(study: Study) -> str:
    of_pair = study.pairs and study.method.contract.starts_at_exposure
    exposure = (
        "of the pair" if of_pair else f"to {named(study, 'exposure', study.observed_from or '')}"
    )
    return f"Observation started no earlier than the first exposure {exposure}."


STEP = Step(lambda study: study.observed_from, _change, _sentence, "observation")
