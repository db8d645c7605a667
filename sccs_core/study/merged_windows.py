"""`merge_windows`, which makes one window of several before anything else sees the exposures."""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from typing import Annotated

from pydantic import AfterValidator

from sccs_core.study.base import Name, Names, require_distinct
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.validation import suggestion
from sccs_core.study.windows import BASELINE, MAX_DAY_NUMBER, Window
from sccs_core.text import listed

Merges = dict[str, tuple[str, ...]]
"""By the name of each new window, the windows that it replaces."""


def _each_window_once(merges: Merges) -> Merges:
    if BASELINE in merges:
        raise ValueError(f"{BASELINE!r} is the time outside all windows. Choose another name")
    for name, parts in merges.items():
        if len(parts) < 2:
            raise ValueError(f"{name} needs two windows or more. List them like [early, late]")
    require_distinct(tuple(part for parts in merges.values() for part in parts))
    return merges


WrittenMerges = Annotated[dict[Name, Names], AfterValidator(_each_window_once)]


def with_merged_windows(exposures: dict[str, Exposure], merges: Merges) -> dict[str, Exposure]:
    """Make each merge in every exposure, and for every event type, that has all its windows."""
    for name, parts in merges.items():
        _require_windows(exposures.values(), name, parts)
    return {name: _merged(name, exposure, merges) for name, exposure in exposures.items()}


def _require_windows(exposures: Iterable[Exposure], name: str, parts: tuple[str, ...]) -> None:
    window_sets = [windows for exposure in exposures for windows in exposure.window_sets]
    known = dict.fromkeys(window for windows in window_sets for window in windows)
    for part in parts:
        if part not in known:
            hint = suggestion(part, known).removesuffix("?")
            raise ValueError(f"merge_windows.{name} names {part!r}, which no exposure has. {hint}")
    if not any(windows.keys() >= set(parts) for windows in window_sets):
        raise ValueError(
            f"merge_windows.{name} names {listed(map(repr, parts))}, and no exposure has them all. "
            "List windows of one exposure"
        )


def _merged(exposure_name: str, exposure: Exposure, merges: Merges) -> Exposure:
    def merge(windows: dict[str, Window]) -> dict[str, Window]:
        replaced: dict[str, tuple[str, Window]] = {}
        due = {name: parts for name, parts in merges.items() if windows.keys() >= set(parts)}
        for name, parts in due.items():
            source = f"merge_windows.{name}, in {exposure_name},"
            if name in windows and not any(name in others for others in due.values()):
                raise ValueError(f"{source} has the name of another window. Choose a new one")
            whole = _joined({part: windows[part] for part in parts}, exposure.clip_at_end, source)
            replaced |= dict.fromkeys(parts, (name, whole))
        return dict(replaced.get(name, (name, window)) for name, window in windows.items())

    by_type = {label: merge(windows) for label, windows in exposure.windows_by_type.items()}
    return exposure.replace(windows=merge(exposure.windows), windows_by_type=by_type)


def _joined(parts: Mapping[str, Window], clip_at_end: bool, source: str) -> Window:
    ordered = sorted(parts.items(), key=lambda part: part[1].first.day_in_long_episode)
    for (name, window), (next_name, following) in pairwise(ordered):
        if window.kind != following.kind:
            raise ValueError(
                f"{source} joins {name!r} of kind {window.kind} and {next_name!r} of kind "
                f"{following.kind}. Merge windows of one kind, or state a window's kind, as in "
                "{days: [0, 0], kind: risk}"
            )
        if window.last + 1 != following.first:
            raise ValueError(
                f"{source} joins {name!r}, which ends on day {window.last.written}, and "
                f"{next_name!r}, which starts on day {following.first.written}. List windows that "
                "touch, with any that lie between them"
            )
    windows = [window for _, window in ordered]
    whole = windows[0].with_days(windows[0].first, windows[-1].last)
    if not _has_same_days(whole, windows, clip_at_end):
        raise ValueError(
            f"{source} would be [{whole.first.written}, {whole.last.written}], which has other "
            "days than its parts where an episode is short. Remove the parts, and write the "
            "window that you mean under windows"
        )
    return whole


def _has_same_days(whole: Window, parts: list[Window], clip_at_end: bool) -> bool:
    """Whether it covers what its parts cover, however long the episode is."""

    def span(window: Window, end: int) -> range:
        anchors = {"start": 0, "end": end, "open": 6 * MAX_DAY_NUMBER}
        first, last = (anchors[day.anchor] + day.offset for day in (window.first, window.last))
        is_clipped = clip_at_end and window.first.anchor == "start" and window.last.anchor != "end"
        return range(first, (min(last, end) if is_clipped else last) + 1)

    # The parts touch in a long episode, and can part from the whole only in a shorter one.
    for end in {0, *_meeting_lengths(parts)}:
        merged, spans = span(whole, end), [span(part, end) for part in parts]
        for day in {day for days in (merged, *spans) for day in (days.start, days.stop)}:
            if (day in merged) != any(day in days for days in spans):
                return False
    return True


def _meeting_lengths(parts: list[Window]) -> set[int]:
    """The last days of episodes in which a day from the start is next to one from the end."""
    days = [day for part in parts for day in (part.first, part.last)]
    from_start = {day.offset for day in days if day.anchor == "start"}
    from_end = {day.offset for day in days if day.anchor == "end"}
    return {max(a - b + step, 0) for a, b, step in product(from_start, from_end, (-1, 0, 1))}
