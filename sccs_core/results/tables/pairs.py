"""The tables of a study of many pairs.

The rules below hold for the release of a single study or pair, which shows no row of these tables.
A whole screen is released by `pairs_for_release` in `release/pairs.py`, which puts three of them
back: `pairs` by `_shown_pairs`, `calibrated` by `_shown_calibrated`, and `calibration` as it
is, since it is fitted to controls alone.
"""

from sccs_core.results.tables.contract import WITHHELD, Table, integer, real, text
from sccs_core.results.withholding import EFFECT, ESTIMATE, STATUS

CALIBRATED_ESTIMATE = tuple(f"calibrated_{name}" for name in ESTIMATE)

PAIRS = Table(
    name="pairs",
    holds="The role, the size and the diagnostics' concerns of each exposure-outcome pair.",
    columns=text("analysis", "event_type", "exposure", "control")
    | real("true_ri")
    | integer("cases", "events")
    | text(*STATUS, "concerns", "not_assessed"),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

CONTROL_PROFILES = Table(
    name="control_profiles",
    holds="The profile likelihood of each control, to which the calibration is fitted.",
    columns=text("analysis", *EFFECT) | real("log_ri", "value", "slope"),
    since=1,
    written=False,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

CALIBRATED = Table(
    name="calibrated",
    holds="Each estimate, calibrated against the controls.",
    columns=text("analysis", *EFFECT, "control")
    | integer("in_null")
    | real(*CALIBRATED_ESTIMATE)
    | text("calibration_status", "calibration_reason"),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

CALIBRATION = Table(
    name="calibration",
    holds="The systematic error that each set of controls shows.",
    columns=text("analysis", *EFFECT)
    | integer("negative_controls", "negative_usable", "positive_controls", "positive_usable")
    | real("null_mean", "null_sd", "ease", "ease_lower", "ease_upper")
    | real("mean_intercept", "mean_slope", "sd_intercept", "sd_slope")
    | real("error_lower", "error_upper", "p_no_error")
    | text("interval_from", *STATUS),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)
