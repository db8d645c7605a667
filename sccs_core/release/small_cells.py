"""The one policy on small counts: what is hidden, and what is hidden so that it stays so."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.results import Results, as_table
from sccs_core.analysis.status import SUPPRESSED
from sccs_core.checks.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.release.withholding import INTERVAL, SECOND_ROUTE, among, blank, only, withheld
from sccs_core.study.data_section import ALL_TYPES
from sccs_core.study.exposure_section import BASELINE
from sccs_core.study.plan import PRIMARY
from sccs_core.study.report_sections import SmallCells

FIGURE_STEP = 5
_COUNTS = ("cases", "events", "person_days")
_TYPE = ("analysis", "event_type")
_WINDOW = (*_TYPE, "exposure", "window", "dose", "subgroup")
_FACTOR = (*_TYPE, "factor")
# Two figures on one time scale would give small counts as their difference.
_FIGURES = ("pre_exposure", "time_to_end", "recurrence_gaps", "stability", "heaping")
_WITHOUT_A_COUNT = ("stability", "time_confounding", "expected_events", "detectable")
_HIDDEN_VALUE = "Values that could give away a small count are hidden."
_HIDDEN_FAULT = "The data have a fault. The message can hold small counts, so only the log has it."


def without_small_cells(results: Results, policy: SmallCells) -> Results:
    hiding = _Hiding(results, policy)
    tables = {
        "attrition": hiding.attrition(),
        "cases": hiding.shown(hiding.cases, hiding.totals),
        "counts": hiding.shown(hiding.counts, hiding.windows),
        "estimates": hiding.estimates(),
        "time_effects": hiding.time_effects(),
        "diagnostics": hiding.diagnostics(),
        "diagnostic_counts": hiding.figures(),
        "cross_check": blank(results["cross_check"], SECOND_ROUTE),
        "tests": without_messages(results["tests"]),
    }
    for name in ("cases", "counts"):
        tables[name] = _primary(tables[name])
    gaps = tables["estimates"][tables["estimates"]["status"] == SUPPRESSED]
    fits, curves, ratios = results["curve_fits"], results["curves"], results["comparators"]
    of_gaps = among(ratios, _primary(gaps), "event_type", "window", "dose", "subgroup")
    # A semiparametric curve has a step at each event's age.
    closed = among(fits, gaps, *_TYPE) | (fits["kind"] == "semiparametric")
    tables |= {
        "comparators": withheld(ratios, SUPPRESSED, of_gaps),
        "curve_fits": withheld(fits, SUPPRESSED, closed & (fits["status"] == "ok"), columns=()),
        "curves": curves[among(curves, fits[~closed], *_FACTOR, "model", "kind")],
    }
    return only(results, tables, "analyses", "cross_validation", "end_models", "changes")


def is_small(rows: pd.DataFrame, policy: SmallCells) -> pd.Series:
    """Which rows count too few people or events. A true zero is not small."""
    counts = rows[[name for name in ("people", "cases", "events") if name in rows]].astype(float)
    return ((counts > 0) & (counts < policy.minimum)).any(axis=1)


class _Hiding:
    """Each mask says which rows of a table lose their counts."""

    def __init__(self, results: Results, policy: SmallCells) -> None:
        self.results, self.policy = results, policy
        self.cases, self.counts = results["cases"], results["counts"]
        self.totals = self._totals()
        self.windows = self._windows()
        time = results["time_effects"]
        small = time[is_small(time, policy) | among(time, self.cases[self.totals], *_TYPE)]
        # The groups add up to the total, and the types to the group of all types.
        self.groups = among(time, small, "analysis", "factor")

    def _totals(self) -> pd.Series:
        """If one type is small, all are hidden, since the others would leave it over."""
        small = is_small(self.cases, self.policy)
        of_a_type = self.cases["event_type"] != ALL_TYPES
        return small | (of_a_type & among(self.cases, self.cases[small], "analysis"))

    def _windows(self) -> pd.Series:
        """The baseline hides a small window in the total. If it is too small to, all go."""
        counts, small = self.counts, is_small(self.counts, self.policy)
        exposed = pd.concat([counts[small], self.cases[self.totals]])
        at_stake, baseline = among(counts, exposed, *_TYPE), counts["kind"] == BASELINE
        thin = counts[at_stake & baseline & (small | (counts["events"] == 0))]
        of_all = (counts["event_type"] == ALL_TYPES) & among(
            counts, exposed[exposed["event_type"] != ALL_TYPES], "analysis"
        )
        return small | (at_stake & baseline) | among(counts, thin, *_TYPE) | of_all

    def shown(self, rows: pd.DataFrame, hidden: pd.Series) -> pd.DataFrame:
        """Only the primary analysis has counts: another's differ from them by small numbers."""
        names = [name for name in _COUNTS if name in rows]
        # Most cases are observed in every window, so its cases and days give their total away.
        of_totals = among(rows, self.cases[self.totals], *_TYPE)
        rows = blank(rows, [name for name in names if name != "events"], of_totals)
        return self._rounded(blank(rows, names, hidden | (rows["analysis"] != PRIMARY)), names)

    def estimates(self) -> pd.DataFrame:
        """A standard error gives away the smaller of the two counts behind it."""
        rows, counts = without_messages(self.results["estimates"]), self.counts
        small = counts[is_small(counts, self.policy)]
        few = is_small(rows, self.policy) | among(rows, small, *_WINDOW)
        few |= among(rows, small[small["kind"] == BASELINE], *_TYPE)
        few |= among(rows, self.cases[is_small(self.cases, self.policy)], *_TYPE)
        # The estimate for all types gives their count, from which the large types can be taken.
        window = [name for name in _WINDOW if name != "event_type"]
        rest = small[small["event_type"] != ALL_TYPES].groupby(window)["events"].sum().reset_index()
        few |= (rows["event_type"] == ALL_TYPES) & among(
            rows, rest[is_small(rest, self.policy)], *window
        )
        # An interaction has the events of its joint window, and a quantity those of its type.
        kept = among(rows, counts[~self.windows], *_WINDOW) & ~few
        return self.shown(withheld(rows, SUPPRESSED, few), ~kept)

    def time_effects(self) -> pd.DataFrame:
        rows = self.results["time_effects"]
        few = is_small(rows, self.policy)
        few |= among(rows, rows[few & (rows["status"] == "reference")], *_FACTOR, "model")
        return self.shown(withheld(rows, SUPPRESSED, few), self.groups)

    def attrition(self) -> pd.DataFrame:
        """From the end: a step is shown if it is not just above the next one that is."""
        rows, hidden = _primary(self.results["attrition"]), []
        counts = rows[["people", "events"]].astype(float)
        below = counts.iloc[-1:] * 0
        for place in reversed(range(len(rows))):
            own = counts.iloc[[place]]
            both = pd.concat([own, (own - below.to_numpy()).abs()])
            hidden.append(bool(is_small(both, self.policy).any()))
            below = below if hidden[-1] else own
        steps = pd.Series(hidden[::-1], rows.index, dtype=bool)
        # A step's records can be the difference between it and the step before.
        few = (rows["records"].fillna(0) < self.policy.minimum) & (rows["records"].fillna(0) > 0)
        rows = blank(rows, ["records"], few | steps | steps.shift(fill_value=False))
        names = ["people", "events", "days"]
        return self._rounded(blank(rows, names, steps), [*names, "records"])

    def diagnostics(self) -> pd.DataFrame:
        """A share would give its count exactly. A ratio stays if its count is known to be large."""
        rows = self.results["diagnostics"]
        names = rows["diagnostic"]
        is_ratio = names.map(lambda name: DIAGNOSTICS[name].scale == "ratio").astype(bool)
        large = rows["observed"].fillna(0) >= self.policy.minimum
        windows = rows["event_type"].isin(self._types(self.counts, self.windows))
        kept = names.isin(_WITHOUT_A_COUNT) | (is_ratio & large & ~windows)
        kept &= ~rows["event_type"].isin(self._types(self.cases, self.totals))
        hidden = ~kept & rows["value"].notna()
        reason = rows["reason"].mask(hidden, (rows["reason"] + f" {_HIDDEN_VALUE}").str.strip())
        return blank(blank(rows, INTERVAL, hidden), ["observed", "expected"]).assign(reason=reason)

    def figures(self) -> pd.DataFrame:
        bins = self.results["diagnostic_counts"]
        names, types = bins["diagnostic"], bins["event_type"]
        kept = names.isin(_FIGURES) & ~types.isin(self._types(self.cases, self.totals))
        kept &= ~((names == "pre_exposure") & types.isin(self._types(self.counts, self.windows)))
        groups = self._types(self.results["time_effects"], self.groups)
        kept &= ~((names == "stability") & types.isin(groups))
        series = bins[kept].groupby(["event_type", "diagnostic", "series"], sort=False)
        rows = [row for _, own in series for row in self._merged(own)]
        return as_table("diagnostic_counts", rows)

    def _merged(self, bins: pd.DataFrame) -> Iterator[dict[str, object]]:
        """Neighbouring bins as one until it is not small, and then rounded."""
        least, step = self.policy.minimum, max(self.policy.round_to, FIGURE_STEP)
        left, total, first = int(bins["observed"].sum()), 0, 0
        for place, count in enumerate(bins["observed"], start=1):
            total, left = total + count, left - count
            if total >= least and (left >= least or place == len(bins)):
                own = bins.iloc[first:place]
                observed = max(math.floor(total / step + 0.5), math.ceil(least / step)) * step
                merged = {"last": own["last"].iloc[-1], "expected": round(own["expected"].sum())}
                yield (
                    {str(key): one for key, one in own.iloc[0].items()}
                    | merged
                    | {"observed": observed}
                )
                total, first = 0, place

    def _types(self, rows: pd.DataFrame, hidden: pd.Series) -> list[str]:
        return list(_primary(rows[hidden])["event_type"])

    def _rounded(self, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        step = self.policy.round_to
        if step == 1:
            return rows

        def rounded(name: str, value: float) -> float:
            if math.isnan(value) or not value:
                return value
            # Days over a window's length are its cases, so they keep two digits.
            size = 10 ** max(math.floor(math.log10(value)) - 1, 0) if "days" in name else step
            return max(math.floor(value / size + 0.5), 1) * size

        return rows.assign(
            **{
                name: pd.Series(
                    [rounded(name, value) for value in rows[name].astype(float)], rows.index, float
                ).astype("Int64")
                for name in names
            }
        )


def _primary(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["analysis"] == PRIMARY]


def without_messages(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(reason=rows["reason"].mask(rows["status"] == "bad_input", _HIDDEN_FAULT))
