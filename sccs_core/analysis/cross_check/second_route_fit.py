"""Counted days, fitted by statsmodels. It uses no solver or design matrix of the first route."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.tools.numdiff import approx_fprime

from sccs_core.arrays import Floats
from sccs_core.study.schema import Study

# Less information than this is rounding: the direction is aliased, or runs off to infinity.
_NO_INFORMATION, _MAX_STEPS, _MAX_LOG_RATE = 1e-6, 60, 30
# With more terms, statsmodels takes long to find the maximum from 0.
_MAX_TERMS_FROM_ZERO = 40

Labels = Mapping[Any, float]
_Term = tuple[object, ...]


class SecondFit:
    def __init__(self, rows: pd.DataFrame, study: Study) -> None:
        self._rows, self._study = rows, study
        # No event can fall at a background rate of 0, so that time is counted and not fitted.
        rows = rows[rows["weight"] > 0]
        # Many strata have the same labels, whose terms are worked out once.
        labels = rows.drop(columns=["stratum", "days", "events", "weight"])
        kind = labels.groupby(list(labels), sort=False, dropna=False).ngroup().to_numpy()
        terms = [dict(self._terms(row)) for row in labels.drop_duplicates().to_dict("records")]
        self._names = list(dict.fromkeys(name for row in terms for name in row))
        design = np.array([[row.get(name, 0.0) for name in self._names] for row in terms])[kind]
        self._scale = np.ptp(design, axis=0)
        self._scale[self._scale == 0] = 1
        self._values, self._covariance = _maximum(
            rows, (design - design.mean(axis=0)) / self._scale
        )

    def totals(self, pattern: Labels) -> tuple[float, float]:
        """The events and the days that have these labels."""
        chosen = self._rows
        for name, level in pattern.items():
            chosen = chosen[chosen[name] == level]
        return float(chosen["events"].sum()), float(chosen["days"].sum())

    def estimate(self, labels: Labels, against: tuple[Labels, ...]) -> tuple[float, float]:
        """The log rate under these labels, less that under each of the others, and its error."""
        contrast = (self._row(labels) - sum(map(self._row, against))) / self._scale
        return float(contrast @ self._values), float(
            np.sqrt(contrast @ self._covariance @ contrast)
        )

    def _row(self, labels: Labels) -> Floats:
        terms = dict(self._terms(labels))
        return np.array([terms.get(name, 0.0) for name in self._names])

    def _terms(self, labels: Labels) -> Iterator[tuple[_Term, float]]:
        study, model = self._study, self._study.headline_model
        of_exposure = labels.get("event_type") if model != "common" else None
        of_time = of_exposure if model != "type_exposure" else None

        def subgroup(columns: tuple[str, ...]) -> _Term:
            return tuple(labels.get(f"covariate:{column}") for column in columns)

        def active(name: str) -> Iterator[_Term]:
            """Where an exposure's windows add, each has labels of its own."""
            exposure = study.exposures[name]
            apart = [f" {place + 1} {name}" for place in range(len(exposure.window_names))]
            for key in apart if exposure.windows_add else [name]:
                if window := labels.get(f"window:{key}"):
                    dose, level = (labels.get(f"{part}:{key}", 0) for part in ("dose", "level"))
                    yield key, window, dose, level, subgroup(exposure.by)

        for names in [*((name,) for name in study.exposures), *study.interactions]:
            for levels in product(*map(active, names)):
                yield (of_exposure, *levels), 1.0
        for scale, groups in study.time_groups.items():
            if scale in labels:
                yield (scale, of_time, labels[scale], subgroup(groups.by)), 1.0
        for name, value in labels.items():
            if name.startswith("quantity:"):
                yield (name, of_exposure), value


def _maximum(rows: pd.DataFrame, design: Floats) -> tuple[Floats, Floats]:
    # statsmodels drops a stratum whose counts are all equal, so each gives half of its first
    # row's days to a new row without events. That leaves the likelihood as it is.
    first = np.flatnonzero(~rows["stratum"].duplicated())
    days = rows["weight"].to_numpy(dtype=float, copy=True)
    days[first] /= 2
    both = np.append(np.arange(len(rows)), first)
    model = ConditionalPoisson(
        np.append(rows["events"], np.zeros(len(first))),
        design[both],
        groups=rows["stratum"].to_numpy()[both],
        offset=np.log(days[both]),
        hasconst=False,
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = np.zeros(design.shape[1])
        if len(start) > _MAX_TERMS_FROM_ZERO:
            closer, _ = _newton(model, start, partial(_rough_hessian, rows, design))
            start = closer if model.loglike(closer) > model.loglike(start) else start
        settings = {"gtol": 1e-6, "maxiter": 500, "disp": False, "skip_hessian": True}
        values = LikelihoodModel.fit(model, start, "bfgs", **settings).params
    # A term that runs off to infinity can go so far that the next exponential overflows.
    values = np.nan_to_num(values)
    values *= _MAX_LOG_RATE / max(float(np.abs(design @ values).max()), _MAX_LOG_RATE)
    # Its own covariance needs every term to be identified, so Newton's method finishes the job.
    return _newton(model, values, partial(approx_fprime, f=model.score, centered=True))


def _rough_hessian(rows: pd.DataFrame, design: Floats, values: Floats) -> Floats:
    """It only steers towards a start. No estimate or standard error is taken from it."""
    stratum, log_rate = pd.factorize(rows["stratum"])[0], design @ values
    weight = rows["weight"].to_numpy() * np.exp(log_rate - log_rate.max())
    share, events = (
        weight / np.bincount(stratum, weight)[stratum],
        np.bincount(stratum, rows["events"]),
    )
    means = csr_array((share, (stratum, np.arange(len(rows))))) @ design
    weighted = design * np.sqrt(share * events[stratum])[:, None]
    return np.nan_to_num((means.T * events) @ means - weighted.T @ weighted)


def _newton(
    model: ConditionalPoisson, values: Floats, hessian_at: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The point at which statsmodels' score vanishes, and the covariance there."""
    for _ in range(_MAX_STEPS):
        hessian = np.atleast_2d(hessian_at(values))
        sizes, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
        kept = sizes > _NO_INFORMATION
        covariance = (directions[:, kept] / sizes[kept]) @ directions[:, kept].T
        score = model.score(values)
        step = covariance @ score
        values = values + step / max(1.0, float(np.abs(step).max()) / 2)
        if score @ step < 1e-9:
            break
    return values, covariance
