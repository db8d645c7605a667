"""An estimate in words. Each word on a direction follows from the interval beside it."""

import math
from itertools import chain

import pandas as pd

from sccs_core.estimation.status import BLINDED, OK, SUPPRESSED
from sccs_core.report.findings import surviving
from sccs_core.report.markdown import literal, sentences
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import QUANTITY
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import window_span
from sccs_core.wording.words import MULTIPLICITY_WORDS, Row, quantity_rise, with_commas

HIGHER, LOWER, UNCLEAR = "a higher rate", "a lower rate", "no clear difference"
WITHHELD, NO_ESTIMATE = "a withheld estimate", "no estimate"
_WITH_ONE_LIMIT = {
    HIGHER: "no estimate but a lower limit above 1",
    LOWER: "no estimate but an upper limit below 1",
}


def verdict(row: Row) -> str:
    """A window without events has no estimate, and its one limit can still lie below 1."""
    if row["lower"] > 1 or row["upper"] < 1:
        return HIGHER if row["lower"] > 1 else LOWER
    if row["status"] == OK:
        return UNCLEAR
    return WITHHELD if row["status"] in (BLINDED, SUPPRESSED) else NO_ESTIMATE


def stands(stored: StoredStudy, row: Row) -> bool:
    """Whether it is a difference that the adjustment for multiple testing has not removed."""
    is_removed = row["adjusted_p"] >= 1 - stored.study.inference.level
    return verdict(row) in (HIGHER, LOWER) and not is_removed


def preposition(study: Study) -> str:
    """Events come after a vaccine, and with a treatment that lasts or a measured series."""
    windows = [w for exposure in study.exposures_of_interest.values() for w in exposure.all_windows]
    is_brief = all(window.last.anchor == "start" for window in windows)
    if study.quantities or not windows:
        return "with"
    return "after" if is_brief else "with exposure to"


def tally(rows: pd.DataFrame) -> str:
    """As in "3 had a higher rate and 9 no clear difference"."""
    verdicts = [
        verdict(row) if row["status"] == OK else _WITH_ONE_LIMIT.get(verdict(row), verdict(row))
        for row in rows.to_dict("records")
    ]
    order = (HIGHER, LOWER, UNCLEAR, WITHHELD, NO_ESTIMATE, *_WITH_ONE_LIMIT.values())
    if len(set(verdicts)) == 1:
        return f"each had {verdicts[0]}"
    parts = [f"{verdicts.count(words):,} {words}" for words in order if words in verdicts]
    return listed(parts).replace(" ", " had ", 1)


def after_adjustment(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """Say how many differences remain. Without any, there is nothing to adjust."""
    differing = rows.loc[[verdict(row) in (HIGHER, LOWER) for row in rows.to_dict("records")]]
    tested = differing["adjusted_p"].notna().sum()
    if len(rows) < 2 or not tested:
        return ""
    count = len(surviving(rows, stored.study.inference.level))
    # A difference with only one limit has no p-value.
    noun = "difference" if tested == len(differing) else "estimated difference"
    remaining = f"{count:,} of the {counted(tested, noun)}" if count else f"no {noun}"
    if count == tested:
        remaining = {1: f"the {noun}", 2: f"the two clear {noun}s"}.get(
            count, f"all {count:,} {noun}s"
        )
    return f"After adjustment for multiple testing by {adjustment(stored)}, {remaining} remained."


def adjustment(stored: StoredStudy) -> str:
    return literal(MULTIPLICITY_WORDS[stored.study.multiplicity])


def overview(stored: StoredStudy, rows: pd.DataFrame) -> str:
    return sentences(
        f"Of {counted(len(rows), 'comparison')}, {tally(rows)}.", after_adjustment(stored, rows)
    )


def window_label(stored: StoredStudy, row: Row) -> str:
    """A window's label, with its days where the label does not tell them."""
    study = stored.plan[row["analysis"]]
    label = stored.label("window", row["window"], row["exposure"], row["analysis"])
    exposure = study.exposures.get(row["exposure"])
    window = exposure.windows_of(row["event_type"]).get(row["window"]) if exposure else None
    if window and (days := window_span(window, study.unit)) not in label:
        label += f" ({days})"
    return with_commas(label, stored.label("level", row["level"], row["exposure"]))


def exposure_label(stored: StoredStudy, row: Row) -> str:
    """The exposure, with any dose and subgroup."""
    label = stored.label.window({**row, "window": "", "level": ""}, with_exposure=True)
    if row["kind"] != QUANTITY:
        return label
    return quantity_rise(label, stored.plan[row["analysis"]].quantities[row["exposure"]])


def outcome_label(stored: StoredStudy, row: Row) -> str:
    """An event type is named only where there are several."""
    study = stored.plan[row["analysis"]]
    is_named = study.typed or (study.pairs and row["event_type"] != ALL_TYPES)
    return stored.label("event_type", row["event_type"]) if is_named else ""


def finding_label(stored: StoredStudy, row: Row) -> str:
    label = with_commas(
        outcome_label(stored, row), exposure_label(stored, row), window_label(stored, row)
    )
    if row["analysis"] == PRIMARY:
        return label
    return f"{label}, in the analysis \u201c{stored.label('analysis', row['analysis'])}\u201d"


def limits_of(row: Row) -> str:
    return numbers.telling_limits(row["lower"], row["upper"])


def ratio_text(stored: StoredStudy, row: Row) -> str:
    """The relative incidence with its interval, or the interval alone, or nothing."""
    level = stored.plan[row["analysis"]].inference.level
    limits = f"{numbers.interval_name(level)} {limits_of(row)}"
    if row["status"] != OK:
        return "" if math.isnan(row["lower"]) else limits
    calibrated = "calibrated " if pd.notna(row.get("plain_ri")) else ""
    return f"{calibrated}relative incidence {numbers.ratio(row['ri'])} ({limits})"


def excess_text(row: Row, name: str) -> str:
    """A row's `attributable` or `per_million`, with its limits."""
    value = row[name]
    if math.isnan(value):
        return numbers.NOTHING
    decimals = 0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2
    figures = (row[name + ending] for ending in ("", "_lower", "_upper"))
    return "{} ({} to {})".format(*(numbers.signed(figure, decimals) for figure in figures))


def excess_note(stored: StoredStudy, rows: pd.DataFrame) -> str:
    rows = rows.dropna(subset="attributable")
    if rows.empty:
        return ""
    negative = ", and a negative excess is events prevented"
    is_negative = (rows["attributable_lower"] < 0).any()
    interacts = any(
        row["exposure"] in chain(*stored.plan[row["analysis"]].interactions)
        for row in rows.to_dict("records")
    )
    return sentences(
        f"The excess assumes that the association is causal{negative if is_negative else ''}.",
        "For an exposure in an interaction it also counts the joint windows, so its sign need not "
        "follow the relative incidence alone."
        if interacts
        else "",
    )
