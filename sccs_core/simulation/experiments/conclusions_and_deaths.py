"""How often the costly remedies for deaths change the conclusion of a small, sound study."""

from sccs_core.simulation.experiments.changed_conclusions import sound_setting
from sccs_core.simulation.experiments.definition import Experiment
from sccs_core.simulation.experiments.vaccine_cases import Design

EXPERIMENT = Experiment(
    title="When the conclusion changes, with deaths",
    description=(
        "This is the design of the experiment changed-conclusions, in which 20% of people also "
        "die, whatever their events. That adds the event-dependent observation model, which takes "
        "long to fit, and whose standard errors ignore the doubt about its weights."
    ),
    settings=[sound_setting("Sound, 100 cases, RI 1", Design(100, 1, deaths=0.2))],
)
