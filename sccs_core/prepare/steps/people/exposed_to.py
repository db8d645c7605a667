"""`exposed_to`: only the cases with observed time in a risk window."""

import numpy as np

from sccs_core.prepare.step import Attrition, Records, Step, Study, observed_windows
from sccs_core.text import listed
from sccs_core.wording.names import named


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    names = list(study.population.exposed_to)
    exposed = [
        observed_windows(records, study, name, study.exposures[name].risk_windows)[0]
        for name in names
    ]
    step = f"With time at risk after {listed(names, 'or')}"
    return attrition.after(step, records.strata_holding(np.concatenate(exposed)))


def _sentence(study: Study) -> str:
    names = listed((named(study, "exposure", name) for name in study.population.exposed_to), "or")
    return f"Only cases with time at risk after {names} were included."


STEP = Step(lambda study: study.population.exposed_to, _change, _sentence)
