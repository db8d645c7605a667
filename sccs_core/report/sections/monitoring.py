"""Sequential monitoring: its decision for page one, and its looks for the main text."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from sccs_core.analysis.monitoring.planning import planned_spending
from sccs_core.errors import SccsError
from sccs_core.report.figures.looks import looks_against_boundary
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.results.tables.looks import POWER_COLUMNS
from sccs_core.study.units import calendar_day
from sccs_core.text import counted, listed
from sccs_core.wording.looks import look_columns
from sccs_core.wording.names import day_words

_NO_LOOK = "The plan provides for sequential monitoring, but no look has been recorded."


def decision(stored: StoredStudy) -> str:
    """For page one."""
    looks = stored.results["looks"]
    if looks.empty:
        return f"**Monitoring.** {_NO_LOOK}" if stored.study.monitoring else ""
    last = looks.iloc[-1]
    cautions = {
        "signal": "After a signal, estimates tend to be too high and intervals are unreliable.",
        "ended": f"That does not show safety{_power(stored, last, 2)}.",
        "continue": "The intervals here do not allow for repeated looks.",
    }
    amended = "The plan was changed after the looks." if last["plan_changed"] else ""
    words = sentences(_outcome(stored, last), cautions[last["decision"]], amended)
    return f"**Monitoring.** {literal(words)}"


def _outcome(stored: StoredStudy, last: pd.Series) -> str:
    when = f"look {last['look']}, on the data as of {_day(stored, last['as_of'])}"
    counts = ""
    if pd.notna(last["risk_events"]) and last["events"]:
        counts = (
            f": of {counted(last['events'], 'event')} counted by then, {last['risk_events']:,} "
            f"fell in the risk window, where {last['expected']:.1f} were expected by chance"
        )
    outcomes = {
        "signal": f"There was a signal at {when}",
        "ended": f"Monitoring ended without a signal at {when}",
        "continue": f"There has been no signal up to {when}",
    }
    return f"{outcomes[last['decision']]}{counts}."


def _day(stored: StoredStudy, as_of: str) -> str:
    return day_words(calendar_day(as_of), stored.study.unit)


def _power(stored: StoredStudy, last: pd.Series, *ratios: int) -> str:
    """The end of a sentence. Where the looks' own power is withheld, the plan's stands in."""
    name, powers = "power", [last[POWER_COLUMNS[ri]] for ri in ratios]
    if pd.isna(last["events"]) and not last["plan_changed"]:
        with suppress(SccsError):
            design = planned_spending(stored.study)
            name, powers = "planned power", [design.performance(ri).power for ri in ratios]
    if pd.isna(powers[0]):
        return ""
    shares = ["over 99%" if power > 0.99 else f"{power:.0%}" for power in powers]
    parts = [
        f"{share} for {'' if place else 'a relative incidence of '}{ri}"
        for place, (ri, share) in enumerate(zip(ratios, shares, strict=True))
    ]
    return f": the {name} was {listed(parts)}"


def monitoring(stored: StoredStudy) -> str:
    looks = stored.results["looks"]
    if looks.empty:
        return _NO_LOOK if stored.study.monitoring else ""
    last = looks.iloc[-1]
    is_drawn = len(looks) > 1 and looks["risk_events"].notna().all() and last["events"] > 0
    texts, figures = look_columns(looks)
    texts["Data as of"] = [_day(stored, as_of) for as_of in looks["as_of"]]
    return blocks(
        sentences(
            literal(_outcome(stored, last)),
            "@tbl-looks has every look"
            + (", and @fig-looks shows them against the boundary." if is_drawn else "."),
            literal(sentences(*_not_counted(last))),
        ),
        literal(sentences(*_cautions(stored, last))),
        table("looks", literal(sentences(*_caption(looks))), texts, figures),
        _figure(stored, looks) if is_drawn else "",
    )


def _not_counted(last: pd.Series) -> Iterator[str]:
    if pd.notna(last["waiting"]) and last["waiting"]:
        yield (
            f"The last look did not yet count {counted(last['waiting'], 'event')} of people whose "
            "windows, or the wait for late records, had not ended."
        )
    if pd.notna(last["left_out"]) and last["left_out"]:
        yield (
            f"It left out {counted(last['left_out'], 'event')} for lack of either risk time or "
            "control time to compare."
        )


def _cautions(stored: StoredStudy, last: pd.Series) -> Iterator[str]:
    if last["plan_changed"]:
        yield (
            "The looks were taken under an earlier version of the plan, and not under the one that "
            "the methods describe. The appendix gives the amendments."
        )
    if last["decision"] == "signal":
        yield (
            "Monitoring stops when the count is high. So an estimate that rests on these events is "
            "biased upwards, and an ordinary confidence interval does not have its stated "
            "coverage. A signal calls for a closer study, and does not prove a cause."
        )
    else:
        yield f"The lack of a signal does not show safety{_power(stored, last, *POWER_COLUMNS)}."
    yield (
        "The other results of this report use the whole of the latest extract, so their counts "
        "can differ from those of the last look. They do not allow for repeated looks."
    )


def _caption(looks: pd.DataFrame) -> Iterator[str]:
    yield "The looks."
    if looks["events"].isna().all():
        yield "Their counts are withheld, since two looks can differ by a small number."
        return
    yield (
        "Counts are cumulative. The boundary is the fewest events in the risk window that signal, "
        "or a dash if no number would. Alpha spent is the chance of a false signal so far."
    )
    if looks["risk_events"].isna().any():
        yield "The events in the risk window are withheld until the author records an unblinding."
    else:
        yield "The relative incidence (RI) and log likelihood ratio (LLR) only describe the data."


def _figure(stored: StoredStudy, looks: pd.DataFrame) -> str:
    caption = (
        "Events in the risk window at each look. A look signals if they reach its boundary. A look "
        "without a boundary had too few new events to signal."
    )
    alternative = "The observed and the expected events in the risk window, and the boundary."
    return stored.figure(looks_against_boundary(looks), "looks", literal(caption), alternative)
