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
    blinding: Literal["numbers", "answer", "nothing"] = "answer"
    """What a blinded study shows of it. Only a check that rests on no event's day may show its
    numbers. One that shows its answer gets it with the risk windows' effects conditioned out."""
    small_count_values: Literal["hidden", "of_model", "of_totals", "of_controls"] = "hidden"
    """What its values rest on, by which `small_cells` decides whether they can be shown."""
    small_count_figure: Literal["hidden", "merged", "merged_unless_groups_hidden"] = "hidden"
    """Whether `small_cells` hides its figure, or merges the small bins."""


DIAGNOSTICS = {
    "pre_exposure": Diagnostic("A1", "Rate before exposure", "ratio", small_count_figure="merged"),
    "later_exposure": Diagnostic("A2", "Rate while an exposure is to come", "ratio"),
    "end_probe": Diagnostic("A3", "Rate in the last days of observation", "ratio"),
    "time_to_end": Diagnostic(
        "A3", "Excess events near the end", "share", decides=False, small_count_figure="merged"
    ),
    "ends_at_event": Diagnostic("A4", "Excess events on the last day", "share"),
    "recurrence_gaps": Diagnostic("A5", "Excess short gaps", "share", small_count_figure="merged"),
    "rarity": Diagnostic("A6", "Risk over the study period", "share", blinding="numbers"),
    "stability": Diagnostic(
        "A7",
        "Monthly departure from the model",
        "ratio",
        small_count_values="of_model",
        small_count_figure="merged_unless_groups_hidden",
    ),
    "time_confounding": Diagnostic(
        "A7", "Change in the RI with a term for each month", "ratio", small_count_values="of_model"
    ),
    "window_shape": Diagnostic(
        "A8", "Rate in the most unlike part of the window", "ratio", blinding="nothing"
    ),
    "day_0": Diagnostic("R5", "Rate on day 0 against the model's", "ratio", blinding="nothing"),
    "heaping": Diagnostic("R6", "Excess on the 1st and 15th", "share", small_count_figure="merged"),
    "expected_events": Diagnostic(
        "R12",
        "Events expected under no effect",
        "count",
        blinding="numbers",
        small_count_values="of_totals",
    ),
    "detectable": Diagnostic(
        "R12", "Minimum detectable RI", "ratio", blinding="numbers", small_count_values="of_totals"
    ),
    "influence": Diagnostic(
        "R12", "Largest change from one case", "share", decides=False, blinding="nothing"
    ),
}

# No single model has this one. The negative controls of a study of many pairs give it.
SYSTEMATIC_ERROR = "systematic_error"
OF_PAIRS = DIAGNOSTICS | {
    SYSTEMATIC_ERROR: Diagnostic(
        "R7", "Systematic error", "ratio", blinding="numbers", small_count_values="of_controls"
    )
}


def names_with(**rules: object) -> list[str]:
    """The diagnostics that declare all of these."""
    return [
        name
        for name, diagnostic in OF_PAIRS.items()
        if all(getattr(diagnostic, key) == value for key, value in rules.items())
    ]
