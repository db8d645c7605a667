"""The files in which sites send their profile likelihoods."""

import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, FiniteFloat, ValidationError, model_validator

from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site
from sccs_core.errors import SccsError
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.study.base import Name
from sccs_core.text import evident_encoding

FORMAT, VERSION = "sccs-profiles", 1
_CURE = "Ask the site to run `sccs profile` again, and to send the file unchanged."


class _Stored(BaseModel, extra="forbid"):
    pass


class _Curve(_Stored):
    log_ri: list[FiniteFloat]
    value: list[FiniteFloat]
    slope: list[FiniteFloat]

    @model_validator(mode="after")
    def _is_a_likelihood(self) -> Self:
        if not 3 <= len(self.log_ri) == len(self.value) == len(self.slope):
            raise ValueError("the three lists need the same length, of at least 3")
        gaps, rises, slopes = np.diff(self.log_ri), np.diff(self.value), np.array(self.slope)
        # In a concave curve, each chord has a slope between those of the tangents at its ends.
        slack = 1e-5 * (1 + np.abs(rises))
        concave = (slopes[1:] * gaps - slack <= rises) & (rises <= slopes[:-1] * gaps + slack)
        if not ((gaps > 0) & concave).all() or not (slopes[0] > 0 or slopes[-1] < 0):
            raise ValueError("the points are not those of a log likelihood")
        return self


class _Effect(_Stored):
    pair: str
    event_type: str
    exposure: str
    window: str
    dose: str
    subgroup: str
    exposure_level: str = ""
    definition: dict[str, str]
    settings: dict[str, str]
    status: str
    reason: str
    profile: _Curve | None


class _File(_Stored):
    format: str
    version: int
    site: Name
    effects: list[_Effect]


def write_profiles(site: Site, path: Path) -> None:
    """The same profiles give the same bytes."""
    _require_distinct(site, "Give each exposure-outcome pair a name of its own.")
    effects = [
        _as_written(effect.name)
        | {"definition": effect.definition, "settings": effect.settings}
        | {"status": effect.status, "reason": effect.reason, "profile": _as_lists(effect.curve)}
        for effect in site.effects
    ]
    content = {"format": FORMAT, "version": VERSION, "site": site.name, "effects": effects}
    text = json.dumps(content | {"sha256": _checksum(content)}, indent=1, allow_nan=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n", encoding="ascii", newline="\n")


def _as_written(name: EffectName) -> dict[str, str]:
    """A study without levels writes a file that the first release can read."""
    return {key: text for key, text in name._asdict().items() if text or key != "exposure_level"}


def is_profile_file(path: Path) -> bool:
    """Only the start is read, so that a damaged file of profiles is not taken for a table."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    return f'"{FORMAT}"' in head.decode(evident_encoding(head) or "utf-8", errors="ignore")


def read_profiles(path: Path) -> Site:
    stored, effects = _read_file(path), []
    for effect in stored.effects:
        name = EffectName(*(getattr(effect, key) for key in EffectName._fields))
        points = effect.profile
        curve = (
            ProfileCurve(*np.array([points.log_ri, points.value, points.slope])) if points else None
        )
        effects.append(
            EffectProfile(
                name, effect.status, effect.reason, curve, effect.definition, effect.settings
            )
        )
    site = Site(stored.site, tuple(effects), str(path))
    _require_distinct(site, _CURE)
    return site


def _read_file(path: Path) -> _File:
    raw = path.read_bytes()
    try:
        content = json.loads(raw.decode(evident_encoding(raw) or "utf-8"))
    except (ValueError, RecursionError):
        raise SccsError(
            f"{path}: it is cut short or damaged, and not valid JSON. {_CURE}"
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise SccsError(f"{path}: this is not a file of profiles. Make one with `sccs profile`.")
    version = content.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise SccsError(
            f"{path}: it has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade sccs-core."
        )
    if content.pop("sha256", None) != _checksum(content) or version != VERSION:
        raise SccsError(
            f"{path}: it was changed or damaged after export, and fails its checksum. {_CURE}"
        )
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        fault = first["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, first["loc"]))
        raise SccsError(f"{path}: it is damaged at {place} ({fault}). {_CURE}") from None


def _checksum(content: dict[str, Any]) -> str:
    """The checksum does not depend on spacing, the order of keys or the spelling of numbers."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _require_distinct(site: Site, cure: str) -> None:
    for name, count in Counter(effect.name for effect in site.effects).items():
        if count > 1:
            raise SccsError(f"{site.source or site.name}: {name.label} stands twice. {cure}")


def _as_lists(curve: ProfileCurve | None) -> dict[str, list[float]] | None:
    if curve is None:
        return None
    columns = {"log_ri": curve.grid, "value": curve.values, "slope": curve.slopes}
    # Adding 0 turns -0.0, which not every JSON tool keeps, into 0.0.
    return {name: [float(f"{x:.12g}") + 0 for x in values] for name, values in columns.items()}
