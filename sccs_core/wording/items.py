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
    departure: str = "A check found a departure"
    """What the data show where they depart from it, and cannot tell by how much."""
    bias: str = "can bias the estimates"
    """What a failure does to the estimates. It follows the concern and the word "which"."""
    if_failed: str = ""
    """The same in a few words, for the table of assumptions."""
    by_side: tuple[str, ...] = ()
    """Whole sentences for a rate that is too low and one that is too high, if they differ.

    An empty one leaves the usual sentence.
    """
    cure: str = ""
    """What to say where no sensitivity analysis is a remedy."""
    remedy: str = "addressed this"
    """What its sensitivity analyses did. It follows the words "two sensitivity analyses"."""
    passed: str = ""
    """What its checks showed if it is met. It follows the words "the other checks found"."""


ITEMS = {
    "A1": Item(
        "Events neither delay nor hasten exposure",
        "before-exposure",
        "Events may delay or hasten exposure",
        "Events just before exposure",
        departure="The rate just before exposure differs from the baseline",
        bias="can overstate the effect if events delay exposure, and understate it if they "
        "hasten it",
        if_failed="Estimates too high if events delay exposure, too low if they hasten it",
        by_side=(
            "Fewer events than expected fell just before exposure. If events delay exposure, and "
            "no window allows for all of that delay, the effect is overstated.",
            "More events than expected fell just before exposure. If events prompt exposure, and "
            "no window allows for all of that, the effect is understated. If one illness leads to "
            "both, it is overstated.",
        ),
        remedy="added or varied a pre-exposure window",
    ),
    "A2": Item(
        "Events do not rule out later exposure",
        "later-exposure",
        "Events may rule out later exposure",
        "Exposures after events",
        departure="Fewer events than expected were followed by an exposure",
        bias="would overstate the effect",
        if_failed="Estimates too high",
        remedy="allowed for events that rule out exposure",
        passed="no shortage of events before exposure",
    ),
    "A3": Item(
        "Events do not cut observation short",
        "observation-end",
        "Events may cut observation short, as by death",
        "The end of observation",
        departure="The rate near the end of observation is not as the model expects",
        bias="can bias the estimates in either direction",
        if_failed="Bias either way",
        by_side=(
            "Fewer events than expected fell near the end of observation. That points to a change "
            "over time that the model misses, which can bias the estimates in either direction.",
            "",
        ),
        remedy="allowed for an early end of observation",
    ),
    "A4": Item(
        "Observation is not cut at the event",
        "last-day",
        "Observation often ends on the day of the event",
        "Observation that ends on the event",
        departure="More events than expected fall on the last day of observation",
        bias="can bias the estimates in either direction",
        if_failed="Bias either way",
        cure="It takes an extract that runs to the planned end.",
    ),
    "A5": Item(
        "Recurrences are independent",
        "recurrences",
        "Recurrences are not independent",
        "Gaps between recurrences",
        departure="Events follow each other more closely than expected",
        bias="makes the confidence intervals too narrow",
        if_failed="Intervals too narrow",
        remedy="allowed for clusters of events",
    ),
    "A6": Item(
        "A unique or first event is rare",
        "rarity",
        "The event is not rare",
        "Rarity",
        departure="The event may not be rare",
        bias="can bias the estimates in either direction",
        if_failed="Bias either way",
        cure="There is none within this design.",
    ),
    "A7": Item(
        "Age, season and calendar time are modelled well enough",
        "stability",
        "The model does not follow the rate through time",
        "Age, season and calendar time",
        departure="The rate may change over time in ways that the model misses",
        bias="can bias the estimates in either direction",
        if_failed="Bias either way",
        remedy="modelled time in other ways",
    ),
    "A8": Item(
        "The risk is constant within each window",
        "window-shape",
        "The risk is not constant within a window",
        "The risk within each window",
        departure="The risk may vary within a window",
        bias="means that its estimate understates the peak",
        if_failed="The peak is understated",
        remedy="varied the windows or their shape",
    ),
    "R1": Item("Cases and exposures were found independently, by stated means", "population"),
    "R2": Item("The study's purpose is stated", "design"),
    "R3": Item("The observation periods can be rebuilt", "data-and-analysis"),
    "R4": Item("The windows and day 0 are defined, and the choice is explained", "design"),
    "R5": Item(
        "The day of exposure has its own window, or needs none",
        "day-0",
        "The day of exposure is unlike the rest",
        "The day of exposure",
        departure="The rate on the day of exposure differs from that of the days around it",
        bias="distorts the estimate of any window that includes that day",
        if_failed="Bias either way",
        remedy="set that day apart",
        passed="no need for a further window on the day of exposure",
    ),
    "R6": Item(
        "Dates are exact",
        "heaping",
        "Dates are heaped on the 1st or the 15th",
        "Heaped dates",
        departure="Dates may be heaped on the 1st or the 15th",
        bias="blurs the windows and tends to bring the estimates closer to 1",
        if_failed="Estimates usually closer to 1",
        remedy="drew the inexact dates again",
        passed="no heaping of dates on the 1st or the 15th",
    ),
    "R7": Item("Confounders that vary over time are modelled or discussed", "assumptions"),
    "R8": Item(
        "Doses have their own effects, or need none",
        "assumptions",
        "The primary analysis pools doses whose effects differ",
        bias="hides a higher risk after some doses",
        if_failed="One dose's risk is hidden",
        remedy="estimated each dose apart",
    ),
    "R9": Item("Effect modification by fixed covariates is tested", "multiplicity"),
    "R10": Item("Inclusions and exclusions are counted", "attrition", "The counts do not add up"),
    "R11": Item("Events and person-time are given for every window", "counts"),
    "R12": Item(
        "The study has enough events",
        "power",
        "A window has too little information",
        "Power and influential cases",
        departure="A window may have too little information",
        bias="makes its estimate imprecise, and can bias it",
        if_failed="Estimates imprecise, and possibly biased",
        remedy="corrected for small samples",
        passed="enough events to detect a relative incidence of {detectable} in each risk window",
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
