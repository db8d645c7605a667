"""Expressions that are valid SQL, and would bias a case series."""

import warnings

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.formats.table import header_key
from sccs_core.sources.views import View
from sccs_core.study.schema import Study


def check_use_of_event_days(study: Study, view: View, event_columns: list[str]) -> None:
    """`view` is of `data.file`, which holds the events too."""
    events, columns = set(map(header_key, event_columns)), study.data.columns
    limits = {header_key(name) for name in (columns.start, columns.end, columns.censor) if name}
    for column in view.derived:
        if header_key(column.name) in limits and column.reads & events:
            _warn(
                f"{column.key}.{column.name} limits observation, and is worked out from the day of "
                "the event. That biases the estimates. Derive it from columns that the event does "
                "not change."
            )
    starts = {
        header_key(name)
        for exposure in study.exposures.values()
        if not exposure.table
        for name in exposure.start
    }
    if view.filtered and view.filtered.reads & events and view.filtered.reads & starts:
        cause = f"{view.filtered.key} uses the days of both the event and an exposure"
        cure = "Choose the cases by one of them alone"
        if study.blind:
            raise SccsError(f"{cause}, so what it leaves out could unblind the study. {cure}.")
        _warn(f"{cause}. Choosing cases by the time between the two biases the estimates. {cure}.")


def _warn(message: str) -> None:
    warnings.warn(message, SccsWarning, stacklevel=3)
