"""One analysis's data, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from sccs_core.design.cells import Cells, Factor
from sccs_core.design.time_bases import FineCells
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study

Learnt = Mapping[str, NDArray[Any]]
"""Plain arrays by name, which `numpy.savez` stores without pickling."""


@dataclass(frozen=True)
class Uncut:
    """What a method's `prepare` takes."""

    study: Study
    series: CaseSeries
    factors: Mapping[str, Factor]
    learnt: Learnt | None
    """What an earlier call with these cases gave as `Prepared.learnt`, if it was stored."""


@dataclass(frozen=True)
class Prepared:
    """What a method's `prepare` makes of the cases."""

    cells: Cells
    """The days and events as observed."""
    state: Any = None
    """Whatever else the method's own `fit` and `tables` need."""
    notes: Mapping[str, int] = field(default_factory=dict)
    """For the attrition, each change that it made to the cases, with the number of records."""
    learnt: Learnt = field(default_factory=dict)
    """What was costly to compute. Given these again, `prepare` skips that work."""
    types_alone: bool = False
    """Whether each event type has to be fitted alone, since some type cannot be fitted."""


@dataclass(frozen=True)
class AnalysisData:
    study: Study
    series: CaseSeries
    """With one stratum for each case and type."""
    factors: Mapping[str, Factor]
    cells: Cells
    """The prepared cells, in which windows and doses are separate factors."""
    attrition: pd.DataFrame
    fine: Mapping[str, FineCells]
    """The cells of each time scale that has a regression curve."""
    prepared: Prepared
