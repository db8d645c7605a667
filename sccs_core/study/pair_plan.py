"""The whole plan of one pair, for a report of its own."""

from typing import Any

from sccs_core.study.overrides import changed
from sccs_core.study.pair_studies import PairStudies
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair, pairs_of
from sccs_core.study.variants import Override, overrides_of

# The author wrote these about the whole screen.
_SCREEN_TEXTS = ("question", "discussion", "conclusion")


def pair_plan(screen: Plan, pair: Pair) -> Plan:
    """The plan that a study file of this pair alone would have."""
    study = screen[PRIMARY]
    primary = PairStudies(study)[pair]
    analyses = {
        name: _override(_stated(primary), _stated(PairStudies(screen[name])[pair]))
        for name in study.analyses
        if pair in pairs_of(screen[name])
    }
    primary = primary.model_copy(
        update={
            "title": f"{study.title}: {pair.name}",
            "author": study.author.model_copy(update=dict.fromkeys(_SCREEN_TEXTS)),
            "variants": study.variants,
            "analyses": analyses,
        }
    )
    further = {name: changed(primary, keys) for name, keys in overrides_of(primary).items()}
    return {PRIMARY: primary} | further


def _stated(study: Study) -> dict[str, Any]:
    return changed(study, {}).model_dump(mode="json", exclude_defaults=True)


def _override(before: dict[str, Any], after: dict[str, Any]) -> Override:
    """The keys that turn one study into another. A null removes a key."""
    return {
        key: _override(before[key], after[key])
        if isinstance(before.get(key), dict) and isinstance(after.get(key), dict)
        else after.get(key)
        for key in before | after
        if before.get(key) != after.get(key)
    }
