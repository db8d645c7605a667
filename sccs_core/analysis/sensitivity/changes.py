"""How far an analysis moves each primary estimate, with the standard error of that change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.sensitivity.matching import matches
from sccs_core.arrays import Floats, Ints
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.status import OK
from sccs_core.methods.solvers.solution import Solution
from sccs_core.results.withholding import EFFECT
from sccs_core.study.sections.exposure import QUANTITY

ASKED_KINDS = ["risk", QUANTITY]


@dataclass(frozen=True)
class _Estimate:
    effect: Effect
    solution: Solution
    people: int
    log_ri: float
    se: float

    def influence(self) -> Floats | None:
        return self.solution.influence(self.effect.contrast(self.solution.design), self.people)


class HeadlineFit:
    """An analysis's headline model, with the estimates that a change is measured in."""

    def __init__(self, data: AnalysisData, model: FittedModel | None = None) -> None:
        self.data, self.model = data, model or FittedModel(data, data.study.headline_model)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The names of the risk windows' effects, each with its estimate if it has a finite one."""
        rows, people = [], len(self.data.series.identifiers)
        for part in self.model.parts:
            solution = part.solution
            for effect in part.effects:
                if effect.kind not in ASKED_KINDS:
                    continue
                row: dict[str, Any] = {**effect.labels(), "estimate": None}
                contrast = effect.contrast(solution.design)
                if solution.fit and contrast.any():
                    estimate = solution.fit.estimate(contrast)
                    if estimate.status == OK:
                        row["estimate"] = _Estimate(
                            effect, solution, people, estimate.value, estimate.se
                        )
                rows.append(row)
        return rows


def changes(primary: HeadlineFit, analysis: HeadlineFit) -> Iterator[dict[str, object]]:
    """A row for each finite estimate that asks what a primary one asks."""
    places = _places(primary.data.series.identifiers, analysis.data.series.identifiers)
    for primary_row in primary.rows:
        for match in matches(primary_row, analysis.rows, primary.data.study, analysis.data.study):
            before, after = primary_row["estimate"], match.row["estimate"]
            if match.asks_the_same and before and after:
                yield {key: primary_row[key] for key in EFFECT} | {
                    "part": match.part,
                    "log_change": after.log_ri - before.log_ri,
                    "se": _standard_error(before, after, places),
                }


def _standard_error(before: _Estimate, after: _Estimate, places: Ints) -> float:
    """The two fits share their cases, so most of each person's influence on them cancels."""
    on_before, on_after = before.influence(), after.influence()
    if on_before is None or on_after is None:
        return math.nan
    difference = np.bincount(places, on_after, len(on_before)).astype(float)
    difference[: len(on_before)] -= on_before
    # The sum misses events that could have set the fits apart and did not occur. In a window of n
    # events, a change of d is worth |d| n events, and so many vary by their square root.
    as_a_count = abs(after.log_ri - before.log_ri) * before.se**2
    return math.sqrt(max(float(difference @ difference), as_a_count))


def _places(primary: np.ndarray, analysis: np.ndarray) -> Ints:
    """The place of each of the analysis's people among the primary ones, or else after them."""
    if np.array_equal(primary, analysis):
        return np.arange(len(primary))
    places = pd.Index(primary).get_indexer(pd.Index(analysis)).astype(np.int64)
    places[places < 0] = len(primary) + np.arange((places < 0).sum())
    return places
