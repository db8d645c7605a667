"""Cases, events and person-time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.model_design import Pattern
from sccs_core.estimation.effects import Scope, scopes
from sccs_core.study.sections.exposure import INTERACTION


def totals(cells: Cells, pattern: Pattern) -> dict[str, int]:
    chosen = cells.where(pattern)
    events, days = cells.totals
    return {"events": int(events[chosen].sum()), "person_days": int(days[chosen].sum())}


def count(cells: Cells, pattern: Pattern) -> dict[str, int]:
    """`cases` are the people who spend time in the pattern, wherever their events fall."""
    people = cells.person[cells.strata_in(cells.where(pattern))]
    return {"cases": int(np.count_nonzero(np.bincount(people))), **totals(cells, pattern)}


def every_scope(data: AnalysisData) -> Iterator[Scope]:
    if data.study.typed:
        yield from scopes(data, by_type=True)
    yield from scopes(data, by_type=False)


def case_counts(data: AnalysisData) -> pd.DataFrame:
    return pd.DataFrame(
        {"event_type": scope.label, **count(data.cells, scope.pattern)}
        for scope in every_scope(data)
    )


def window_counts(data: AnalysisData) -> pd.DataFrame:
    return pd.DataFrame(
        effect.labels() | count(data.cells, effect.pattern)
        for scope in every_scope(data)
        for effect in scope.exposure_effects(with_baselines=True)
        if effect.kind != INTERACTION
    )
