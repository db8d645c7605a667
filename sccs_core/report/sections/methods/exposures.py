"""The methods' sentences on exposures and their windows. A rule that several share stands once."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import pandas as pd

from sccs_core.prepare.steps import sentences_of
from sccs_core.report.labels import Labels
from sccs_core.report.sections.methods.codes import MAX_NAMES, identified_by, wildcard_note
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window
from sccs_core.text import listed
from sccs_core.wording.names import quoted, window_span, within_sentence
from sccs_core.wording.words import KIND_WORDS

_OVERLAP = {
    "kind": [
        "Where windows overlapped, risk came before washout and washout before pre-exposure, and "
        "then the episode that started last."
    ],
    "latest": ["Where windows overlapped, the episode that started last applied."],
    "ohdsi": [
        "A window stopped before the next episode.",
        "Where windows still overlapped, their effects multiplied.",
    ],
}
_DOSES = {
    "separate": "Each dose had its own effects.",
    "shared": "Repeated doses or episodes shared their effects.",
}
Rules = Callable[[Labels, str, Exposure], Iterable[str]]


def exposures(label: Labels, codes: pd.DataFrame | None) -> Iterator[str]:
    study, unit = label.study, label.study.unit
    if studied := study.exposures_of_interest:
        yield from _names(label, codes)
        yield from _stated_once(label, studied, _supplies)
        start = "on" if unit is TimeUnit.DAYS else "in"
        yield unit.words(f"Day 0 was the day {start} which exposure started.")
        yield from _stated_once(label, studied, _windows)
        yield from sentences_of(study, "windows") or ["All other observed time was the baseline."]
        yield from _stated_once(label, studied, _effects)
    yield from sentences_of(study, "episodes")
    adjusters = [
        f"{label('exposure', name)} ({_described(label, name, exposure.windows)})"
        for name, exposure in study.adjusters.items()
    ]
    if len(adjusters) > MAX_NAMES:
        yield f"The model also allowed for {len(adjusters)} other exposures that varied over time."
    elif adjusters:
        role = "covariates that varied" if len(adjusters) > 1 else "a covariate that varied"
        yield f"The model also allowed for {listed(adjusters)}, as {role} over time."


def exposure_details(label: Labels) -> Iterator[str]:
    """For the appendix: the rules for overlaps, and the rest of the adjusters' rules."""
    adjusters = label.study.adjusters
    yield from _stated_once(label, label.study.exposures, _overlaps)
    for name, exposure in adjusters.items():
        rules = [*_supplies(label, name, exposure), *_effects(label, name, exposure)]
        if len(adjusters) > MAX_NAMES or exposure.windows_by_type or exposure.clip_at_end:
            rules += _windows(label, name, exposure)
        if rules:
            yield _for(label("exposure", name), rules)


def _names(label: Labels, codes: pd.DataFrame | None) -> Iterator[str]:
    studied = label.study.exposures_of_interest
    if len(studied) > MAX_NAMES:
        yield f"There were {len(studied):,} exposures, which the appendix lists."
        return
    found_by = {name: identified_by(label.study, "exposure", name, codes) for name in studied}
    names = (label("exposure", name) + (f" ({by})" if by else "") for name, by in found_by.items())
    yield f"The {'exposures were' if len(studied) > 1 else 'exposure was'} {listed(names)}."
    yield wildcard_note(found_by.values())


def _stated_once(label: Labels, studied: Mapping[str, Exposure], rules: Rules) -> Iterator[str]:
    """Each sentence once. Those that hold for only some exposures follow their names."""
    owners: dict[str, list[str]] = {}
    for name, exposure in studied.items():
        for sentence in rules(label, name, exposure):
            owners.setdefault(sentence, []).append(name)
    by_owners: dict[tuple[str, ...], list[str]] = {}
    for sentence, names in owners.items():
        by_owners.setdefault(tuple(names), []).append(sentence)
    yield from by_owners.pop(tuple(studied), [])
    for group, stated in by_owners.items():
        others = [name for name in studied if name not in group]
        is_most = len(group) > max(MAX_NAMES, len(others))
        named = listed(label("exposure", name) for name in (others if is_most else group))
        subject = f"all exposures but {named}" if is_most else named
        yield _for(subject, stated)


def _for(subject: str, rules: Iterable[str]) -> str:
    """One sentence, so that it is plain how far the subject reaches."""
    return f"For {subject}, {'; '.join(within_sentence(rule).rstrip('.') for rule in rules)}."


def _windows(label: Labels, name: str, exposure: Exposure) -> Iterator[str]:
    usual = list(_by_kind(label, name, exposure.windows))
    for event_type, windows in exposure.windows_by_type.items():
        yield _for(label("event_type", event_type), _by_kind(label, name, windows))
    yield from [_for("any other type", usual)] if exposure.windows_by_type else usual
    if exposure.clip_at_end:
        yield "Windows counted from the start stopped when the episode ended."


def _by_kind(label: Labels, name: str, windows: Mapping[str, Window]) -> Iterator[str]:
    for kind, words in KIND_WORDS.items():
        chosen = {key: window for key, window in windows.items() if window.kind == kind}
        days = _described(label, name, chosen)
        noun = "window" if label.study.exposures[name].adjusts else words
        if kind == "set_apart" and chosen:
            yield f"The rate for {days} was estimated apart from the baseline."
        elif chosen:
            yield f"The {noun}{'s were' if len(chosen) > 1 else ' was'} {days}."


def _described(label: Labels, exposure: str, windows: Mapping[str, Window]) -> str:
    """Each window's days, and then its label if that says something else."""
    unit, described = label.study.unit, list[str]()
    for name, window in windows.items():
        span, words = window_span(window, unit), label("window", name, exposure)
        days = f"the {span}" if span[0].isdigit() else span.replace("to end", "to the end")
        if described and described[0].startswith(f"{unit} "):
            days = days.removeprefix(f"{unit} ")
        is_said = words in (span, *KIND_WORDS.values())
        described.append(days if is_said else f"{days} ({quoted(words)})")
    return listed(described)


def _effects(label: Labels, name: str, exposure: Exposure) -> Iterator[str]:
    if exposure.episodes != "first":
        yield _DOSES[exposure.doses]
    if exposure.level:
        columns = exposure.level
        measure = label("column", columns[0]) if len(columns) == 1 else "the level"
        yield (
            f"Each risk window had an effect for each value of {measure}. A "
            f"{label.study.unit.noun} took the value of the latest supply that had started."
        )
    if exposure.by:
        yield f"Effects were estimated by {listed(label('covariate', by) for by in exposure.by)}."


def _supplies(label: Labels, _: str, exposure: Exposure) -> Iterable[str]:
    return _dispensings(exposure.dispensings, label.study.unit) if exposure.dispensings else ()


def _dispensings(rule: Dispensings, unit: TimeUnit) -> Iterator[str]:
    if gap := max(rule.gap, rule.grace):
        yield f"Supplies with at most {unit.length(gap)} between them made one episode."
    else:
        yield "Supplies with no gap between them made one episode."
    yield f"An early refill {'was' if rule.stockpile else 'was not'} carried over."
    if rule.grace:
        yield f"Each episode was extended by {unit.length(rule.grace)}."
    if rule.assumed_days:
        yield f"A supply of no known length was taken to last {unit.length(rule.assumed_days)}."
    if rule.when_missing == "skip":
        yield "A supply of no known length was left out."


def _overlaps(label: Labels, _: str, exposure: Exposure) -> Iterator[str]:
    yield from _OVERLAP[exposure.overlap]
    if any(window.kind == "set_apart" for window in exposure.all_windows):
        rank = ", and ranked with risk in overlaps" if exposure.overlap == "kind" else ""
        yield f"A window that was set apart was not counted among the comparisons{rank}."
    if exposure.curve and exposure.overlap == "ohdsi":
        yield f"The {label.study.unit} of the curve were in no other window."
