"""Planning a study: `samplesize` and `simulatesccsdata`."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.compat.cases import read_cases, rising_days
from sccs_core.compat.columns import (
    as_vector,
    column_list,
    days_of,
    is_column_list,
    refuse,
    required_days,
)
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
    """Work out how many events a study needs in order to detect a relative incidence.

    The number is for the likelihood ratio test, by the signed-root formula of Musonda, Farrington
    and Whitaker (2006). Everyone has the same observation period and at most one exposure, whose
    window lies within one age group.

    Parameters
    ----------
    eexpo : float
        The relative incidence to detect, not its logarithm.
    risk : float
        The length of the risk window in days. It must be shorter than observation, and with
        `eage` shorter than every age group.
    astart, aend : float
        The first and the last day of observation, both included.
    p : float or list of float
        The share of the population that is exposed, not that of the cases. With `eage`, give the
        share that is exposed in each age group. The shares add up to 1 at most.
    alpha : float, default 0.05
        The level of the two-sided test.
    power : float, default 0.8
        The power that is wanted.
    eage : list of float, optional
        The relative incidence of each age group but the first, against the first. By default the
        rate does not change with age.
    agegrp : list of float, optional
        The first day of each age group but the first.

    Returns
    -------
    int
        The fewest events that give this power. It counts those of unexposed people too.

    Raises
    ------
    SccsError
        If `eexpo` is 1 or not above 0, the window is too long, a share, `alpha` or `power` is out
        of range, or `p`, `eage` and `agegrp` do not describe the same age groups.

    Examples
    --------
    >>> from sccs_core.compat import samplesize
    >>> samplesize(eexpo=2.5, risk=21, astart=366, aend=730, p=1)
    110
    """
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
    """Draw one event for each case, given its observation, its exposures and their true effects.

    Exposures are clipped to observation before the event is drawn, and one that lies wholly
    outside becomes NaN.

    Parameters
    ----------
    nindivs : int
        The number of cases.
    astart, aend : int or array_like
        The first and the last day of observation: one for all cases, or one for each.
    adrug, aedrug : int, array_like, or list of arrays
        The first and the last day of risk: one for all cases, or one for each, with NaN for a
        case without the exposure. For several doses, give an array for each.
    expogrp : int or list of int, default 0
        The first day of each risk window, counted from `adrug`. The last ends on `aedrug`.
    eexpo : float or list
        The true relative incidence of each risk window. It is required. Where the doses differ,
        give a list for each dose.
    washout : list of int, optional
        The washout windows, as in `standardsccs`.
    ewashout : float or list, optional
        The true relative incidence of each washout window, in the same form as `eexpo`.
    agegrp : list of int, optional
        The first day of each age group but the first.
    eage : list of float, optional
        The relative incidence of each age group but the first, against the first. Without
        `agegrp`, it has a value for every day but the earliest.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same events. Without one, each call differs.

    Returns
    -------
    pandas.DataFrame
        One row for each case, with `indiv`, `astart`, `aend` and `aevent`. The doses are in
        ``adrug1``, ``adrug2`` and so on, and their ends in ``aedrug1``, ``aedrug2`` and so on.

    Raises
    ------
    SccsError
        If a day is not a whole number, a period ends before it starts, a relative incidence is
        negative, or an argument has the wrong number of values.

    Examples
    --------
    Three hundred children are observed for a year, and each has a dose on another day. The rate
    is three times as high in the four weeks from the dose.

    >>> import numpy as np
    >>> from sccs_core.compat import simulatesccsdata
    >>> dose = np.arange(300) + 20
    >>> cases = simulatesccsdata(300, 1, 365, adrug=dose, aedrug=dose + 27, eexpo=3, seed=1)
    >>> list(cases.columns)
    ['indiv', 'astart', 'adrug1', 'aedrug1', 'aend', 'aevent']

    These arguments pass the cases to a function that fits them.

    >>> design = dict(
    ...     indiv="indiv", astart="astart", aend="aend", aevent="aevent",
    ...     adrug="adrug1", aedrug="aedrug1", data=cases,
    ... )
    """
    if not isinstance(nindivs, Integral) or nindivs < 1:
        raise SccsError("nindivs must be a whole number of cases. Give 1 or more.")
    data = _clipped_histories(nindivs, astart, aend, column_list(adrug), column_list(aedrug))
    starts, ends = (list(data.filter(regex=f"^{name}")) for name in ("adrug", "aedrug"))
    risk_windows = len(rising_days(expogrp, "expogrp")) or 1
    washouts = max(len(rising_days(washout, "washout")) - 1, 0)
    by_dose = [
        _by_dose(eexpo, "eexpo", len(starts), risk_windows),
        _by_dose(ewashout, "ewashout", len(starts), washouts),
    ]
    cuts, age_effects = _ages(agegrp, eage, data)

    # Any observed day will do for the event that is about to be drawn.
    case = ("indiv", "astart", "aend", "astart", starts, ends)
    cases = read_cases(case, data, "multi", expogrp, washout, sameexpopar=False, agegrp=cuts)
    effects = {starts[0]: np.append(1, np.hstack(by_dose)), "age": np.append(1, age_effects)}
    if any((effect < 0).any() for effect in effects.values()):
        raise SccsError("eexpo, ewashout and eage are relative incidences. Give 0 or more.")
    rates = RelativeRates({name: (cases.factors[name], effects[name]) for name in effects})
    _, days = rates.draw(cases.series, np.ones(nindivs, dtype=int), np.random.default_rng(seed))
    return data.assign(aevent=days)


def _clipped_histories(
    count: int, astart: Any, aend: Any, adrug: list[Any], aedrug: list[Any]
) -> pd.DataFrame:
    """Clip exposures to observation before the draw, so that the data have the stated effects."""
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
    start = np.array([days_of(column(dose, "adrug"), data, "adrug") for dose in adrug])
    end = np.array([days_of(column(dose, "aedrug"), data, "aedrug") for dose in aedrug])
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
    entries = [_numbers(dose, name) for dose in (value if is_column_list(value) else [value])]
    if len(entries) not in (1, doses) or any(len(entry) != windows for entry in entries):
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
