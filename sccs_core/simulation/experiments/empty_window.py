"""The coverage of intervals in studies that often have no event in the window, or none outside."""

from functools import partial

from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import ExactSetting, Experiment, Rate

DAYS = 365


def _figures(cases: int, window_days: int) -> dict[str, float]:
    share = window_days / DAYS
    return {
        "All events on one side": share**cases + (1 - share) ** cases,
        "Wald coverage": one_window.coverage(cases, share, ri=1),
        "Profile coverage": one_window.coverage(cases, share, ri=1, profile=True),
    }


EXPERIMENT = Experiment(
    title="Empty windows",
    description=(
        "Each case is observed for 365 days and has one event and one risk window. The true "
        "relative incidence is 1. Where all events fall on one side, the interval has one finite "
        "limit. The coverage is summed over every count of events in the window."
    ),
    settings=[
        ExactSetting(
            f"{cases} cases, {window_days}-day window",
            partial(_figures, cases, window_days),
            [
                Rate("All events on one side"),
                Rate("Wald coverage", minimum=0.94),
                Rate("Profile coverage", minimum=0.94),
            ],
        )
        for cases, window_days in ((50, 14), (75, 14), (50, 351))
    ],
)
