"""How far the sensitivity analyses move the main findings.

An analysis agrees with the primary one unless a change is beyond chance, so with few events it can
agree and still move an estimate far. The reader is therefore given the size of the move.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, asked_rows
from sccs_core.estimation.status import OK
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.wording import numbers
from sccs_core.wording.names import quoted, window_span
from sccs_core.wording.words import Row

MAX_FOLLOWED = 4


@dataclass(frozen=True)
class Move:
    """A main finding, before and after one analysis that asks the same question."""

    analysis: str
    effect: str
    before: float
    after: float
    limits: str
    """Those of the estimate after the move."""
    is_clear: bool
    """Whether the verdict is that it changes."""
    may_be_chance: bool
    """Whether its own interval, which allows for no other comparison, includes no change."""

    @property
    def size(self) -> float:
        """The change as a share of the primary estimate."""
        return abs(self.after / self.before - 1)

    @property
    def verb(self) -> str:
        return "rose" if self.after > self.before else "fell"


def followed(stored: StoredStudy) -> pd.DataFrame:
    """The primary analysis's findings, or else its clearest estimates."""
    if stored.results["sensitivity"].empty:
        return pd.DataFrame()
    asked = asked_rows(stored.results["estimates"], stored.plan, PRIMARY)
    asked, findings = asked[asked["status"] == OK], stored.selection.rows
    chosen = findings[findings["analysis"] == PRIMARY][EFFECT].merge(asked, on=EFFECT)
    if chosen.empty:
        chosen = asked.sort_values("p", kind="stable").head(MAX_FOLLOWED).sort_index()
    return chosen


def moves(stored: StoredStudy, analyses: Iterable[str] | None = None) -> list[Move]:
    """The moves under these analyses, or else under all, with the largest first."""
    findings, rows = followed(stored), stored.results["sensitivity"]
    if findings.empty:
        return []
    rows = rows[rows["verdict"].isin([AGREES, CHANGES])]
    if analyses is not None:
        rows = rows[rows["analysis"].isin(list(analyses))]
    rows = rows.merge(findings[[*EFFECT, "ri"]], on=EFFECT, suffixes=("", "_primary"))
    every = [
        Move(
            row["analysis"],
            stored.label.effect({**row, "analysis": PRIMARY}),
            row["ri_primary"],
            row["ri"],
            numbers.limits(row["lower"], row["upper"]),
            row["verdict"] == CHANGES,
            row["change_lower"] <= 0 <= row["change_upper"],
        )
        for row in rows.to_dict("records")
        if row["ri"] > 0 and row["ri_primary"] > 0
    ]
    return sorted(every, key=lambda move: -move.size)


def extent(stored: StoredStudy, every: list[Move]) -> str:
    """As in "no main finding moved by more than 4%", or nothing if none could be followed."""
    if not every:
        return ""
    size, is_only = every[0].size, len(followed(stored)) == 1
    if size > stored.study.sensitivity.change:
        if len(every) == 1:
            return f"{'the' if is_only else 'a'} main finding {every[0].verb} by {size:.0%}"
        changes = sorted(move.after / move.before - 1 for move in every)
        lowest, highest = (f"{changes[at]:+.0%}".replace("-", "\u2212") for at in (0, -1))
        return f"the main finding{'' if is_only else 's'} changed by {lowest} to {highest}"
    bound = f"{max(math.ceil(100 * size), 1)}%"
    if is_only:
        return f"the main finding moved by at most {bound}"
    return f"no main finding moved by more than {bound}"


def largest(stored: StoredStudy, every: list[Move]) -> str:
    """The largest move in full, as plain text, if it is more than the study tolerates."""
    if not every or every[0].size <= stored.study.sensitivity.change:
        return ""
    move = every[0]
    chance = " The events are too few to tell whether that is chance." * move.may_be_chance
    return (
        "The largest move of a main finding was under "
        f"{quoted(stored.label('analysis', move.analysis))}, where "
        f"the relative incidence for {move.effect} {move.verb} from "
        f"{numbers.ratio(move.before)} to {numbers.ratio(move.after)} ({move.limits}).{chance}"
    )


def other_days(stored: StoredStudy, row: Row) -> str:
    """The days of a window that an analysis has moved, or else nothing."""
    studies = (stored.label.plan.get(name, stored.study) for name in (PRIMARY, row["analysis"]))
    usual, moved = (
        exposure and exposure.windows_of(row["event_type"]).get(row["window"])
        for exposure in (study.exposures.get(row["exposure"]) for study in studies)
    )
    return window_span(moved, stored.study.unit) if usual and moved and moved != usual else ""
