"""What the report of a small risk-interval study leaves out, and how it says so."""

from collections.abc import Iterable

from sccs_core.analysis.sensitivity.few_events import MIN_EVENTS, TOO_FEW, has_few_events
from sccs_core.diagnostics.catalogue import checks_of
from sccs_core.report.checklist.items import checks_section
from sccs_core.report.markdown import link, sentences
from sccs_core.report.stored import StoredStudy
from sccs_core.text import listed
from sccs_core.wording.items import ITEMS

POWER = "R12"
"""The item whose checks a small study needs most."""


def is_small(stored: StoredStudy) -> bool:
    """A blinded study keeps every check, since they decide when it is unblinded."""
    events = stored.table("cases")["events"].astype(float).max()
    return not stored.blinded and has_few_events(stored.study, events)


def left_out(stored: StoredStudy) -> str:
    """The main text's one statement of what takes more events."""
    has_skipped = (stored.results["analyses"]["reason"] == TOO_FEW).any()
    rates = (
        "the background rates being right" if stored.study.backgrounds else "the rate being level"
    )
    return sentences(
        f"With fewer than {MIN_EVENTS} events, most checks can find only a gross fault.",
        "Sensitivity analyses that fit time or a curve, or cut the windows finer, need more, and "
        "were not run by default."
        if has_skipped
        else "",
        "" if stored.study.time_scales else f"The estimates rest on {rates} across the intervals.",
    )


def items_without_section(stored: StoredStudy, departing: Iterable[str]) -> list[str]:
    """The items whose checks found nothing, for which the checklist says enough."""
    kept = {POWER, *departing}
    return [item for item in ITEMS if checks_of(item) and item not in kept and is_small(stored)]


def where_to_look(items: list[str]) -> str:
    """Each item keeps its anchor, to which the checklist links."""
    names = listed([f"[{item}]{{#{checks_section(item)[1]}}}" for item in items])
    return (
        f"The checks of {names} found no fault, or could not tell. The "
        f"{link('checklist', 'checklist')} gives their results, and `diagnostics.csv` has every "
        "number."
    )
