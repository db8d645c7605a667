"""Planning a study: `samplesize` and `simulatesccsdata`."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.compat.cases import read_cases
from sccs_core.compat.columns import as_vector, days_of, is_several, refuse, required_days, unbound
from sccs_core.compat.exposures import rising_days
from sccs_core.design.sampling import RelativeRates
from sccs_core.errors import SccsError
from sccs_core.models.power import events_needed, risk_time


def samplesize(
    eexpo: float,
    risk: float,
    astart: float,
    aend: float,
    p: Any,
    alpha: float = 0.05,
    power: float = 0.8,
    eage: Any = None,
    agegrp: Any = None,
) -> int:
    """The events needed, with those in unexposed people. `p` has a share for each age group."""
    ratio = _number(eexpo, "eexpo")
    if ratio <= 0:
        raise SccsError("eexpo is a relative incidence, not its logarithm. Give one above 0.")
    shares, cuts, effects = (
        _numbers(value, name).tolist()
        for name, value in {"p": p, "agegrp": agegrp, "eage": eage}.items()
    )
    if not effects and len(shares) in (1, len(cuts) + 1) and min(shares) >= 0:
        # Groups that have the same rate are one group.
        shares, cuts = [sum(shares)], []
    days = _number(risk, "risk"), _number(astart, "astart"), _number(aend, "aend")
    study = risk_time(*days, shares, cuts, effects)
    return events_needed(math.log(ratio), study, _number(alpha, "alpha"), _number(power, "power"))


def simulatesccsdata(
    nindivs: int,
    astart: Any,
    aend: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = 0,
    eexpo: Any = None,
    washout: Any = None,
    ewashout: Any = None,
    agegrp: Any = None,
    eage: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """One event for each case. `eexpo` is required; a list of lists holds one for each dose."""
    if not isinstance(nindivs, Integral) or nindivs < 1:
        raise SccsError("nindivs must be a whole number of cases. Give 1 or more.")
    data = _clipped_histories(nindivs, astart, aend, unbound(adrug), unbound(aedrug))
    starts, ends = (list(data.filter(regex=f"^{name}")) for name in ("adrug", "aedrug"))
    risk_windows = len(rising_days(expogrp, "expogrp")) or 1
    washouts = max(len(rising_days(washout, "washout")) - 1, 0)
    by_dose = [
        _by_dose(eexpo, "eexpo", len(starts), risk_windows),
        _by_dose(ewashout, "ewashout", len(starts), washouts),
    ]
    cuts, age_effects = _ages(agegrp, eage, data)
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": False}
    # Any observed day will do for the event that is about to be drawn.
    case = ("indiv", "astart", "aend", "astart", starts, ends)
    cases = read_cases(case, windows, cuts, None, None, "multi", data)
    effects = {starts[0]: np.append(1, np.hstack(by_dose)), "age": np.append(1, age_effects)}
    if any((effect < 0).any() for effect in effects.values()):
        raise SccsError("eexpo, ewashout and eage are relative incidences. Give 0 or more.")
    rates = RelativeRates({name: (cases.factors[name], one) for name, one in effects.items()})
    _, days = rates.draw(cases.series, np.ones(nindivs, dtype=int), np.random.default_rng(seed))
    return data.assign(aevent=days)


def _clipped_histories(
    count: int, astart: Any, aend: Any, adrug: list[Any], aedrug: list[Any]
) -> pd.DataFrame:
    """Clipped before the draw, so that the data as returned have the stated effects."""
    if len(adrug) != len(aedrug):
        raise SccsError("adrug and aedrug differ in their columns. Give one end for each start.")
    data = pd.DataFrame({"indiv": np.arange(1, count + 1)})

    def column(value: Any, name: str) -> Floats:
        days = np.atleast_1d(pd.Series(value).to_numpy(na_value=np.nan))
        if len(days) not in (1, count):
            raise SccsError(f"{name} has {len(days)} values. Give one, or one for each case.")
        return np.broadcast_to(days, count)

    first = required_days(column(astart, "astart"), data, "astart")
    last = required_days(column(aend, "aend"), data, "aend")
    start = np.array([days_of(column(one, "adrug"), data, "adrug") for one in adrug])
    end = np.array([days_of(column(one, "aedrug"), data, "aedrug") for one in aedrug])
    refuse(np.asarray((end < start).any(axis=0)), "aedrug is before adrug", "Check both")
    absent = np.isnan(start) | (start > last) | (end < first)
    clipped = {"adrug": np.maximum(start, first), "aedrug": np.minimum(end, last)}
    doses = {
        f"{name}{dose}": days
        for name, matrix in clipped.items()
        for dose, days in enumerate(np.where(absent, np.nan, matrix), start=1)
    }
    return data.assign(astart=first, **doses, aend=last)


def _by_dose(value: Any, name: str, doses: int, windows: int) -> Floats:
    entries = [_numbers(one, name) for one in (value if is_several(value) else [value])]
    if len(entries) not in (1, doses) or any(len(one) != windows for one in entries):
        raise SccsError(
            f"{name} must hold one relative incidence for each of its windows, here {windows}. "
            "Give one list for all doses, or a list of lists with one for each dose."
        )
    return np.broadcast_to(entries, (doses, windows))


def _ages(agegrp: Any, eage: Any, data: pd.DataFrame) -> tuple[tuple[int, ...], Floats]:
    cuts, effects = rising_days(agegrp, "agegrp"), _numbers(eage, "eage")
    if not cuts and len(effects):
        cuts = tuple(range(data["astart"].min() + 1, data["aend"].max() + 1))
    if len(effects) != len(cuts):
        raise SccsError(
            f"eage has {len(effects)} values, and needs {len(cuts)}. Give one for each age group "
            "after the first, or without agegrp one for each day after the earliest."
        )
    return cuts, effects


def _numbers(value: Any, name: str) -> Floats:
    numbers = as_vector([] if value is None else value)
    if not np.isfinite(numbers).all():
        raise SccsError(f"{name} is not a number or a list of numbers. Give finite numbers.")
    return numbers


def _number(value: Any, name: str) -> float:
    numbers = _numbers(value, name)
    if len(numbers) != 1:
        raise SccsError(f"{name} has {len(numbers)} values. Give one number.")
    return float(numbers[0])
