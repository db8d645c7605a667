"""Changes to an exposure's windows, for the sensitivity analyses and the diagnostics.

A window that is moved, resized or split keeps its kind, whatever its new days would imply.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit
from sccs_core.study.variants import Override, without_empty
from sccs_core.study.windows import DAY_0, Bound, Window
from sccs_core.text import listed

Windows = dict[str, Window]
Change = Callable[[Windows], Windows]

# Where a window of no fixed length is divided, in days from its start.
EARLY_DAYS, MIDDLE_DAYS = 30, 90
_MAX_WASHOUT = 90


def window_override(study: Study, change: Change, names: Iterable[str] | None = None) -> Override:
    """The keys that make this change to these exposures, or to all of interest. It may be empty."""

    def difference(old: Windows) -> Override:
        new = change(old)
        written = {name: window.written for name, window in new.items() if window != old.get(name)}
        return dict.fromkeys(key for key in old if key not in new) | written

    exposures = {}
    for name in study.exposures_of_interest if names is None else names:
        exposure = study.exposures[name]
        by_type = {key: difference(windows) for key, windows in exposure.windows_by_type.items()}
        exposures[name] = {"windows": difference(exposure.windows), "windows_by_type": by_type}
    return without_empty({"exposures": exposures})


def length(window: Window) -> int | None:
    """In days, or None where it depends on the episode."""
    first, last = window.first, window.last
    return last.offset - first.offset + 1 if first.anchor == last.anchor else None


def of_kind(windows: Windows, kind: str) -> list[str]:
    """The names of the windows of this kind, from the earliest to the latest."""
    named = [name for name, window in windows.items() if window.kind == kind]
    return sorted(named, key=lambda name: windows[name].first.day_in_long_episode)


def with_pre_exposure(windows: Windows, days: int) -> Windows:
    if of_kind(windows, "pre_exposure"):
        return windows
    starts = [window.first.offset for window in windows.values() if window.first.anchor == "start"]
    first = min([0, *starts])
    added = Window(Bound("start", first - days), Bound("start", first - 1))
    return windows | {_unused_name("pre-exposure", windows): added}


def resized(windows: Windows, name: str, days: int) -> Windows:
    """Give a window this length. Those beyond it move to make room, or to go on touching it."""
    if name not in windows:
        return windows
    if windows[name].kind == "pre_exposure":
        last_day = windows[name].last.offset
        before = {
            key: window
            for key, window in windows.items()
            if window.last.anchor == "start" and window.last.offset <= last_day
        }
        return windows | _mirrored(_resized_forwards(_mirrored(before), name, days))
    return _resized_forwards(windows, name, days)


def scaled(windows: Windows, kind: str, factor: float) -> Windows:
    """With the outermost window of this kind that has a fixed length made longer or shorter."""
    names = of_kind(windows, kind)
    for name in names if kind == "pre_exposure" else reversed(names):
        if days := length(windows[name]):
            return resized(windows, name, max(round(days * factor), 1))
    return windows


def parts_of(window: Window, count: int, unit: TimeUnit = TimeUnit.DAYS) -> list[Window]:
    """Two or three parts, of equal length where the window's is fixed."""
    days, first = length(window), window.first
    steps = (
        [unit.about(EARLY_DAYS), unit.about(MIDDLE_DAYS)][: count - 1]
        if days is None
        else sorted({round(days * part / count) for part in range(1, count)} - {0, days})
    )
    firsts = [first, *(first + step for step in steps)]
    lasts = [*(first + (step - 1) for step in steps), window.last]
    return list(map(window.with_days, firsts, lasts))


def halved(windows: Windows, unit: TimeUnit = TimeUnit.DAYS) -> Windows:
    result = dict(windows)
    for name in of_kind(windows, "risk"):
        if len(parts := parts_of(windows[name], 2, unit)) > 1:
            del result[name]
            for when, part in zip(("early", "late"), parts, strict=True):
                result[_unused_name(f"{name}, {when}", windows)] = part
    return result


def with_washout(windows: Windows, unit: TimeUnit = TimeUnit.DAYS) -> Windows:
    """Add a washout window that is as long as the last risk window, up to a limit."""
    risk = of_kind(windows, "risk")
    if not risk or of_kind(windows, "washout") or windows[risk[-1]].last.anchor == "open":
        return windows
    last = windows[risk[-1]]
    days = min(length(last) or unit.about(EARLY_DAYS), unit.about(_MAX_WASHOUT))
    added = Window(last.last + 1, last.last + days, "washout")
    if any(added.overlaps(window) for window in windows.values()):
        return windows
    return windows | {_unused_name("washout", windows): added}


def with_day_0_apart(windows: Windows, unit: TimeUnit = TimeUnit.DAYS) -> Windows:
    """Day 0 keeps the kind of the window that starts or ends on it."""
    if any(window.is_day_0 for window in windows.values()):
        return windows
    result, day_0 = dict(windows), Window(DAY_0, DAY_0)
    for name, window in windows.items():
        if window.first == DAY_0:
            result[name] = window.with_days(DAY_0 + 1, window.last)
        elif window.leads_up_to_day_0:
            result[name] = window.with_days(window.first, Bound("start", -1))
        else:
            continue
        day_0 = window.with_days(DAY_0, DAY_0)
    return result | {_unused_name(f"{unit.noun} 0", windows): day_0}


def _resized_forwards(windows: Windows, name: str, days: int) -> Windows:
    old = windows[name]
    new = old.with_days(old.first, old.first + (days - 1))
    result = windows | {name: new}
    for key in sorted(windows, key=lambda key: windows[key].first.day_in_long_episode):
        first, last = windows[key].first, windows[key].last
        if first.anchor != new.first.anchor or first.offset <= windows[name].first.offset:
            continue
        shift = new.last.offset + 1 - first.offset
        if first != old.last + 1 and shift <= 0:
            break
        old = windows[key]
        new = old.with_days(first + shift, last + shift if last.anchor == first.anchor else last)
        result[key] = new
    return result


def _mirrored(windows: Windows) -> Windows:
    return {
        name: window.with_days(
            Bound("start", -window.last.offset), Bound("start", -window.first.offset)
        )
        for name, window in windows.items()
    }


def _unused_name(name: str, windows: Windows) -> str:
    return _unused_name(f"{name} (added)", windows) if name in windows else name


def grid_lengths(study: Study) -> Iterator[tuple[str, list[tuple[str, str, int]]]]:
    """The name of each combination in `sensitivity.grid`, with its windows' lengths."""
    axes = [
        [(exposure, window, days) for days in dict.fromkeys(lengths)]
        for exposure, windows in study.sensitivity.grid.items()
        for window, lengths in windows.items()
    ]
    for lengths in map(list, product(*axes)) if axes else ():
        yield "-".join(["grid", *(str(days) for *_, days in lengths)]), lengths


def grid_analyses(study: Study) -> Iterator[tuple[str, str, Override]]:
    """The name, description and changes of each of those combinations."""
    for analysis, lengths in grid_lengths(study):
        exposures: Override = {}
        for name in study.sensitivity.grid:
            override = window_override(study, partial(_with_lengths, name, lengths), [name])
            exposures |= override.get("exposures", {})
        several = len(study.exposures_of_interest) > 1
        words = [
            f"{f'{name} ' if several else ''}{window} of {study.unit.length(days)}"
            for name, window, days in lengths
        ]
        yield analysis, f"With {listed(words)}", {"exposures": exposures} if exposures else {}


def _with_lengths(exposure: str, lengths: list[tuple[str, str, int]], windows: Windows) -> Windows:
    for name, window, days in lengths:
        if name == exposure:
            windows = resized(windows, window, days)
    return windows
