"""One analysis's data, ready to be fitted."""

from dataclasses import dataclass, replace

import pandas as pd

from sccs_core.data.loading import load_case_series
from sccs_core.data.series import CaseSeries
from sccs_core.data.tables import Frames
from sccs_core.design.cells import Cells, tabulate
from sccs_core.design.factors import factors_of, with_age_cuts, with_doses_apart
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.study.schema import Study


@dataclass(frozen=True)
class Formatted:
    study: Study
    series: CaseSeries
    """With one stratum for each case and type."""
    cells: Cells
    attrition: pd.DataFrame


def format_data(study: Study, frames: Frames | None = None) -> Formatted:
    series, attrition = load_case_series(study, frames)
    study = with_age_cuts(study, series)
    series = concatenate_types(series)
    cells = tabulate(series, factors_of(study, series))
    cells = replace(cells, levels=with_doses_apart(cells.levels, study))
    return Formatted(study, series, cells, attrition)
