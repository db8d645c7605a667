"""The table of a pooled study: for each effect, its sites and its two pooled estimates."""

import math
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple

import pandas as pd

from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import estimate_fields, without_numbers
from sccs_core.models.conditional.fit import Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.models.meta.pooling import TAU_SCALE, fixed_effect, heterogeneity, random_effects

SITE, FIXED, RANDOM = "site", "fixed", "random"
COLUMNS = (
    *("pair", "event_type", "exposure", "window", "dose", "subgroup"),
    *("estimate", "site", "log_ri", "se", "ri", "lower", "upper", "p", "status", "reason"),
    *("sites", "q", "df", "p_heterogeneity", "i_squared", "tau", "tau_lower", "tau_upper"),
    *("tau_scale", "level", "exposure_level"),
)
REASONS = {
    "not_reported": "The site's file does not hold this effect.",
    "no_sites": "No site has information on this effect.",
    "one_site": "Only one site has information on this effect, so sites cannot be compared.",
    "no_maximum": "The pooled likelihood has no finite maximum, so there is no mean to estimate.",
    "beyond_grid": (
        "The estimate or a limit lies outside the range that a site could profile. Check that "
        "the sites measure the exposure in the same unit."
    ),
}
Row = Mapping[str, object]


def pool_sites(
    sites: Sequence[Site], level: float = 0.95, tau_scale: float = TAU_SCALE
) -> pd.DataFrame:
    """Every site has a row for every effect, with numbers or with the reason why not."""
    _check_sites(sites)
    by_site = {site.name: {effect.name: effect for effect in site.effects} for site in sites}
    rows: list[Row] = []
    for name in dict.fromkeys(name for effects in by_site.values() for name in effects):
        profiles = {site: effects.get(name) for site, effects in by_site.items()}
        rows += [{**name._asdict(), **row} for row in _rows(profiles, level, tau_scale)]
    table = pd.DataFrame(rows).assign(level=level).reindex(columns=list(COLUMNS))
    return table.astype({"sites": "Int64", "df": "Int64"})


def _rows(
    profiles: Mapping[str, EffectProfile | None], level: float, tau_scale: float
) -> Iterator[Row]:
    curves, any_events = [], False
    for site, effect in profiles.items():
        names = {"estimate": SITE, "site": site, "sites": 0}
        if effect is None:
            yield {**names, **_no_estimate("not_reported")}
        elif effect.curve is None:
            yield {**names, **without_numbers(effect.status, effect.reason)}
        else:
            estimate, has_events = fixed_effect([effect.curve], level), effect.status != "no_events"
            yield {**names, "sites": 1, **estimate_fields(estimate, has_events)}
            curves.append(effect.curve)
            any_events |= has_events
    shared: dict[str, object] = {"site": "", "sites": len(curves)}
    fixed = fixed_effect(curves, level) if curves else None
    if fixed is None or not _is_covered(fixed, curves):
        missing = _no_estimate("beyond_grid" if curves else "no_sites")
        yield from (shared | {"estimate": kind, **missing} for kind in (FIXED, RANDOM))
        return
    if test := heterogeneity(curves):
        shared |= dict(zip(("q", "df", "p_heterogeneity", "i_squared"), astuple(test), strict=True))
    yield shared | {"estimate": FIXED, **estimate_fields(fixed, any_events)}
    yield shared | {"estimate": RANDOM, **_random_row(curves, level, tau_scale)}


def _random_row(curves: Sequence[ProfileCurve], level: float, tau_scale: float) -> Row:
    if len(curves) < 2:
        return _no_estimate("one_site")
    fit = random_effects(curves, level, tau_scale)
    if fit is None:
        return _no_estimate("no_maximum")
    taus = {"tau": fit.tau, "tau_lower": fit.tau_lower, "tau_upper": fit.tau_upper}
    return {**estimate_fields(fit.mean, events=1), **taus, "tau_scale": tau_scale}


def _is_covered(estimate: Estimate, curves: Sequence[ProfileCurve]) -> bool:
    places = filter(math.isfinite, (estimate.value, estimate.lower, estimate.upper))
    return all(curve.covers(place) for place in places for curve in curves)


def _no_estimate(status: str) -> Row:
    return without_numbers(status, REASONS[status])


def _check_sites(sites: Sequence[Site]) -> None:
    """Sites can be pooled if they are distinct, and if their effects mean the same."""
    _require_distinct(sites)
    _require_shared_effects(sites)
    first_seen: dict[tuple[str, ...], tuple[Site, EffectProfile]] = {}
    notes: dict[tuple[str, str], str] = {}
    for site in sites:
        for effect in site.effects:
            # Effects are matched by exposure, so that a window under another name is found too.
            name = effect.name
            exposure = name.pair, name.event_type, name.exposure
            first, known = first_seen.setdefault(exposure, (site, effect))
            for key, earlier, later in _differences(known.definition, effect.definition):
                raise SccsError(
                    f"The sites do not estimate the same effect ({name.label}): {key} is {earlier} "
                    f"in {first.source}, and {later} in {site.source}. Give all sites the same "
                    "setting in their study files, and run `sccs profile` again."
                )
            for key, earlier, later in _differences(known.settings, effect.settings):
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
