"""Groups of time that cannot do their job."""

import warnings

import numpy as np

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.errors import SccsWarning


def idle_warning(name: str) -> str:
    return (
        f"All observed time falls into one {name} group, so the model does not allow for it. "
        "Check the cuts and their unit."
    )


def warn_of_idle_groups(data: AnalysisData) -> None:
    for name in data.study.time_groups:
        if len(np.unique(data.cells.levels[name])) == 1:
            warnings.warn(idle_warning(name), SccsWarning, stacklevel=3)
