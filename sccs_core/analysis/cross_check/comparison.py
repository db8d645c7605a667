"""Both routes on the same cases, term by term."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from sccs_core.analysis.cross_check.second_route_days import counted_days
from sccs_core.analysis.cross_check.second_route_fit import SecondFit
from sccs_core.analysis.cross_check.tolerances import ERROR_TOLERANCE, LOG_TOLERANCE, MAX_CASES
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.errors import VerificationError
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_series, with_steps
from sccs_core.estimation.status import OK
from sccs_core.study.units import TimeUnit
from sccs_core.text import counted


def cross_check(primary: AnalysisData) -> pd.DataFrame:
    """A row for each term whose status is `ok`."""
    series = primary.series.sample(MAX_CASES, primary.study.seed)
    data = format_series(with_steps(primary.study), series, primary.attrition)
    sampled = {"sampled": int(len(series.periods) < len(primary.series.periods))}
    return pd.DataFrame(row | sampled for row in _rows(data))


def require_agreement(table: pd.DataFrame) -> None:
    if differing := int((table["agrees"] == 0).sum()) if len(table) else 0:
        raise VerificationError(
            f"The cross-check disagrees with the main fit on {counted(differing, 'term')} of "
            f"{len(table)}, so no result was written. This is a fault of sccs-core. Please report "
            "it, with the study file."
        )


def _rows(data: AnalysisData) -> Iterator[dict[str, object]]:
    study, model = data.study, data.study.headline_model
    days = counted_days(data.series, study)

    @cache
    def second_fit(event_type: int | None) -> SecondFit:
        return SecondFit(
            days if event_type is None else days[days[EVENT_TYPE] == event_type], study
        )

    # Where the types share no term, each alone is the same model, and quicker.
    by_type = model in ("type_exposure_age", "separate")
    for part in FittedModel(data, model).parts:
        for effect in part.effects:
            first = part.row(effect, study.inference)
            if first["status"] == OK:
                fit = second_fit(effect.pattern[EVENT_TYPE] if by_type else None)
                yield {"model": model} | _compared(first, effect, fit, study.unit)


def _compared(
    first: dict[str, object], effect: Effect, fit: SecondFit, unit: TimeUnit
) -> dict[str, object]:
    labels = {**effect.pattern} | dict.fromkeys(effect.quantities, effect.per)
    value, error = fit.estimate(labels, effect.against)
    main = np.array([first["log_ri"], first["se"]], dtype=float)
    events, steps = fit.totals(effect.pattern)
    agrees = (
        (events, unit.in_days(steps)) == (first["events"], first["person_days"])
        and abs(value - main[0]) <= LOG_TOLERANCE
        and abs(error / main[1] - 1) <= ERROR_TOLERANCE
    )
    return first | {"second_log_ri": value, "second_se": error, "agrees": int(agrees)}
