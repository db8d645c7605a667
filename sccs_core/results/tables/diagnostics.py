"""The checks of the assumptions, and of the software's own fit.

Each diagnostic declares what may be released of it, and the rules here follow those declarations.
"""

import math

from sccs_core.diagnostics.answers import NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.estimation.status import BLINDED, REASONS
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import is_small, rounded
from sccs_core.results.small_counts.restating import FIGURE_STEP, significant, with_digits
from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text
from sccs_core.results.withholding import EFFECT, Column, Frame, blank, column_for, of_primary

_CHECK = ("event_type", "item", "diagnostic", "exposure", "subject", "answer", "reason")
_INTERVAL = ("value", "lower", "upper")
_THRESHOLDS = ("tolerated_min", "tolerated_max", "wider_min", "wider_max")
_SERIES = ("event_type", "diagnostic", "series")
_TERM = ("model", *EFFECT, "kind")
_BLINDED_NUMBERS = "Its numbers are withheld with the estimates."
_HIDDEN_VALUES = "Values that could give away a small count are hidden."


def _declaring(**rules: str) -> list[str]:
    # The diagnostics need pandas, which the Snakefile does not load.
    from sccs_core.diagnostics.catalogue import names_with

    return names_with(**rules)


def _with_blinded_answer() -> list[str]:
    return _declaring(blinding="numbers") + _declaring(blinding="answer")


def shown_answer(diagnostic: str, answer: str) -> str:
    """The answer in a blinded study, where a diagnostic that needs the effect is not assessed."""
    is_shown = answer == NOT_APPLICABLE or diagnostic in _with_blinded_answer()
    return answer if is_shown else NOT_ASSESSED


def _reasons_with(note: str, rows: Frame, chosen: Column) -> Column:
    return rows["reason"].mask(chosen, (rows["reason"] + f" {note}").str.strip())


def _blind_diagnostics(rows: Frame) -> Frame:
    loses_answer = ~rows["diagnostic"].isin(_with_blinded_answer())
    loses_numbers = ~rows["diagnostic"].isin(_declaring(blinding="numbers"))
    is_replaced = loses_answer & (rows["answer"] != NOT_APPLICABLE)
    reasons = _reasons_with(_BLINDED_NUMBERS, rows, loses_numbers & rows["lower"].notna())
    rows = blank(rows, [*_INTERVAL, "observed"], loses_numbers)
    # A row has thresholds only if it has an estimate, so they would hint at the events.
    return blank(rows, _THRESHOLDS, loses_answer).assign(
        answer=rows["answer"].mask(is_replaced, NOT_ASSESSED),
        reason=reasons.mask(is_replaced, REASONS[BLINDED]),
    )


def _hide_or_round_values(rows: Frame, small: SmallCounts) -> Frame:
    """Most values are hidden, since they give the events on some days.

    Those can differ by a small number from the events of a window or a group.
    """
    primary, types = small.primary, rows["event_type"]
    of_model, of_totals, of_controls = (
        rows["diagnostic"].isin(_declaring(small_count_values=basis))
        for basis in ("of_model", "of_totals", "of_controls")
    )
    with_few_cases = {
        row["event_type"]
        for key, row in primary.counts.items()
        if key in primary.sizes or is_small(row["cases"], small.policy)
    }
    is_kept = of_controls | (of_model & ~types.isin(primary.types))
    is_kept |= of_totals & ~types.isin(primary.totals | with_few_cases)
    reasons = _reasons_with(_HIDDEN_VALUES, rows, ~is_kept & rows["value"].notna())
    rows = with_digits(blank(rows, _INTERVAL, ~is_kept).assign(reason=reasons), _INTERVAL, 3)
    if small.policy.round_to > 1:
        two_digits = rows["value"].map(lambda value: significant(value, 2))
        rows = rows.assign(value=rows["value"].mask(of_totals, two_digits))
    return rows


DIAGNOSTICS = Table(
    name="diagnostics",
    holds="The value and the answer of each diagnostic, by event type.",
    columns=text(*_CHECK) | real(*_INTERVAL) | integer("observed") | real("expected", *_THRESHOLDS),
    since=1,
    blinding=Rule((*_CHECK, *_THRESHOLDS, *_INTERVAL, "observed"), _blind_diagnostics),
    small_counts=Rule((*_CHECK, *_THRESHOLDS, *_INTERVAL), _hide_or_round_values),
)


def _hide_or_merge_bins(bins: Frame, small: SmallCounts) -> Frame:
    """A figure's expected counts come from the fit, so they would give a hidden estimate away."""
    names, types = bins["diagnostic"], bins["event_type"]
    # A figure on the scale of hidden time groups would give their counts as differences.
    has_hidden_groups = types.isin(of_primary(small.hidden_groups)["event_type"])
    is_kept = names.isin(_declaring(small_count_figure="merged_unless_groups_hidden"))
    is_kept = (is_kept & ~has_hidden_groups) | names.isin(_declaring(small_count_figure="merged"))
    return _merged_bins(bins[is_kept & ~types.isin(small.primary.types)], small)


def _merged_bins(bins: Frame, small: SmallCounts) -> Frame:
    """Merge neighbouring bins until none is small, and round their counts."""
    minimum, step = small.policy.minimum, max(small.policy.round_to, FIGURE_STEP)
    firsts, lasts, observed, expected = [], [], [], []
    for _, series in bins.groupby(list(_SERIES), sort=False):
        remaining, total, start = int(series["observed"].sum()), 0, 0
        for end, count in enumerate(series["observed"], start=1):
            total, remaining = total + count, remaining - count
            if total >= minimum and (remaining >= minimum or end == len(series)):
                firsts.append(series.index[start])
                lasts.append(series["last"].iloc[end - 1])
                observed.append(max(rounded(total, step), math.ceil(minimum / step) * step))
                expected.append(round(series["expected"].iloc[start:end].sum()))
                total, start = 0, end
    merged = bins.loc[firsts]
    return merged.assign(
        last=column_for(merged, lasts, "Int64"),
        observed=column_for(merged, observed, "Int64"),
        expected=column_for(merged, expected, float),
    )


DIAGNOSTIC_COUNTS = Table(
    name="diagnostic_counts",
    holds="The observed and expected events in each bin of a diagnostic's figure.",
    columns=text(*_SERIES) | integer("first", "last", "observed") | real("expected"),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule((*_SERIES, "first", "last", "observed", "expected"), _hide_or_merge_bins),
)

INFLUENCE = Table(
    name="influence",
    holds="How far each of the most influential cases moves an estimate.",
    columns=text("event_type", "exposure", "window") | integer("rank") | real("change"),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

CROSS_CHECK = Table(
    name="cross_check",
    holds="Each estimate beside that of a second, independent fit.",
    columns=text(*_TERM)
    | integer("sampled")
    | real("log_ri", "second_log_ri", "se", "second_se")
    | integer("agrees"),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule((*_TERM, "sampled", "agrees")),
)
