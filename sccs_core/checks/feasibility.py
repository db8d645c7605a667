"""What a study can detect. Nothing here depends on when the events fell within observation."""

import pandas as pd

from sccs_core.analysis.counts import count, every_scope
from sccs_core.analysis.formatted import Formatted
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.study.diagnostics_section import Diagnostics


def feasibility(data: Formatted, limits: Diagnostics) -> pd.DataFrame:
    """For each risk window, the events expected under no effect and the detectable ratio.

    Both take the rate to be constant over each case's time.
    """
    cells, rows = data.cells, []
    days, events = cells.days.sum(axis=1), cells.events.sum(axis=1)
    alpha = 1 - data.study.inference.level
    for scope in every_scope(data):
        for effect in scope.exposure_effects():
            if effect.kind != "risk":
                continue
            share = cells.days @ cells.where(effect.pattern).astype(float) / days
            # A case who is never or always in the window says nothing about it.
            informative = (share > 0) & (share < 1)
            total, expected = events[informative].sum(), (events * share)[informative].sum()
            counts = count(cells, effect.pattern)
            rows.append(
                effect.labels()
                | {"cases": counts["cases"], "person_days": counts["person_days"]}
                | {
                    "expected_events": expected,
                    "detectable": minimum_detectable_ratio(
                        total, expected / (total or 1), alpha, method=limits.power_method
                    ),
                }
            )
    return pd.DataFrame(rows)
