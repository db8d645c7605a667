"""The events that exposure accounts for, if the association is causal."""

import math

import pandas as pd

from sccs_core.analysis.status import OK
from sccs_core.study.schema import Study


def attributable_events(estimates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """For each risk window among these estimates."""
    rows = estimates[estimates["kind"] == "risk"]
    events = rows["events"].astype(float).where(rows["status"] == OK)
    doses = pd.Series(
        [_doses(study, *one) for one in rows[["exposure", "dose", "subgroup"]].to_numpy()],
        index=rows.index,
        dtype=float,
    )
    columns = {"doses": doses}
    for ending, source in (("", "ri"), ("_lower", "lower"), ("_upper", "upper")):
        columns[f"attributable{ending}"] = events * (1 - 1 / rows[source])
        columns[f"per_million{ending}"] = 1e6 * columns[f"attributable{ending}"] / doses
    return rows.assign(**columns)


def _doses(study: Study, exposure: str, dose: str, subgroup: str) -> float:
    given = study.denominators.doses.get(exposure, ())
    counted = given[int(dose) - 1 : int(dose)] if dose else given
    return sum(counted) if counted and not subgroup else math.nan
