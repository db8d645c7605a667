"""What a study can detect, in a terminal."""

import pandas as pd

from sccs_core.analysis.formatted import Formatted
from sccs_core.checks.feasibility import feasibility
from sccs_core.cli.console import columns
from sccs_core.release.at_once import shown_counts
from sccs_core.release.withholding import blank
from sccs_core.reporting import numbers
from sccs_core.reporting.columns import Columns
from sccs_core.study.schema import Study


def shown_power(data: Formatted) -> pd.DataFrame:
    """Without what a small count hides."""
    power = feasibility(data, data.study.diagnostics)
    if power.empty or not data.study.small_cells:
        return power
    counts = shown_counts(data)["counts"]
    power = power.drop(columns=["cases", "person_days"]).merge(counts, "left")
    return blank(power, ["expected_events", "detectable"], power["cases"].isna())


def power_table(power: pd.DataFrame, names: Columns, study: Study) -> str:
    figures = {
        "Cases": map(numbers.whole, power["cases"]),
        "Person-days": map(numbers.whole, power["person_days"]),
        "Expected events": [numbers.fixed(value, 1) for value in power["expected_events"]],
        "Detectable RI": map(numbers.ratio, power["detectable"]),
    }
    return (
        f"{columns(names, figures)}\n\n"
        "Expected events assume no effect. The detectable relative incidence (RI) has 80% power\n"
        f"in a two-sided test at {numbers.percent(1 - study.inference.level)}. "
        "Both leave out the effect of age.\n"
    )
