"""The answers of the diagnostics and the checklist, and the rule that picks one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

CONCERN, NOT_ASSESSED, NEEDS_AUTHOR = "concern", "not assessed", "needs the author"
MET, NOT_APPLICABLE = "met", "not applicable"
WORST_FIRST = (CONCERN, NOT_ASSESSED, NEEDS_AUTHOR, MET, NOT_APPLICABLE)

Answer = tuple[str, str]
"""One of the answers, and its reason or evidence."""

TOO_WIDE = "The interval is too wide to tell. It needs more events."
DEPARTS = "There is a departure, which may or may not be tolerable. It needs more events to tell."

LEVEL = 0.95
"""The confidence level of the diagnostics' intervals, whatever that of the estimates."""
TAIL = (1 - LEVEL) / 2


def worst(answers: Iterable[str]) -> str:
    return min(answers, key=WORST_FIRST.index, default=NOT_ASSESSED)


@dataclass(frozen=True)
class Rule:
    """Judges an interval. It has three outcomes, so that a lack of evidence never passes."""

    null: float
    """The value where the assumption holds."""
    tolerated: tuple[float, float]
    """The values that do little harm."""
    wider: tuple[float, float]
    """An interval that reaches beyond these values is too imprecise to pass."""

    def answer(self, lower: float, upper: float) -> Answer:
        """The verdict on a check with this interval, and the reason if it is not assessed."""
        if upper < self.tolerated[0] or lower > self.tolerated[1]:
            return CONCERN, ""
        if not (self.wider[0] <= lower and upper <= self.wider[1]):
            return NOT_ASSESSED, TOO_WIDE
        # Where only one side is a fault, the other side is as good as the null.
        low = -math.inf if math.isinf(self.tolerated[1]) else lower
        high = math.inf if math.isinf(self.tolerated[0]) else upper
        inside = self.tolerated[0] <= lower and upper <= self.tolerated[1]
        if inside or low <= self.null <= high:
            return MET, ""
        return NOT_ASSESSED, DEPARTS
