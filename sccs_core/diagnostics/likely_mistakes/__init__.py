"""Warnings of a valid study that is probably not the one that was meant.

None of them depends on when the events fell or gives a count of people or events, so a study
that is blinded or hides small counts can show them all.
"""

import warnings
from collections.abc import Iterable

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.diagnostics.likely_mistakes.in_data import mistakes_in_data
from sccs_core.diagnostics.likely_mistakes.in_study_file import lost_kinds, mistakes_in_study_file
from sccs_core.errors import SccsWarning
from sccs_core.study.schema import Study


def warn_about_study_file(study: Study) -> None:
    _warn([*mistakes_in_study_file(study), *lost_kinds(study)])


def warn_about_data(data: AnalysisData) -> None:
    _warn(mistakes_in_data(data))


def _warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, SccsWarning, stacklevel=4)
