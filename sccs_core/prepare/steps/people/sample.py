"""`sample`: a random sample of the cases."""

import numpy as np

from sccs_core.arrays import run_starts
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.text import counted, natural_order


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    size = study.population.sample or 0
    periods = records.periods if study.data.database else records.cases().periods
    first_periods = periods[run_starts(periods.stratum)]
    strata = first_periods.stratum
    if not study.data.database:
        # In the order of their identifiers, as a database has them, whatever that of the rows.
        keys = [natural_order(str(name)) for name in records.identifiers[first_periods.person]]
        strata = strata[sorted(range(len(keys)), key=keys.__getitem__)]
    chosen = np.random.default_rng(study.seed % 2**64).permutation(strata)[:size]
    step = f"A random sample of at most {counted(size, 'case')}"
    return attrition.after(step, records.keep(np.isin(records.periods.stratum, chosen)))


def _sentence(study: Study) -> str:
    cases = counted(study.population.sample or 0, "case")
    return f"A random sample of at most {cases} was kept (seed {study.seed})."


STEP = Step(lambda study: study.population.sample, _change, _sentence)
