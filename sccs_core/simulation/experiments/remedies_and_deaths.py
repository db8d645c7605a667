"""The bias of the remedies for A2 where deaths follow events, the dose, or both."""

from functools import partial

from sccs_core.simulation.experiments.definition import Experiment, Mean, Setting
from sccs_core.simulation.experiments.remedy_bias import MAX_BIAS, log_biases
from sccs_core.simulation.experiments.vaccine_cases import Design
from sccs_core.study.plan import PRIMARY

_REMEDIES = ("from_exposure", "event_dependent_exposure")


def _setting(name: str, *, is_judged: bool, **deaths: float) -> Setting:
    design = Design(3000, 3, dose_days=(0, 240), **deaths)  # type: ignore[arg-type]
    limits = (-MAX_BIAS, MAX_BIAS) if is_judged else ()
    measures = [Mean(PRIMARY), *(Mean(remedy, *limits) for remedy in _REMEDIES)]
    return Setting(name, partial(log_biases, design=design, names=_REMEDIES), measures)


EXPERIMENT = Experiment(
    title="The remedies for A2 and deaths",
    description=(
        "The studies have 3,000 cases, and one dose triples the rate for 28 days. Either 20% of "
        "people die within 120 days of their dose, whatever their events, or 30% of first events "
        "cause death, on average a month later, or both. A figure is the log bias of that "
        "analysis. Where both happen, the data cannot tell which deaths an event caused."
    ),
    settings=[
        _setting("Deaths after the dose", is_judged=True, deaths_after_dose=0.2),
        _setting("Fatal events", is_judged=True, fatal=0.3),
        _setting("Both", is_judged=False, deaths_after_dose=0.2, fatal=0.3),
    ],
)
