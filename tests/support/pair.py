"""Files with an outcome for each true ratio."""

import numpy as np
import pandas as pd

from support import COLUMNS, write_study

DAYS, WINDOW = 600, 100


def outcome(label, ratio, rng, count=400, early=1):
    """One event a case. The rate is `ratio` in the window, and `early` in the month before it."""
    vax = rng.integers(60, DAYS - WINDOW - 60, count)
    since = np.arange(1, DAYS + 1) - vax[:, None]
    rate = np.select(
        [(since >= 0) & (since < WINDOW), (since < 0) & (since >= -30)], [ratio, early], 1
    )
    event = 1 + (rate.cumsum(axis=1) < rng.random(count)[:, None] * rate.sum(axis=1)[:, None]).sum(
        1
    )
    case = [f"{label}-{one}" for one in range(count)]
    return pd.DataFrame(
        {"case": case, "start": 1, "end": DAYS, "event": event, "vax": vax, "type": label}
    )


def controlled(tmp_path, outcomes, pairs, **settings):
    data = {"columns": COLUMNS | {"event_type": "type"}}
    data["event_types"] = {one["type"][0]: one["type"][0] for one in outcomes}
    exposures = {"vax": {"start": "vax", "windows": {"risk": [0, WINDOW - 1]}}}
    return write_study(
        tmp_path, pd.concat(outcomes), data=data, exposures=exposures, pairs=pairs, **settings
    )
