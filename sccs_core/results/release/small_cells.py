"""The one policy on small counts, table by table.

`hidden_counts` decides which counts are hidden, and `further_analyses` which analyses are.
`restating` keeps the estimates that are shown from undoing either.
"""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
import scipy

from sccs_core.diagnostics.catalogue import names_with
from sccs_core.estimation.effects import TIME_KINDS
from sccs_core.estimation.status import OK, REFERENCE, SUPPRESSED
from sccs_core.frames import Results
from sccs_core.results.release.further_analyses import FurtherAnalyses
from sccs_core.results.release.hidden_counts import (
    Count,
    HiddenCounts,
    Row,
    as_shown,
    is_small,
    key_of,
)
from sccs_core.results.release.restating import RESTATED, can_be_restated, restated, significant
from sccs_core.results.release.small_steps import (
    attrition_without_small_steps,
    merged_bins,
    with_rounded_counts,
)
from sccs_core.results.release.withholding import (
    CHECK,
    ESTIMATE,
    NOT_FITTED,
    STATUS,
    THRESHOLDS,
    WINDOW,
    among,
    blank,
    keeping,
    keys_of,
    listed_in,
    of_primary,
    only,
    withheld,
)
from sccs_core.results.storage import CURVE_FLAGS, as_table
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.report import SmallCells

_COUNTS = ["cases", "events", "person_days"]
_TYPE = ("analysis", "event_type")
_CURVE = (*_TYPE, "model", "factor", "exposure", "kind")
_INTERVAL = ("value", "lower", "upper")
# Two figures on one time scale would give small counts as their difference.
_TIME_FIGURES = names_with(small_count_figure="merged_unless_groups_hidden")
_FIGURES = names_with(small_count_figure="merged") + _TIME_FIGURES
# The values of the other diagnostics give the events on some days, which can differ from those of a
# window or a group by a small number.
_OF_THE_MODEL = names_with(small_count_values="of_model")
_OF_TOTALS = names_with(small_count_values="of_totals")
_OF_CONTROLS = names_with(small_count_values="of_controls")
# A semiparametric curve has a step at each event's age, and groups are counts.
_SMOOTH = ("smooth", "spline", "monthly", "polynomial", "fractional")
_WITHOUT_EVENTS = (*NOT_FITTED, "no_cases", "no_person_time")
_HIDDEN_VALUE = "Values that could give away a small count are hidden."
_HIDDEN_FAULT = "The data have a fault. The message can hold small counts, so only the log has it."
_OF_FURTHER = (
    "It is hidden, since alone or beside another analysis it could give away a small count."
)
_NO_COUNT = Count(0, 0, 0)
# Up to this share of a baseline, a count that is hidden in it will hardly ever turn a verdict.
_STEADY_REACH = 0.01

_Behind = tuple[Count, Count] | None
"""The two counts behind an estimate, or None if it is hidden."""


def without_small_cells(
    results: Results, policy: SmallCells, studies: Mapping[str, Study] | None = None
) -> Results:
    """`studies` has each analysis's study, in their order of precedence."""
    release = _Release(results, policy, studies or {})
    estimates = release.estimates()
    tables = {
        "attrition": attrition_without_small_steps(of_primary(results["attrition"]), policy),
        "cases": release.cases(),
        "counts": release.counts(),
        "estimates": estimates,
        "comparators": release.comparators(estimates),
        "time_effects": release.time_effects(),
        "tests": release.tests(),
        "diagnostics": release.diagnostics(),
        "diagnostic_counts": release.figures(),
        "changes": release.changes(),
        "cross_check": keeping(
            results["cross_check"], "model", *WINDOW, "kind", "sampled", "agrees"
        ),
    }
    return only(results, tables | release.curves(), "analyses")


def without_messages(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(reason=rows["reason"].mask(rows["status"] == "bad_input", _HIDDEN_FAULT))


class _Release:
    def __init__(self, results: Results, policy: SmallCells, studies: Mapping[str, Study]) -> None:
        self.results, self.policy = results, policy
        cases, counts = results["cases"].dropna(subset="events"), results["counts"]
        self.hidden = {
            name: HiddenCounts(
                cases[cases["analysis"] == name].to_dict("records"),
                counts[counts["analysis"] == name].to_dict("records"),
                policy,
            )
            for name in dict.fromkeys([PRIMARY, *studies, *cases["analysis"]])
        }
        self.primary, self.further = self.hidden[PRIMARY], FurtherAnalyses(self.hidden, studies)
        self.open = {
            (name, label)
            for name, label in self.further.shown
            if label not in self.hidden[name].types
        }
        """Each analysis and type that is shown, and has no hidden total or window."""
        time = results["time_effects"]
        small = time["events"].fillna(0).between(1, policy.minimum - 1)
        # The groups add up to the total, and the types to the group of all types.
        self.groups = among(time, time[small | self._of_hidden_total(time)], "analysis", "factor")

    def cases(self) -> pd.DataFrame:
        rows = keeping(of_primary(self.results["cases"]), *_TYPE, "exposure", *_COUNTS)
        return with_rounded_counts(
            blank(rows, _COUNTS, self._of_hidden_total(rows)), _COUNTS, self.policy
        )

    def counts(self) -> pd.DataFrame:
        rows = keeping(of_primary(self.results["counts"]), "analysis", *WINDOW, "kind", *_COUNTS)
        return self._with_shown_counts(rows)

    def estimates(self) -> pd.DataFrame:
        names = ("analysis", "model", *WINDOW, "kind", "events", "person_days")
        rows = without_messages(keeping(self.results["estimates"], *names, *ESTIMATE, *STATUS))
        rows = _restated(rows, list(map(self._behind_estimate, rows.to_dict("records"))))
        is_closed = (rows["status"] == SUPPRESSED) & ~listed_in(rows, self.further.shown, *_TYPE)
        return self._with_shown_counts(
            rows.assign(reason=rows["reason"].mask(is_closed, _OF_FURTHER))
        )

    def _behind_estimate(self, row: Row) -> _Behind:
        analysis = row["analysis"], row["event_type"]
        if analysis not in self.further.shown:
            return None
        hidden = self.hidden[row["analysis"]]
        if key_of(row) not in hidden.counts:
            # An interaction or a quantity rests on all the counts of its type.
            is_open = analysis in self.open and not is_small(row["events"], self.policy)
            return (_NO_COUNT, _NO_COUNT) if is_open else None
        # The limit of an empty window follows from the baseline alone.
        return hidden.behind.get(key_of(row)) if analysis in self.open or row["events"] else None

    def comparators(self, estimates: pd.DataFrame) -> pd.DataFrame:
        names = ("model", *WINDOW, "comparator", "kind")
        rows = keeping(self.results["comparators"], *names, *ESTIMATE, *STATUS)
        gaps = set(keys_of(of_primary(estimates[estimates["status"] == SUPPRESSED]), *WINDOW))

        def behind(row: Row) -> _Behind:
            keys = key_of(row), key_of({**row, "exposure": row["comparator"]})
            # The two exposures' baselines need not cancel, and one of them may hide a count.
            if row["event_type"] in self.primary.types:
                return None
            if any(key in gaps or key not in self.primary.behind for key in keys):
                return None
            return self.primary.behind[keys[0]][0], self.primary.behind[keys[1]][0]

        return _restated(rows, list(map(behind, rows.to_dict("records"))))

    def changes(self) -> pd.DataFrame:
        """They are exact and never written. A verdict is made of each, so it must tell little."""
        is_steady = {
            (name, label)
            for name, label in self.further.shown
            if (name, label) in self.open
            or all(
                reference.reach <= _STEADY_REACH * reference.middle
                for key, (_, reference) in self.hidden[name].behind.items()
                if key[0] == label
            )
        }
        rows = self.results["changes"]
        return rows[listed_in(rows, is_steady, *_TYPE)]

    def time_effects(self) -> pd.DataFrame:
        """Beside a window's estimate, a group's count or estimate could give a hidden count."""
        names = (*_TYPE, "model", "factor", "subgroup")
        rows = keeping(self.results["time_effects"], *names, "group", *_COUNTS, *ESTIMATE, *STATUS)
        is_shown = ~self.groups & (rows["analysis"] == PRIMARY) & listed_in(rows, self.open, *_TYPE)
        references = rows[rows["status"] == REFERENCE]
        of_reference = dict(zip(keys_of(references, *names), references["events"], strict=True))
        behind = [
            (as_shown(events, self.policy), as_shown(of_reference.get(key, 0), self.policy))
            if shown
            else None
            for key, events, shown in zip(
                keys_of(rows, *names), rows["events"], is_shown, strict=True
            )
        ]
        counts = ["events", "person_days"]
        rows = blank(_restated(rows, behind), counts, ~is_shown)
        return with_rounded_counts(rows, counts, self.policy)

    def tests(self) -> pd.DataFrame:
        """A statistic rests on every count of its analysis."""
        numbers = ["statistic", "df", "p"]
        names = ("analysis", "reduced", "full", "question")
        rows = without_messages(keeping(self.results["tests"], *names, *numbers, *STATUS))
        is_open = listed_in(
            rows, [(name,) for name, label in self.open if label == ALL_TYPES], "analysis"
        )
        of_time = rows["reduced"].str.contains(
            f"^type_exposure$| without (?:{'|'.join(TIME_KINDS)}):"
        )
        with_hidden_groups = among(rows, self.results["time_effects"][self.groups], "analysis")
        is_hidden = (~is_open | (of_time & with_hidden_groups)) & (rows["status"] == OK)
        rows = withheld(rows, SUPPRESSED, is_hidden, numbers)
        statistic = rows["statistic"].round(1)
        p = scipy.special.chdtrc(
            rows["df"].to_numpy(float, na_value=math.nan), statistic.to_numpy()
        )
        return _with_digits(rows.assign(statistic=statistic, p=p), ["p"], 2)

    def diagnostics(self) -> pd.DataFrame:
        rows = keeping(self.results["diagnostics"], *CHECK, *THRESHOLDS, *_INTERVAL)
        names, types = rows["diagnostic"], rows["event_type"]
        with_few_cases = {
            key[0]
            for key, row in self.primary.counts.items()
            if key in self.primary.sizes or is_small(row["cases"], self.policy)
        }
        is_kept = names.isin(_OF_THE_MODEL) & ~types.isin(self.primary.types)
        is_kept |= names.isin(_OF_TOTALS) & ~types.isin(self.primary.totals | with_few_cases)
        is_hidden = ~is_kept & rows["value"].notna() & ~names.isin(_OF_CONTROLS)
        reason = rows["reason"].mask(is_hidden, (rows["reason"] + f" {_HIDDEN_VALUE}").str.strip())
        rows = blank(rows, _INTERVAL, ~is_kept & ~names.isin(_OF_CONTROLS))
        rows = _with_digits(rows.assign(reason=reason), _INTERVAL, 3)
        if self.policy.round_to > 1:
            of_totals = rows["value"].map(lambda value: significant(value, 2))
            rows = rows.assign(value=rows["value"].mask(names.isin(_OF_TOTALS), of_totals))
        return rows

    def figures(self) -> pd.DataFrame:
        """Their expected counts come from the fit, so they would give a hidden estimate."""
        bins = self.results["diagnostic_counts"]
        names, types = bins["diagnostic"], bins["event_type"]
        with_hidden_groups = of_primary(self.results["time_effects"][self.groups])["event_type"]
        is_kept = names.isin(_FIGURES) & ~types.isin(self.primary.types)
        is_kept &= ~(names.isin(_TIME_FIGURES) & types.isin(with_hidden_groups))
        series = bins[is_kept].groupby(["event_type", "diagnostic", "series"], sort=False)
        rows = [row for _, its_bins in series for row in merged_bins(its_bins, self.policy)]
        return as_table("diagnostic_counts", rows)

    def curves(self) -> Results:
        """A curve draws the time again, so no window or group that it covers may be hidden."""
        form = ("size", "powers", "smoothing", *CURVE_FLAGS, "without_trend")
        fits = keeping(self.results["curve_fits"], *_CURVE, *form, *STATUS)
        ratios = ("ri", "lower", "upper")
        curves = keeping(self.results["curves"], *_CURVE, "subgroup", "day", "date", *ratios)
        scores = keeping(self.results["cross_validation"], *_CURVE, "smoothing", "score")
        ends = keeping(
            self.results["end_models"],
            *_TYPE,
            "mixture",
            "parameters",
            "log_likelihood",
            "aic",
            "chosen",
        )
        factors = set(of_primary(self.results["time_effects"][self.groups])["factor"])
        in_part = [label for label, windows in self.further.hidden_in_part.items() if windows]

        def is_shown(rows: pd.DataFrame) -> pd.Series:
            is_covered = rows["factor"].isin(factors)
            is_covered |= (rows["factor"] == "exposure") & rows["event_type"].isin(in_part)
            steps = (rows["kind"] == "groups") & (rows["analysis"] == PRIMARY)
            is_allowed = rows["kind"].isin(_SMOOTH) | (steps & (self.policy.round_to == 1))
            return listed_in(rows, self.open, *_TYPE) & is_allowed & ~is_covered

        is_hidden = ~is_shown(fits) & (fits["status"] == OK)
        fits = withheld(fits, SUPPRESSED, is_hidden, ("powers", "smoothing", *CURVE_FLAGS))
        return {
            "curve_fits": _with_digits(fits, ["smoothing"], 3),
            "curves": _with_digits(curves[is_shown(curves)], ratios, 3),
            "cross_validation": scores[is_shown(scores)],
            "end_models": ends[listed_in(ends, self.open, *_TYPE)],
        }

    def _of_hidden_total(self, rows: pd.DataFrame) -> pd.Series:
        totals = [(name, label) for name, hidden in self.hidden.items() for label in hidden.totals]
        return listed_in(rows, totals, *_TYPE)

    def _with_shown_counts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Only the primary analysis has counts: another's differ from them by small numbers."""
        names = [name for name in _COUNTS if name in rows]
        shown = self.primary.counts.keys() - self.primary.windows
        is_shown = (rows["analysis"] == PRIMARY) & listed_in(rows, shown, *WINDOW)
        sizes = [name for name in names if name != "events"]
        rows = blank(rows, sizes, listed_in(rows, self.primary.sizes, *WINDOW))
        return with_rounded_counts(blank(rows, names, ~is_shown), names, self.policy)


def _restated(rows: pd.DataFrame, behind: Sequence[_Behind]) -> pd.DataFrame:
    """Each row's estimate for the counts behind it, or else hidden."""
    records, is_hidden = rows.to_dict("records"), []
    for row, counts in zip(records, behind, strict=True):
        is_shown = counts is not None and can_be_restated(*counts)
        is_hidden.append(not is_shown and row["status"] not in _WITHOUT_EVENTS)
        if counts and is_shown:
            row.update(restated(row, *counts).items())
            if row["status"] == OK and any(count.reach for count in counts):
                row["reason"] = RESTATED
    columns = {
        name: pd.Series([row[name] for row in records], rows.index, rows[name].dtype)
        for name in (*ESTIMATE, "reason")
    }
    return withheld(rows.assign(**columns), SUPPRESSED, pd.Series(is_hidden, rows.index, bool))


def _with_digits(rows: pd.DataFrame, names: Sequence[str], digits: int) -> pd.DataFrame:
    columns = {name: [significant(value, digits) for value in rows[name]] for name in names}
    return rows.assign(**{name: pd.Series(columns[name], rows.index, float) for name in names})
