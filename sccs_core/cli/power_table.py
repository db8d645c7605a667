"""What a study can detect, in a terminal."""

from collections.abc import Iterable

import pandas as pd

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.api.interactive import released_counts
from sccs_core.cli.console import columns
from sccs_core.diagnostics.feasibility import feasibility
from sccs_core.report.columns import Columns
from sccs_core.results.withholding import blank
from sccs_core.study.schema import Study
from sccs_core.wording import numbers


def released_power(run: AnalysisRun) -> pd.DataFrame:
    """What each risk window can detect, without what would give away a small count."""
    power = feasibility(run.data, run.study.diagnostics)
    if power.empty or not run.study.small_cells:
        return power
    counts = released_counts(run, is_blinded=run.study.blind)["counts"]
    power = power.drop(columns=["cases", "person_days"]).merge(counts, "left")
    power = blank(power, ["expected_events", "detectable"], power["cases"].isna())
    # These rows are of fewer cases than the released counts, perhaps by a small number.
    return blank(power, ["cases", "person_days"], power["always_exposed"] > 0)


def power_table(power: pd.DataFrame, names: Columns, study: Study) -> str:
    figures: dict[str, Iterable[str]] = {
        "Cases": map(numbers.whole, power["cases"]),
        "Person-days": map(numbers.whole, power["person_days"]),
        "Expected events": [numbers.fixed(value, 1) for value in power["expected_events"]],
        "Detectable RI": map(numbers.ratio, power["detectable"]),
    }
    left_out = ""
    if power["always_exposed"].any():
        figures["Always in window"] = [_left_out(count, study) for count in power["always_exposed"]]
        left_out = (
            "Cases who spent all their observed time in a window say nothing about it, so the\n"
            "other figures of its row leave them out.\n"
        )
    return (
        f"{columns(names, figures)}\n\n"
        "Expected events assume no effect. The detectable relative incidence (RI) has 80% power\n"
        f"in a two-sided test at {numbers.percent(1 - study.inference.level)}. "
        f"Both leave out the effect of age.\n{left_out}"
    )


def _left_out(count: int, study: Study) -> str:
    return numbers.NOTHING if count and study.small_cells else numbers.whole(count)
