"""An exposure with `drugs: separate` stands for one exposure for each of its ids."""

from collections.abc import Mapping
from typing import Any

from sccs_core.study.base import merged


def with_drugs_apart(exposures: Any) -> Any:
    """Each is named `name:id`. An entry under such a name changes that one, and null removes it."""
    if not isinstance(exposures, Mapping):
        return exposures
    result: dict[str, Any] = {}
    parts: dict[str, Any] = {}
    for name, exposure in exposures.items():
        own = _parts(name, exposure)
        parts |= own
        result |= own or {name: exposure}
    return merged(result | parts, {name: exposures[name] for name in parts if name in exposures})


def _parts(name: str, exposure: Any) -> dict[str, Any]:
    """None for settings that are amiss, which the exposure's own model reports."""
    if not isinstance(exposure, Mapping) or exposure.get("drugs") != "separate":
        return {}
    key = "concepts" if exposure.get("concepts") else "cohorts"
    ids = exposure.get(key) or ()
    return {
        f"{name}:{one}": {**exposure, key: [one], "drugs": "shared"}
        for one in (ids if isinstance(ids, list | tuple) else [ids])
    }
