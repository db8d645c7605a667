"""The result of each event's review, from the column that `misclassification.review` names."""

import numpy as np

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.sources.files.events import EventRecords
from sccs_core.sources.series import CONFIRMED, REJECTED, UNREVIEWED
from sccs_core.sources.values import spellings
from sccs_core.text import listed

_UNKNOWN = -1


def read_reviews(events: EventRecords) -> Ints | None:
    """Each record's result. Where several records make one event, a review of any holds for all."""
    settings = events.sheet.study.misclassification
    if not settings or not settings.review:
        return None
    review, sheet, placed = settings.review, events.sheet, events.placed()
    labels = {CONFIRMED: review.confirmed, REJECTED: review.rejected, UNREVIEWED: review.unreviewed}
    result_of = {label.casefold(): result for result in labels for label in labels[result]}

    def result(texts: tuple[str, ...]) -> int:
        known = (result_of[text] for text in map(str.casefold, texts) if text in result_of)
        return next(known, _UNKNOWN) if texts else UNREVIEWED

    column = sheet.column(review.column)
    of_value = np.array(list(map(result, spellings(column))), dtype=np.int64)
    rows = events.row[placed]
    written = of_value[column.codes[rows]]
    known = listed([repr(label) for names in labels.values() for label in names], "or")
    cure = (
        f"Write {known}, or leave it blank. Or list your own labels under "
        "misclassification.review, like {column: chart, confirmed: [sure], rejected: [ruled out]}"
    )
    sheet.refuse(review.column, rows[written == _UNKNOWN], "an unknown review label", cure)

    keys = [events.person[placed], events.day[placed].astype(np.int64)]
    if sheet.study.data.same_day_types != "own_type":
        keys.append(events.type[placed])
    event, _ = distinct_rows(keys)
    is_confirmed, is_rejected = (
        np.isin(event, event[written == wanted]) for wanted in (CONFIRMED, REJECTED)
    )
    cause = "an event that one row confirms and another rejects"
    sheet.refuse(
        review.column, rows[is_confirmed & is_rejected], cause, "Give each event one label"
    )
    results = np.full(len(events.row), UNREVIEWED)
    results[placed[is_confirmed]], results[placed[is_rejected]] = CONFIRMED, REJECTED
    return results
