"""Whether sites' exports can be pooled: distinct sites, and effects that mean the same."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from sccs_core.analysis.pooling.profiles import EffectName, Site
from sccs_core.errors import SccsError, SccsWarning


def check_sites(sites: Sequence[Site]) -> None:
    _require_distinct(sites)
    _require_shared_effects(sites)
    first_seen: dict[tuple[str, ...], tuple[Site, Mapping[str, str], Mapping[str, str]]] = {}
    notes: dict[tuple[str, str], str] = {}
    for site in sites:
        for effect in site.effects:
            # Effects are matched by exposure, so that a window under another name is found too.
            name = effect.name
            first, definition, settings = first_seen.setdefault(
                (name.pair, name.event_type, name.exposure),
                (site, effect.definition, effect.settings),
            )
            for key, earlier, later in _differences(definition, effect.definition):
                raise SccsError(
                    f"The sites do not estimate the same effect ({name.label}): {key} is {earlier} "
                    f"in {first.source}, and {later} in {site.source}. Give all sites the same "
                    "setting in their study files, and run `sccs profile` again."
                )
            for key, earlier, later in _differences(settings, effect.settings):
                notes[site.name, key] = (
                    f"The studies differ in {key}: {earlier} at {first.name}, and {later} at "
                    f"{site.name}. Check that they ask the same question."
                )
    for note in [*notes.values(), *_duplicate_warnings(sites)]:
        warnings.warn(note, SccsWarning, stacklevel=2)


def _require_distinct(sites: Sequence[Site]) -> None:
    seen: dict[str, Site] = {}
    for site in sites:
        key = " ".join(unicodedata.normalize("NFKC", site.name).casefold().split())
        if key in seen:
            raise SccsError(
                f"The site {site.name!r} stands twice, in {seen[key].source} and in {site.source}, "
                "and would count double. Give it once, or give different sites different names."
            )
        seen[key] = site


def _require_shared_effects(sites: Sequence[Site]) -> None:
    exposures = [
        {effect.name._replace(window="", dose="", subgroup="") for effect in site.effects}
        for site in sites
    ]
    for place, (site, names) in enumerate(zip(sites, exposures, strict=True)):
        others = set[EffectName]().union(*exposures[:place], *exposures[place + 1 :])
        if not names:
            raise SccsError(f"{site.source}: it holds no effect. Leave the file out.")
        if others and names.isdisjoint(others):
            raise SccsError(
                f"{site.source} shares no effect with another site: it has {min(names).label!r}, "
                f"and others have {min(others).label!r}. Give exposures and event types the same "
                "names and the same model at all sites, and run `sccs profile` again."
            )


def _differences(
    first: Mapping[str, str], second: Mapping[str, str]
) -> Iterator[tuple[str, str, str]]:
    for key in {**first, **second}:
        earlier, later = first.get(key, ""), second.get(key, "")
        if earlier != later:
            yield key, repr(earlier) if earlier else "not set", repr(later) if later else "not set"


def _duplicate_warnings(sites: Sequence[Site]) -> Iterator[str]:
    """Plain estimates can agree by rounding, but whole profiles hardly by chance."""
    names = defaultdict(list)
    for site in sites:
        curves = [effect.curve for effect in site.effects if effect.definition]
        if points := tuple(curve.slopes.tobytes() for curve in curves if curve):
            names[points].append(site.name)
    for first, *others in names.values():
        for other in others:
            yield (
                f"{first} and {other} have the very same profiles. If one data set was exported "
                "under two names, leave one out."
            )
