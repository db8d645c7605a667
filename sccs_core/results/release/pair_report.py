"""A pair's own tables, which must show nothing that its screen withholds."""

import pandas as pd

from sccs_core.frames import Results
from sccs_core.results.release import is_blinded, released
from sccs_core.results.release.nested_pairs import is_nested
from sccs_core.results.release.pairs import pair_rows, waiting_for
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR, Pair

_ESTIMATE_KEYS = ["analysis", "window", "dose", "subgroup", "level"]
_SHARED_TABLES = {
    "estimates": _ESTIMATE_KEYS,
    "counts": _ESTIMATE_KEYS,
    "attrition": ["analysis", "step"],
    "diagnostics": ["diagnostic", "subject"],
}
"""The tables that both have, with the columns that name a row within a pair."""


def pair_for_release(
    results: Results,
    plan: Plan,
    pair: Pair,
    screen: Results,
    screen_study: Study,
    overridden: bool,
) -> Results:
    """Release a pair as any study. `screen` holds the screen's tables, as they were released."""
    study = plan[PRIMARY]
    waits = study.blind and (pair.outcome, pair.exposure) in waiting_for(screen, screen_study)
    blinded = is_blinded(results, study, overridden) or (waits and not overridden)
    tables = released(results, plan, blinded)
    # Each release is safe alone. Both are, if the screen's numbers are all among the pair's own.
    policy = study.small_cells
    if policy and (is_nested(pair, screen_study) or not _holds_screen_rows(tables, screen, pair)):
        above_all = policy.replace(minimum=int(results["cases"]["events"].max()) + 1)
        tables = released(results, plan | {PRIMARY: study.replace(small_cells=above_all)}, blinded)
    return tables | {name: _rows_of(pair, screen[name]) for name in ("pairs", "calibrated")}


def _holds_screen_rows(tables: Results, screen: Results, pair: Pair) -> bool:
    for name, keys in _SHARED_TABLES.items():
        rows = _rows_of(pair, screen[name])
        both = rows.merge(pair_rows(pair, tables[name]), on=keys, suffixes=("", " of the pair"))
        for column in rows.select_dtypes("number"):
            shown = both[both[column].notna()]
            if not shown[column].equals(shown[f"{column} of the pair"]):
                return False
    return True


def _rows_of(pair: Pair, table: pd.DataFrame) -> pd.DataFrame:
    return table[(table[PAIR] == [pair.outcome, pair.exposure]).all(axis=1)]
