"""The fitted curves of age, season, calendar time and time since exposure."""

from sccs_core.estimation.status import OK, SUPPRESSED
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.restating import with_digits
from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text
from sccs_core.results.withholding import STATUS, Column, Frame, of_primary, withheld
from sccs_core.study.plan import PRIMARY

CURVE_FLAGS = ("at_edge", "has_zero", "is_partial", "weak_trend")
_CURVE = ("analysis", "model", "event_type", "factor", "exposure", "kind")
_RATIOS = ("ri", "lower", "upper")
# The other kinds give counts away: a semiparametric curve has a step at each event's age, and each
# step of a curve of groups is a group's estimate.
_SMOOTH_KINDS = ("smooth", "spline", "monthly", "polynomial", "fractional")


def _is_shown(rows: Frame, small: SmallCounts) -> Column:
    """A curve splits the same days anew, so no window or group that it covers may be hidden."""
    partly_hidden = [label for label, windows in small.further.hidden_in_part.items() if windows]
    covers_hidden = rows["factor"].isin(of_primary(small.hidden_groups)["factor"])
    covers_hidden |= (rows["factor"] == "exposure") & rows["event_type"].isin(partly_hidden)
    is_primary_groups = (rows["kind"] == "groups") & (rows["analysis"] == PRIMARY)
    is_allowed = rows["kind"].isin(_SMOOTH_KINDS)
    is_allowed |= is_primary_groups & (small.policy.round_to == 1)
    return small.is_complete(rows) & is_allowed & ~covers_hidden


CURVES = Table(
    name="curves",
    holds="The points of each curve, with their limits.",
    columns=text(*_CURVE, "subgroup") | integer("day") | text("date") | real(*_RATIOS),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule(
        (*_CURVE, "subgroup", "day", "date", *_RATIOS),
        lambda rows, small: with_digits(rows[_is_shown(rows, small)], _RATIOS, 3),
    ),
)


def _hide_or_round_fits(rows: Frame, small: SmallCounts) -> Frame:
    is_hidden = ~_is_shown(rows, small) & (rows["status"] == OK)
    rows = withheld(rows, SUPPRESSED, is_hidden, ("powers", "smoothing", *CURVE_FLAGS))
    return with_digits(rows, ["smoothing"], 3)


CURVE_FITS = Table(
    name="curve_fits",
    holds="The form, the smoothing and the flags of each curve.",
    columns=text(*_CURVE)
    | integer("size")
    | text("powers")
    | real("smoothing")
    | integer(*CURVE_FLAGS, "without_trend")
    | text(*STATUS),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule(
        (*_CURVE, "size", "powers", "smoothing", *CURVE_FLAGS, "without_trend", *STATUS),
        _hide_or_round_fits,
    ),
)

CROSS_VALIDATION = Table(
    name="cross_validation",
    holds="The score of each smoothing that was tried for a curve.",
    columns=text(*_CURVE) | real("smoothing", "score"),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule(
        (*_CURVE, "smoothing", "score"), lambda rows, small: rows[_is_shown(rows, small)]
    ),
)
