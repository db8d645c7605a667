"""The two event-dependent models, fitted by us and by R's SCCS package.

The calls are the vaccine design, and the reference cases in the folder that SCCS_SHARED names. R is
timed in the same run where it has the package.

Usage: python benchmarks/event_dependent.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
import warnings

from peers import reference_cases
from r_sccs import beside_r
from vaccine_design import AGE_CUTS, simulate

from sccs_core import SccsWarning

VACCINE = {
    "function": "eventdepenexp",
    "args": {
        "indiv": "case",
        "astart": "start",
        "aend": "end",
        "aevent": "event",
        "adrug": ["dose1", "dose2"],
        "aedrug": ["dose1 + 27", "dose2 + 27"],
        "expogrp": [0, 7, 14],
        "agegrp": AGE_CUTS,
        "dataformat": "multi",
    },
    "tolerance": {"coef": 1e-4},
}


def main() -> int:
    warnings.simplefilter("ignore", SccsWarning)
    vaccine = ("vaccine design, 2,000 cases", VACCINE, simulate(2_000))
    exposure = [vaccine, *reference_cases("eventdepenexp-*")]
    observation = list(reference_cases("eventdepenobs-*"))
    verdicts = [
        beside_r("Event-dependent exposure", exposure, target=20),
        beside_r("Event-dependent observation, 13 starts against R's one", observation, target=1),
    ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
