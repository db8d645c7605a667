"""The table of a pooled study: for each effect, its sites and its two pooled estimates."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site
from sccs_core.analysis.pooling.site_agreement import check_sites
from sccs_core.estimation.status import estimate_fields, without_numbers
from sccs_core.models.conditional.fit import Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.models.meta.pooling import TAU_SCALE, fixed_effect, heterogeneity, random_effects

SITE, FIXED, RANDOM = "site", "fixed", "random"
COLUMNS = (
    *EffectName._fields,
    *("estimate", "site", "log_ri", "se", "ri", "lower", "upper", "p", "status", "reason"),
    *("sites", "q", "df", "p_heterogeneity", "i_squared", "tau", "tau_lower", "tau_upper"),
    *("tau_scale", "level"),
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
    check_sites(sites)
    by_site = {site.name: {effect.name: effect for effect in site.effects} for site in sites}
    rows: list[Row] = []
    for name in dict.fromkeys(name for effects in by_site.values() for name in effects):
        profiles = {site: effects.get(name) for site, effects in by_site.items()}
        rows += [name._asdict() | dict(row) for row in _rows(profiles, level, tau_scale)]
    table = pd.DataFrame(rows).assign(level=level).reindex(columns=list(COLUMNS))
    return table.astype({"sites": "Int64", "df": "Int64"})


def _rows(
    profiles: Mapping[str, EffectProfile | None], level: float, tau_scale: float
) -> Iterator[Row]:
    curves, any_events = [], False
    for site, effect in profiles.items():
        curve = effect.curve if effect else None
        yield {
            "estimate": SITE,
            "site": site,
            "sites": int(bool(curve)),
            **_site_row(effect, level),
        }
        if effect and curve:
            curves.append(curve)
            any_events |= effect.status != "no_events"
    shared: dict[str, object] = {"site": "", "sites": len(curves)}
    fixed = fixed_effect(curves, level) if curves else None
    if fixed is None or not _is_covered(fixed, curves):
        missing = _no_estimate("beyond_grid" if curves else "no_sites")
        yield from (shared | {"estimate": kind, **missing} for kind in (FIXED, RANDOM))
        return
    if test := heterogeneity(curves):
        shared |= {"q": test.q, "df": test.df, "p_heterogeneity": test.p}
        shared |= {"i_squared": test.i_squared}
    yield shared | {"estimate": FIXED, **estimate_fields(fixed, any_events)}
    yield shared | {"estimate": RANDOM, **_random_row(curves, level, tau_scale)}


def _site_row(effect: EffectProfile | None, level: float) -> Row:
    if effect is None:
        return _no_estimate("not_reported")
    if effect.curve is None:
        return without_numbers(effect.status, effect.reason)
    return estimate_fields(fixed_effect([effect.curve], level), effect.status != "no_events")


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
