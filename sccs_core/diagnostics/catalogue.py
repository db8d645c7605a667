"""The diagnostics by name, in the order in which they are reported."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Diagnostic:
    item: str
    """Of the checklist."""
    title: str
    scale: Literal["ratio", "share", "count"]
    decides: bool = True
    """Whether its item waits for it to be met. Otherwise it can only raise a concern."""
    needs_effect: bool = False
    """Whether it rests on the estimates of the risk windows. If not, a blinded study gets it from
    a likelihood that has them conditioned out."""


DIAGNOSTICS = {
    "pre_exposure": Diagnostic("A1", "Rate before exposure", "ratio"),
    "later_exposure": Diagnostic("A2", "Rate while an exposure is to come", "ratio"),
    "end_probe": Diagnostic("A3", "Rate in the last days of observation", "ratio"),
    "time_to_end": Diagnostic("A3", "Excess events near the end", "share", decides=False),
    "ends_at_event": Diagnostic("A4", "Excess events on the last day", "share"),
    "recurrence_gaps": Diagnostic("A5", "Excess short gaps", "share"),
    "rarity": Diagnostic("A6", "Risk over the study period", "share"),
    "stability": Diagnostic("A7", "Monthly departure from the model", "ratio"),
    "time_confounding": Diagnostic("A7", "Change in the RI with a term for each month", "ratio"),
    "window_shape": Diagnostic(
        "A8", "Rate in the most unlike part of the window", "ratio", needs_effect=True
    ),
    "day_0": Diagnostic("R5", "Rate on day 0 against the model's", "ratio", needs_effect=True),
    "heaping": Diagnostic("R6", "Excess on the 1st and 15th", "share"),
    "expected_events": Diagnostic("R12", "Events expected under no effect", "count"),
    "detectable": Diagnostic("R12", "Minimum detectable RI", "ratio"),
    "influence": Diagnostic(
        "R12", "Largest change from one case", "share", decides=False, needs_effect=True
    ),
}
NOT_ASSUMED_BY = {
    "event_dependent_exposure": ("A1", "A2"),
    "from_exposure": ("A1", "A2"),
    "event_dependent_observation": ("A3",),
}
"""By method, the items that it does without."""

# No single model has this one. The negative controls of a study of many pairs give it.
SYSTEMATIC_ERROR = "systematic_error"
OF_PAIRS = DIAGNOSTICS | {SYSTEMATIC_ERROR: Diagnostic("R7", "Systematic error", "ratio")}
