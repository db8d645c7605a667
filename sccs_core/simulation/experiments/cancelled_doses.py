"""How often item A2 is met, in studies in which events cancel doses and in sound ones."""

from functools import partial

import numpy as np

from sccs_core.diagnostics.answers import CONCERN, MET
from sccs_core.simulation import route
from sccs_core.simulation.experiments.changed_conclusions import CANCELLED
from sccs_core.simulation.experiments.definition import Experiment, Rate, Setting
from sccs_core.simulation.experiments.vaccine_cases import Design


def _replicate(rng: np.random.Generator, design: Design, **settings: object) -> dict[str, float]:
    answer = route.answer(design.study(**settings), design.frames(rng), ["A2"])["A2"]
    return {"Met": answer == MET, "Concern": answer == CONCERN}


_PLANTED = [Rate("Met", maximum=0.05), Rate("Concern")]
_SOUND = [Rate("Met"), Rate("Concern", maximum=0.05)]
_LATE = Design(300, 2, dose_days=(180, 364), age_rates=(1, 1, 1, 1), cancelled=0.23)

EXPERIMENT = Experiment(
    title="Item A2",
    description=(
        "One dose doubles the rate for 28 days, and the author states that no event rules it out. "
        "Where events do cancel doses, the log estimate has a bias of 0.2. Late doses are due in "
        "the second half of the year, and there the rate does not change with age."
    ),
    settings=[
        Setting(
            "Cancelled doses, 300 cases",
            partial(_replicate, design=Design(300, 2, cancelled=CANCELLED)),
            _PLANTED,
        ),
        Setting(
            "Cancelled late doses, 300 cases", partial(_replicate, design=_LATE, age=None), _PLANTED
        ),
        Setting("Sound, 300 cases", partial(_replicate, design=Design(300, 2)), _SOUND),
    ],
)
