"""A table of estimates, calibrated by the controls among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats
from sccs_core.errors import SccsError
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.models.meta.calibration import (
    MAX_CONTROL_LOG_RI,
    MIN_CONTROLS_TO_FIT,
    BayesianNull,
    Grids,
    Null,
    fit_bayesian_null,
    fit_null,
    has_numbers,
    usable_for_null,
    with_profile,
)
from sccs_core.models.meta.calibration_error_model import ErrorModel, fit_error_model
from sccs_core.models.meta.control_likelihood import marginal_grid
from sccs_core.text import listed

MIN_CONTROLS = 5
# A control that has no profile is taken as normal, which needs this many expected exposed events.
MIN_EXPECTED_EVENTS = 5
# A profile rules out the ratios at which it has fallen by this much.
_RULED_OUT = 2.0
NEEDED = ("log_ri", "se", "status", "true_ri", "usable_as_control")
REASONS = {
    OK: "",
    "no_estimate": "There is no estimate with a standard error to calibrate.",
    "too_few_controls": (
        f"Calibration needs {MIN_CONTROLS} other usable negative controls, of which "
        f"{MIN_CONTROLS_TO_FIT} have an estimate. Add controls."
    ),
    "unbounded": (
        "The systematic error grows so fast with the true effect that the interval has no limit "
        "on at least one side."
    ),
    "no_trend": "The controls' estimates do not rise with their true effects. Check the controls.",
    "not_converged": "The fit of the systematic error did not converge.",
}
_NUMBERS = ("log_ri", "se", "ri", "lower", "upper", "p")

Method = Literal["bayesian", "bayesian_plug_in", "maximum_likelihood"]
NULL_FITS: dict[Method, Callable[[Floats, Floats, Grids], Null]] = {
    "bayesian": partial(fit_bayesian_null, predictive=True),
    "bayesian_plug_in": fit_bayesian_null,
    "maximum_likelihood": fit_null,
}


@dataclass(frozen=True)
class Calibration:
    estimates: pd.DataFrame
    """The table that was given, with the calibrated columns added."""
    summary: pd.DataFrame
    """One row, on the fit to all controls."""
    null: Null


@dataclass(frozen=True)
class _Fit:
    null: Null
    error_model: ErrorModel | None = None

    @property
    def model(self) -> Null | ErrorModel:
        """What gives the intervals."""
        return self.error_model or self.null

    def columns(self, log_ri: Floats, se: Floats, level: float) -> dict[str, object]:
        """The calibrated columns for these estimates."""
        calibrated = self.model.calibrate(log_ri, se, level)
        with np.errstate(over="ignore"):
            ratios = np.exp([calibrated.log_ri, calibrated.lower, calibrated.upper])
        values = (calibrated.log_ri, calibrated.se, *ratios, self.null.p(log_ri, se))
        return {
            **{f"calibrated_{name}": value for name, value in zip(_NUMBERS, values, strict=True)},
            "calibration_status": np.where(np.isinf(calibrated.se), "unbounded", self.model.status),
        }


def calibrate_estimates(
    estimates: pd.DataFrame, level: float = 0.95, method: Method = "bayesian"
) -> Calibration:
    """For rows that share their systematic error: one analysis, window, and exposure or outcome.

    `true_ri` is 1 for a negative control, another ratio for a positive one, and NaN for a pair of
    interest. Each control is calibrated by the others alone.

    A column `profile` can hold a control's `ProfileCurve`, which then stands for it even if it has
    no estimate. With a column `events`, a control without one has to expect enough exposed events.
    """
    log_ri, se, truth, usable = _arrays(estimates)
    has_estimate = (estimates["status"] == OK).to_numpy(bool) & has_numbers(log_ri, se)
    usable = usable & ~np.isnan(truth)
    curves = {
        row: curve
        for row, curve in enumerate(estimates.get("profile", ()))
        if usable[row] and isinstance(curve, ProfileCurve)
        if truth[row] != 0 or not _is_wild(curve)
    }
    grids = {row: marginal_grid(curve) for row, curve in curves.items()}
    profiled = with_profile(len(estimates), grids)
    controls = profiled | (usable & has_estimate & ~_is_sparse(estimates, log_ri - truth))
    negative = controls & (truth == 0) & (profiled | usable_for_null(log_ri, se))

    def evidence(chosen: Bools) -> tuple[Floats, Grids]:
        chosen_grids = {row: grid for row, grid in grids.items() if chosen[row]}
        return np.where(chosen, log_ri, np.nan), chosen_grids

    def fit(chosen: Bools) -> _Fit:
        in_null = chosen & negative
        if in_null.sum() < MIN_CONTROLS or (in_null & has_estimate).sum() < MIN_CONTROLS_TO_FIT:
            return _Fit(Null("too_few_controls", np.zeros_like(chosen)))
        chosen_log_ri, chosen_grids = evidence(in_null)
        null = NULL_FITS[method](chosen_log_ri, se, chosen_grids)
        if (chosen & (truth != 0)).sum() < MIN_CONTROLS:
            return _Fit(null)
        chosen_log_ri, chosen_grids = evidence(chosen)
        return _Fit(null, fit_error_model(chosen_log_ri, se, truth, chosen_grids))

    def part(rows: Bools, by: _Fit) -> pd.DataFrame:
        return pd.DataFrame(by.columns(log_ri[rows], se[rows], level), np.flatnonzero(rows))

    all_controls_fit, places = fit(controls), np.arange(len(estimates))
    parts = [part(has_estimate & ~controls, all_controls_fit)]
    for row in places[controls & has_estimate]:
        parts.append(part(places == row, fit(controls & (places != row))))
    added = pd.concat(parts).reindex(places).fillna({"calibration_status": "no_estimate"})
    added = added.assign(
        calibration_reason=added["calibration_status"].map(REASONS),
        control=np.select([np.isnan(truth), truth == 0], ["", "negative"], "positive"),
        in_null=all_controls_fit.null.used,
    )
    counts = {
        "negative_controls": (truth == 0).sum(),
        "negative_usable": negative.sum(),
        "positive_controls": (np.abs(truth) > 0).sum(),
        "positive_usable": (controls & (truth != 0)).sum(),
    }
    summary = counts | _summary(all_controls_fit, level)
    table = estimates.assign(**{name: added[name].array for name in added.columns})
    return Calibration(table, pd.DataFrame([summary]), all_controls_fit.null)


def _is_wild(curve: ProfileCurve) -> bool:
    """Whether the profile rules out every ratio that a negative control may have."""
    return any(
        edge * curve.slope(edge) > 0 and curve.value(edge) < -_RULED_OUT
        for edge in (-MAX_CONTROL_LOG_RI, MAX_CONTROL_LOG_RI)
    )


def _is_sparse(estimates: pd.DataFrame, error: Floats) -> Bools:
    """By the events that the baseline leads one to expect, so that no high estimate is favoured."""
    if "events" not in estimates:
        return np.zeros(len(estimates), dtype=bool)
    with np.errstate(over="ignore", invalid="ignore"):
        expected = estimates["events"].to_numpy(float, na_value=np.nan) * np.exp(-error)
    return expected < MIN_EXPECTED_EVENTS


def _arrays(estimates: pd.DataFrame) -> tuple[Floats, Floats, Floats, Bools]:
    if missing := [name for name in NEEDED if name not in estimates]:
        raise SccsError(f"The estimates to calibrate lack {listed(missing)}. Add those columns.")
    log_ri, se, true_ri = (
        estimates[name].to_numpy(float, na_value=np.nan) for name in ("log_ri", "se", "true_ri")
    )
    if ((true_ri <= 0) | np.isinf(true_ri)).any():
        raise SccsError("true_ri is a ratio above 0, and no logarithm. Give negative controls a 1.")
    flags = estimates["usable_as_control"].astype(object).where(~np.isnan(true_ri), False)
    if not flags.isin([True, False]).all():
        raise SccsError("usable_as_control is not true or false for some control. Set it for each.")
    return log_ri, se, np.log(true_ri), flags.to_numpy(bool)


def _summary(fit: _Fit, level: float) -> dict[str, object]:
    null = fit.null
    ease = null.ease_limits(level) if isinstance(null, BayesianNull) else (math.nan, math.nan)
    error = null.error_limits(level)
    interval_from = "error_model" if fit.error_model else "null"
    parameters = ("mean_intercept", "mean_slope", "sd_intercept", "sd_slope")
    return {
        "null_mean": null.mean,
        "null_sd": null.sd,
        "ease": null.ease,
        "ease_lower": ease[0],
        "ease_upper": ease[1],
        "error_lower": error[0],
        "error_upper": error[1],
        "p_no_error": null.p_no_error,
        **{name: getattr(fit.error_model, name, math.nan) for name in parameters},
        "interval_from": interval_from if null.status == OK else "",
        "status": fit.model.status,
        "reason": REASONS[fit.model.status],
    }
