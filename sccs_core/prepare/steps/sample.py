"""`sample`: a random sample of the cases."""

import numpy as np

from sccs_core.prepare.step import Step
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.records import Records
from sccs_core.study.schema import Study
from sccs_core.text import counted


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    size, stratum = study.population.sample or 0, records.periods.stratum
    chosen = np.random.default_rng(study.seed % 2**64).permutation(np.unique(stratum))[:size]
    step = f"A random sample of at most {counted(size, 'case')}"
    return attrition.after(step, records.take(np.flatnonzero(np.isin(stratum, chosen))))


def _sentence(study: Study) -> str:
    cases = counted(study.population.sample or 0, "case")
    return f"A random sample of at most {cases} was kept (seed {study.seed})."


STEP = Step(lambda study: study.population.sample, _change, _sentence)
