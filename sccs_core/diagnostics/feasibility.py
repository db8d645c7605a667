"""What a study can detect. Nothing here depends on when the events fell within observation."""

import numpy as np
import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.effects import every_scope
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.study.sections.diagnostics import Diagnostics


def feasibility(data: AnalysisData, limits: Diagnostics) -> pd.DataFrame:
    """For each risk window, the events expected under no effect and the detectable ratio.

    Both take the rate to be constant over each case's time. A case who is never or always in the
    window says nothing about it, and is in none of its figures. `always_exposed` counts the latter.
    """
    cells, rows = data.cells, []
    days, events = cells.days.sum(axis=1), cells.events.sum(axis=1)
    alpha = 1 - data.study.inference.level
    for scope in every_scope(data):
        for effect in scope.exposure_effects():
            if effect.kind != "risk":
                continue
            days_in_window = cells.days @ cells.where(effect.pattern).astype(float)
            share = days_in_window / days
            informative = (share > 0) & (share < 1)
            total, expected = events[informative].sum(), (events * share)[informative].sum()
            rows.append(
                effect.labels()
                | {
                    "cases": len(np.unique(cells.person[informative])),
                    "person_days": int(days_in_window[informative].sum()),
                    "always_exposed": len(np.unique(cells.person[share == 1])),
                    "expected_events": expected,
                    "detectable": minimum_detectable_ratio(
                        total, expected / (total or 1), alpha, method=limits.power_method
                    ),
                }
            )
    return pd.DataFrame(rows)
