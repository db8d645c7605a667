"""The items of the checklist, in words."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Item:
    question: str
    """Phrased so that `met` means yes."""
    anchor: str
    """The part of the report that holds the evidence."""
    concern: str = "A check raised a concern"
    """What a concern means, for page one."""
    heading: str = ""
    """The heading at the anchor, for an item that only diagnostics answer."""


ITEMS = {
    "A1": Item(
        "Events neither delay nor hasten exposure",
        "before-exposure",
        "Events may delay or hasten exposure",
        "Events just before exposure",
    ),
    "A2": Item(
        "Events do not rule out later exposure",
        "later-exposure",
        "Events may rule out later exposure",
        "Exposures after events",
    ),
    "A3": Item(
        "Events do not cut observation short",
        "observation-end",
        "Events may cut observation short",
        "The end of observation",
    ),
    "A4": Item(
        "Observation is not cut at the event",
        "last-day",
        "Observation often ends on the day of the event",
        "Observation that ends on the event",
    ),
    "A5": Item(
        "Recurrences are independent",
        "recurrences",
        "Recurrences are not independent",
        "Gaps between recurrences",
    ),
    "A6": Item("A unique or first event is rare", "rarity", "The event is not rare", "Rarity"),
    "A7": Item(
        "Age, season and calendar time are modelled well enough",
        "stability",
        "The model does not follow the rate through time",
        "Age, season and calendar time",
    ),
    "A8": Item(
        "The risk is constant within each window",
        "window-shape",
        "The risk is not constant within a window",
        "The risk within each window",
    ),
    "R1": Item("Cases and exposures were found independently, by stated means", "population"),
    "R2": Item("The study's purpose is stated", "design"),
    "R3": Item("The observation periods can be rebuilt", "methods"),
    "R4": Item("The windows and day 0 are defined, and the choice is explained", "design"),
    "R5": Item(
        "The day of exposure has its own window, or needs none",
        "day-0",
        "The day of exposure is unlike the rest",
        "The day of exposure",
    ),
    "R6": Item(
        "Dates are exact", "heaping", "Dates are heaped on the 1st or the 15th", "Heaped dates"
    ),
    "R7": Item("Confounders that vary over time are modelled or discussed", "assumptions"),
    "R8": Item(
        "Doses have their own effects, or need none",
        "doses",
        "The effect differs between doses, which the primary analysis pools",
    ),
    "R9": Item("Effect modification by fixed covariates is tested", "multiplicity"),
    "R10": Item("Inclusions and exclusions are counted", "population", "The counts do not add up"),
    "R11": Item("Events and person-time are given for every window", "population"),
    "R12": Item(
        "The study has enough events",
        "power",
        "A window has too little information",
        "Power and influential cases",
    ),
    "R13": Item("The model is conditional, and the software is named", "provenance"),
    "R14": Item(
        "Planned analyses are told from later ones, and all are reported",
        "amendments",
        "Estimates may have been seen before the plan was fixed",
    ),
    "R15": Item("The absolute risk is given", "absolute-risk"),
    "R16": Item("Other designs on the same data are reported", "sensitivity"),
}
