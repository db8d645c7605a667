"""What a diagnostic yields: its rows, and the counts behind its figure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from sccs_core.arrays import Floats, Ints
from sccs_core.diagnostics.answers import CONCERN, LEVEL, MET, NOT_ASSESSED, Rule
from sccs_core.estimation.status import REASONS
from sccs_core.models.conditional.fit import Estimate
from sccs_core.study.sections.diagnostics import Excess, Ranges


@dataclass(frozen=True)
class Finding:
    """A row of `diagnostics.csv`."""

    exposure: str = ""
    subject: str = ""
    """The window, time scale or kind of date that was checked."""
    answer: str = NOT_ASSESSED
    reason: str = ""
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    observed: float = math.nan
    expected: float = math.nan
    tolerated_min: float = math.nan
    tolerated_max: float = math.nan
    wider_min: float = math.nan
    wider_max: float = math.nan

    def judged(self, rule: Rule, value: float, lower: float, upper: float) -> Self:
        answer, reason = rule.answer(lower, upper)
        ranges = dict(zip(_RANGES, (*rule.tolerated, *rule.wider), strict=True))
        numbers = {"value": value, "lower": lower, "upper": upper} | ranges
        return replace(self, answer=answer, reason=reason, **numbers)  # type: ignore[arg-type]

    def of_ratio(self, rule: Rule, estimate: Estimate, unknown: str = "") -> Self:
        """`unknown` says why the data cannot tell the probe from the model's terms."""
        if math.isnan(estimate.lower):
            aliased = unknown if estimate.status == "aliased" else ""
            return replace(self, reason=aliased or REASONS[estimate.status])
        with np.errstate(over="ignore"):
            return self.judged(rule, *np.exp([estimate.value, estimate.lower, estimate.upper]))

    def of_excess(self, rule: Rule, observed: float, expected: float, total: float) -> Self:
        """The interval is the exact one for the observed share."""
        tail = (1 - LEVEL) / 2
        low = scipy.special.betaincinv(observed, total - observed + 1, tail) if observed else 0
        high = (
            scipy.special.betaincinv(observed + 1, total - observed, 1 - tail)
            if observed < total
            else 1
        )
        shares = np.array([observed / total, low, high]) - expected / total
        return replace(self, observed=observed, expected=expected).judged(rule, *shares)

    def against(self, value: float, least: float = -math.inf, most: float = math.inf) -> Self:
        """For a check with one threshold and no interval."""
        answer = MET if least <= value <= most else CONCERN
        return replace(self, value=value, answer=answer, tolerated_min=least, tolerated_max=most)


_RANGES = ("tolerated_min", "tolerated_max", "wider_min", "wider_max")


@dataclass(frozen=True)
class Bins:
    """Rows of `diagnostic_counts.csv`. Bin i runs from `edges[i]` to before `edges[i + 1]`."""

    series: str
    edges: Ints
    observed: Floats
    expected: Floats

    def rows(self) -> Iterator[dict[str, object]]:
        columns = self.edges[:-1], self.edges[1:] - 1, self.observed, self.expected
        for first, last, observed, expected in zip(*(one.tolist() for one in columns), strict=True):
            counts = {"observed": observed, "expected": expected}
            yield {"series": self.series, "first": first, "last": last} | counts


@dataclass(frozen=True)
class Influence:
    """A row of `influence.csv`, with the case that is not released."""

    exposure: str
    window: str
    rank: int
    change: float
    case_id: object


Output = Iterator[Finding | Bins | Influence]


def ratio_rule(ranges: Ranges) -> Rule:
    return Rule(1, ranges.tolerated, ranges.wider)


def excess_rule(limits: Excess, null: float = 0) -> Rule:
    return Rule(null, (-math.inf, limits.tolerated), (-math.inf, limits.wider))


def even_edges(first: int, last: int, most: int, through: int = 0) -> Ints:
    """Bins of one round width that cover the days, with an edge at `through`."""
    needed = (last - first + 1) / most
    width = next((one for one in (1, 2, 7, 14, 30, 61, 91, 183) if one >= needed), 0)
    width = width or 365 * math.ceil(needed / 365)
    return through + width * np.arange((first - through) // width, (last - through) // width + 2)
