"""One analysis's data, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from sccs_core.design.cells import Cells
from sccs_core.design.dose_strata import DoseStrata
from sccs_core.design.terms.time_bases import FineCells
from sccs_core.design.timeline import Factor
from sccs_core.methods.end_weighting import EndWeighting
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study


@dataclass(frozen=True)
class AnalysisData:
    study: Study
    series: CaseSeries
    """With one stratum for each case and type."""
    factors: Mapping[str, Factor]
    cells: Cells
    attrition: pd.DataFrame
    fine: Mapping[str, FineCells] = field(default_factory=dict)
    """The cells of each time scale that has a regression curve."""
    dose_strata: DoseStrata | None = None
    weighting: EndWeighting | None = None
