"""`sample`: a random sample of the cases."""

from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.text import counted


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    size = study.population.sample or 0
    step = f"A random sample of at most {counted(size, 'case')}"
    return attrition.after(step, records.sample(size, study.seed, of_strata=True))


def _sentence(study: Study) -> str:
    cases = counted(study.population.sample or 0, "case")
    return f"A random sample of at most {cases} was kept (seed {study.seed})."


STEP = Step(lambda study: study.population.sample, _change, _sentence)
