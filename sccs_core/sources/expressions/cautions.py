"""Expressions that are valid SQL, and would bias a case series."""

import warnings
from collections.abc import Callable, Iterable

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.views import Lineage, Origin, View
from sccs_core.study.schema import Study
from sccs_core.study.sources import Source


def check_use_of_event_days(
    study: Study, view_of: Callable[[Source], View], shaped: list[View], event_columns: list[str]
) -> None:
    """A join can bring the day of the event into any table, so all of `shaped` are looked at."""
    data, columns = study.data, study.data.columns
    events = _holding(map(view_of(data.event_table or data).lineage, event_columns))
    starts = _holding(
        view_of(exposure.table or data).lineage(name)
        for exposure in study.exposures.values()
        for name in exposure.start
    )
    # One column can date records of every kind, and its use then says nothing of the event.
    events, starts = events - starts, starts - events
    for name in filter(None, (columns.start, columns.end, columns.censor)):
        if view_of(data).lineage(name).reads & events:
            _warn(
                f"The column {name!r} limits observation, and is worked out from the day of the "
                "event, or from other records in its column. The event's own day would bias the "
                "estimates. Derive it from values that the event does not change."
            )
    for filtered in (view.filtered for view in shaped):
        if filtered and filtered.reads & events and filtered.reads & starts:
            cause = f"{filtered.key} uses the days of both the event and an exposure"
            cure = "Choose the rows by one of them alone"
            if study.blind:
                raise SccsError(f"{cause}, so what it leaves out could unblind the study. {cure}.")
            _warn(f"{cause}. Choosing by the time between the two biases the estimates. {cure}.")


def _holding(lineages: Iterable[Lineage]) -> set[Origin]:
    """These columns, and for each that is made from a single column, that one too."""
    origins: set[Origin] = set()
    for lineage in lineages:
        origins |= {lineage.origin, *(lineage.reads if len(lineage.reads) == 1 else ())}
    return origins


def _warn(message: str) -> None:
    warnings.warn(message, SccsWarning, stacklevel=3)
