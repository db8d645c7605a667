"""What a diagnostic yields: its rows, and the counts behind its figure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sccs_core.arrays import Floats, Ints
from sccs_core.diagnostics.answers import CONCERN, MET, NOT_ASSESSED, TAIL, Rule
from sccs_core.estimation.status import REASONS
from sccs_core.models.conditional.fit import Estimate
from sccs_core.study.sections.diagnostics import Excess, Ranges
from sccs_core.study.units import TimeUnit


@dataclass(frozen=True)
class Finding:
    """A row of `diagnostics.csv`. It is not assessed until one of its methods has judged it."""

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

    def judge_interval(self, rule: Rule, value: float, lower: float, upper: float) -> "Finding":
        """Judge a value by its 95% interval."""
        answer, reason = rule.answer(lower, upper)
        numbers = value, lower, upper, self.observed, self.expected, *rule.tolerated, *rule.wider
        return Finding(self.exposure, self.subject, answer, reason, *numbers)

    def judge_ratio(self, rule: Rule, estimate: Estimate, unknown: str = "") -> "Finding":
        """Judge an estimate of a log ratio.

        `unknown` is the reason to give if the data cannot tell it from the model's other terms.
        """
        if math.isnan(estimate.lower):
            aliased = unknown if estimate.status == "aliased" else ""
            return replace(self, reason=aliased or REASONS[estimate.status])
        with np.errstate(over="ignore"):
            ratios = np.exp([estimate.value, estimate.lower, estimate.upper])
        return self.judge_interval(rule, *ratios)

    def judge_excess(self, rule: Rule, observed: float, expected: float, total: float) -> "Finding":
        """Judge the observed count less the expected one, as a share of `total`.

        The interval is the exact one for the observed share.
        """
        others = total - observed
        low = scipy.special.betaincinv(observed, others + 1, TAIL) if observed else 0
        high = scipy.special.betaincinv(observed + 1, others, 1 - TAIL) if others > 0 else 1
        shares = np.array([observed / total, low, high]) - expected / total
        return replace(self, observed=observed, expected=expected).judge_interval(rule, *shares)

    def judge_value(
        self, value: float, minimum: float = -math.inf, maximum: float = math.inf
    ) -> "Finding":
        """Judge a value that has no interval against a threshold."""
        answer = MET if minimum <= value <= maximum else CONCERN
        return replace(
            self, value=value, answer=answer, tolerated_min=minimum, tolerated_max=maximum
        )


_BIN_COLUMNS = ("series", "first", "last", "observed", "expected")


@dataclass(frozen=True)
class Bins:
    """Rows of `diagnostic_counts.csv`. Bin i runs from `edges[i]` to before `edges[i + 1]`."""

    series: str
    edges: Ints
    observed: Floats
    expected: Floats

    def rows(self) -> Iterator[dict[str, object]]:
        columns = self.edges[:-1], self.edges[1:] - 1, self.observed, self.expected
        for row in zip(*(column.tolist() for column in columns), strict=True):
            yield dict(zip(_BIN_COLUMNS, (self.series, *row), strict=True))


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
    """The rule for a ratio that should be 1."""
    return Rule(1, ranges.tolerated, ranges.wider)


def excess_rule(limits: Excess, null: float = 0) -> Rule:
    """The rule for a value that is a fault only if it is too high."""
    return Rule(null, (-math.inf, limits.tolerated), (-math.inf, limits.wider))


def even_edges(first: int, last: int, max_bins: int, unit: TimeUnit, through: int = 0) -> Ints:
    """Bins of one round width that cover the days, with an edge at `through`."""
    needed = (last - first + 1) / max_bins
    widths, year = map(unit.about, (1, 2, 7, 14, 30, 61, 91, 183)), unit.about(365)
    width = next((steps for steps in widths if steps >= needed), year * math.ceil(needed / year))
    return through + width * np.arange((first - through) // width, (last - through) // width + 2)
