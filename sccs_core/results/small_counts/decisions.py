"""What one study must hide under `small_cells`. Each table's rule asks this."""

from collections.abc import Mapping

from sccs_core.results.small_counts.further_analyses import FurtherAnalyses
from sccs_core.results.small_counts.hidden_counts import (
    Count,
    EstimateCounts,
    HiddenCounts,
    Row,
    is_small,
    key_of,
)
from sccs_core.results.withholding import ANALYSIS_AND_TYPE, EFFECT, Column, Frame, among, listed_in
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.report import SmallCells


class SmallCounts:
    def __init__(
        self, results: Mapping[str, Frame], policy: SmallCells, studies: Mapping[str, Study]
    ) -> None:
        """`results` are exact. `studies` has each analysis's study, in order of precedence."""
        self.results, self.policy = results, policy
        cases, counts = results["cases"].dropna(subset="events"), results["counts"]
        self.hidden = {
            analysis: HiddenCounts(
                cases[cases["analysis"] == analysis].to_dict("records"),
                counts[counts["analysis"] == analysis].to_dict("records"),
                policy,
            )
            for analysis in dict.fromkeys([PRIMARY, *studies, *cases["analysis"]])
        }
        self.primary, self.further = self.hidden[PRIMARY], FurtherAnalyses(self.hidden, studies)
        self.secondary = self.further.secondary
        self.covariates = {
            name
            for study in studies.values()
            for name in (*study.model_covariates, *study.population.subgroup)
        }
        """The fixed covariates by which any analysis divides or picks its cases."""
        self.by = studies[PRIMARY].model_covariates if PRIMARY in studies else ()
        """Those by which the primary analysis's counts are divided."""
        self.complete = {
            (analysis, label)
            for analysis, label in self.further.shown
            if label not in self.hidden[analysis].types
        }
        """Each analysis and event type that is shown, and has no hidden total or window."""
        groups = results["time_effects"]
        has_few_events = groups["events"].fillna(0).between(1, policy.minimum - 1)
        # The groups add up to the total, and the types to the group of all types. So one hidden
        # count hides every group of its factor.
        to_protect = groups[has_few_events | self.has_hidden_total(groups)]
        self.is_hidden_group = among(groups, to_protect, "analysis", "factor")
        self.hidden_groups = groups[self.is_hidden_group]
        """The rows of `time_effects` that are hidden."""

    def is_complete(self, rows: Frame) -> Column:
        """Which rows are of an analysis and event type that is shown and hides no count."""
        return listed_in(rows, self.complete, *ANALYSIS_AND_TYPE)

    def has_hidden_total(self, rows: Frame) -> Column:
        totals = [(name, label) for name, hidden in self.hidden.items() for label in hidden.totals]
        return listed_in(rows, totals, *ANALYSIS_AND_TYPE)

    def has_hidden_window(self, rows: Frame) -> Column:
        """Which rows lose every count, as all do that are not of the primary analysis."""
        shown = self.primary.counts.keys() - self.primary.windows
        return (rows["analysis"] != PRIMARY) | ~listed_in(rows, shown, *EFFECT)

    def has_hidden_size(self, rows: Frame) -> Column:
        """Which rows lose their cases and days."""
        return listed_in(rows, self.primary.sizes, *EFFECT)

    def estimate_counts(self, row: Row) -> EstimateCounts | None:
        """The counts on which a row of `estimates` rests, or None if it must be hidden."""
        analysis_and_type = row["analysis"], row["event_type"]
        if analysis_and_type not in self.further.shown:
            return None
        hidden, is_complete = self.hidden[row["analysis"]], analysis_and_type in self.complete
        if key_of(row) not in hidden.counts:
            # An interaction or a quantity rests on all the counts of its type.
            is_shown = is_complete and not is_small(row["events"], self.policy)
            return [Count(0, 0, 0)] * 2 if is_shown else None
        # The limit of an empty window follows from the baseline alone.
        return hidden.estimate_counts.get(key_of(row)) if is_complete or row["events"] else None
