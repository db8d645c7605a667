"""The relative incidences and the likelihood ratio tests."""

import math

from sccs_core.estimation.status import BLINDED, OK, REFERENCE, SUPPRESSED
from sccs_core.results.small_counts.decisions import SmallCounts
from sccs_core.results.small_counts.hidden_counts import EstimateCounts, Row, key_of, released_count
from sccs_core.results.small_counts.restating import (
    restated_or_hidden,
    with_digits,
    with_rounded_counts,
)
from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text
from sccs_core.results.tables.counts import hide_window_counts
from sccs_core.results.withholding import (
    ANALYSIS_AND_TYPE,
    EFFECT,
    ESTIMATE,
    NOT_FITTED,
    STATUS,
    Frame,
    among,
    blank,
    keys_of,
    listed_in,
    of_primary,
    withheld,
    without_messages,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.data import ALL_TYPES

_COUNTS = ("events", "person_days")
_WITH_COUNTS = integer(*_COUNTS) | real(*ESTIMATE) | text(*STATUS)
_WINDOW = ("analysis", "model", *EFFECT, "kind")
_EXACT_COUNTS = ("risk_events", "control_events", "risk_events_left_out", "control_events_left_out")
_TIME_FACTOR = ("analysis", "model", "event_type", "factor", "subgroup")
_TEST = ("analysis", "reduced", "full", "question")
_PARAMETERS = ("reduced_parameters", "full_parameters")
_STATISTICS = ("statistic", "df", "p", *_PARAMETERS)
_COMPARISON = ("model", *EFFECT, "comparator", "kind")
_HIDDEN_ANALYSIS = (
    "It is hidden, since alone or beside another analysis it could give away a small count."
)


def _blind_estimates(rows: Frame) -> Frame:
    is_primary = rows["analysis"] == PRIMARY
    # Any other status, such as no_events, would hint at the effect.
    is_empty = (rows["status"] == "no_cases") & (rows["person_days"].fillna(0) == 0)
    keeps_status = rows["status"].isin(NOT_FITTED) | (is_primary & is_empty)
    return withheld(blank(rows, ["person_days"], ~is_primary), BLINDED, ~keeps_status)


def _with_small_exact_counts(small: SmallCounts) -> set[tuple[str, ...]]:
    """Exact limits give away the events compared, and beside the totals, those left out."""
    rows = small.results["exact_comparisons"]
    counts = rows[list(_EXACT_COUNTS)]
    is_small = ((counts > 0) & (counts < small.policy.minimum)).any(axis=1)
    return set(keys_of(rows[is_small], *_WINDOW))


def _restate_estimates(rows: Frame, small: SmallCounts) -> Frame:
    counts = list(map(small.estimate_counts, rows.to_dict("records")))
    revealing = _with_small_exact_counts(small)
    keys = keys_of(rows, *_WINDOW)
    counts = [None if key in revealing else pair for key, pair in zip(keys, counts, strict=True)]
    rows = restated_or_hidden(without_messages(rows), counts)
    in_hidden_analysis = ~listed_in(rows, small.further.shown, *ANALYSIS_AND_TYPE)
    reasons = rows["reason"].mask(
        (rows["status"] == SUPPRESSED) & in_hidden_analysis, _HIDDEN_ANALYSIS
    )
    shown = hide_window_counts(rows.assign(reason=reasons), small)
    # Absolute risk needs these events, and an analysis is shown only if they could be published.
    keeps_events = rows["analysis"].isin(small.secondary) & small.is_complete(rows)
    keeps_events &= (rows["status"] == OK) & (rows["events"].fillna(0) >= small.policy.minimum)
    events = with_rounded_counts(rows, ["events"], small.policy)["events"]
    return shown.assign(events=shown["events"].mask(keeps_events, events))


ESTIMATES = Table(
    name="estimates",
    holds="The relative incidence of each window, by model and event type.",
    columns=text("analysis", "model", "event_type", "exposure", "window")
    | _WITH_COUNTS
    | text("kind", "dose", "subgroup", "level"),
    since=1,
    blinding=Rule((*_WINDOW, "person_days", *STATUS), _blind_estimates),
    small_counts=Rule((*_WINDOW, *_COUNTS, *ESTIMATE, *STATUS), _restate_estimates),
)


EXACT_COMPARISONS = Table(
    name="exact_comparisons",
    holds="The events behind each estimate that has exact or mid-p limits.",
    columns=text(*_WINDOW) | integer(*_EXACT_COUNTS) | real("expected_risk_events", "p_greater"),
    since=2,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)


def _restate_time_effects(rows: Frame, small: SmallCounts) -> Frame:
    """Beside a window's estimate, a group's count or estimate could give a hidden count."""
    is_shown = ~small.is_hidden_group & (rows["analysis"] == PRIMARY) & small.is_complete(rows)
    references = rows[rows["status"] == REFERENCE]
    reference_events = dict(
        zip(keys_of(references, *_TIME_FACTOR), references["events"], strict=True)
    )
    counts: list[EstimateCounts | None] = []
    for key, events, shown in zip(
        keys_of(rows, *_TIME_FACTOR), rows["events"], is_shown, strict=True
    ):
        both = events, reference_events.get(key, 0)
        counts.append([released_count(count, small.policy) for count in both] if shown else None)
    rows = blank(restated_or_hidden(rows, counts), _COUNTS, ~is_shown)
    return with_rounded_counts(rows, _COUNTS, small.policy)


TIME_EFFECTS = Table(
    name="time_effects",
    holds="The relative incidence of each group of age, season or calendar time.",
    columns=text("analysis", "model", "event_type", "factor", "group")
    | _WITH_COUNTS
    | text("subgroup"),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule(
        (*_TIME_FACTOR, "group", *_COUNTS, *ESTIMATE, *STATUS), _restate_time_effects
    ),
)


def _hide_or_round_tests(rows: Frame, small: SmallCounts) -> Frame:
    """A statistic rests on every count of its analysis."""
    from scipy.special import chdtrc

    from sccs_core.estimation.effects import TIME_KINDS

    is_complete = small.is_complete(rows.assign(event_type=ALL_TYPES))
    tests_time = rows["reduced"].str.contains(
        f"^type_exposure$| without (?:{'|'.join(TIME_KINDS)}):"
    )
    has_hidden_groups = among(rows, small.hidden_groups, "analysis")
    is_hidden = (~is_complete | (tests_time & has_hidden_groups)) & (rows["status"] == OK)
    rows = withheld(without_messages(rows), SUPPRESSED, is_hidden, _STATISTICS)
    statistic = rows["statistic"].round(1)
    p = chdtrc(rows["df"].to_numpy(float, na_value=math.nan), statistic.to_numpy())
    return with_digits(rows.assign(statistic=statistic, p=p), ["p"], 2)


TESTS = Table(
    name="tests",
    holds="The likelihood ratio test of each reduced model against a fuller one.",
    columns=text("analysis", "reduced", "full")
    | real("statistic")
    | integer("df")
    | real("p")
    | text(*STATUS, "question")
    | integer(*_PARAMETERS)
    # Neither rule shows these. A likelihood is a function of every count, hidden ones included.
    | real("reduced_log_likelihood", "full_log_likelihood"),
    since=1,
    blinding=Rule(_TEST, lambda rows: withheld(rows, BLINDED, columns=())),
    small_counts=Rule((*_TEST, *_STATISTICS, *STATUS), _hide_or_round_tests),
)


def _restate_comparators(rows: Frame, small: SmallCounts) -> Frame:
    """A comparison is shown only where the estimates of both its exposures are."""
    estimates = ESTIMATES.small_counts.apply(of_primary(small.results["estimates"]), small)
    suppressed = set(keys_of(estimates[estimates["status"] == SUPPRESSED], *EFFECT))
    primary = small.primary

    def compared_counts(row: Row) -> EstimateCounts | None:
        keys = key_of(row), key_of({**row, "exposure": row["comparator"]})
        # The two exposures' baselines need not cancel, and one of them may hide a count.
        if row["event_type"] in primary.types:
            return None
        if any(key in suppressed or key not in primary.estimate_counts for key in keys):
            return None
        return [primary.estimate_counts[key][0] for key in keys]

    return restated_or_hidden(rows, list(map(compared_counts, rows.to_dict("records"))))


COMPARATORS = Table(
    name="comparators",
    holds="Each window's relative incidence over that of its exposure's comparator.",
    columns=text(*_COMPARISON) | real(*ESTIMATE) | text(*STATUS),
    since=1,
    blinding=Rule(_COMPARISON, lambda rows: withheld(rows, BLINDED)),
    small_counts=Rule((*_COMPARISON, *ESTIMATE, *STATUS), _restate_comparators),
)
