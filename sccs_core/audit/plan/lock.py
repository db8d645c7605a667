"""The lock, which travels beside its study file. It holds no user or host, and no time but
the day of each amendment.

It records what a plan means, apart from how its file is spelt. A setting at its default is left
out, so a release that adds a key keeps every earlier hash.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

from sccs_core.audit.storage import Record, Sha256, Stored, value_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, PRIMARY_ONLY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sources import Background, CodeFile, Codes
from sccs_core.study.variants import curve_within
from sccs_core.text import listed

Settings = dict[str, Any]

# The analyses are there in full, so the keys that asked for them add nothing.
_NOT_HASHED = {"version", "title", "report", "simulation", "validation", "analyses", "variants"}
_AUTHORS_CHOICES = ("purpose", "event_rules_out_exposure")
_DATA_LOCATIONS = {"simulated", "connection_variable", "engine", "release"}
_UNORDERED = {"exclude_faults", "skip", "concepts", "cohorts", "exposed_to"}


class Meaning(Record):
    study: Settings
    """What concerns the study as a whole."""
    analyses: dict[str, Settings]


class Version(Record):
    """The plan as it was first locked, or as an amendment left it."""

    sha256: Sha256
    reason: str
    estimates_came_first: bool
    plan: Meaning
    amended_on: date | None = None
    """In UTC. The first release recorded none, and the first version has none."""

    @model_serializer(mode="wrap")
    def _as_written(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A version without a date keeps the bytes and the digest that its ledger recorded."""
        fields = {key: value for key, value in handler(self).items() if key != "amended_on"}
        return fields | ({"amended_on": str(self.amended_on)} if self.amended_on else {})

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.sha256 != self.plan.digest() or PRIMARY not in self.plan.analyses:
            raise ValueError("the plan does not have its hash")
        return self


class Lock(Stored):
    """A study without the file has a lock with nothing in it."""

    cure: ClassVar[str] = "Restore it from version control, or from audit/lock.json in the results."
    latest_format: ClassVar[int] = 2
    """Format 2 has the same fields, and says that the plan was locked under today's reading."""
    versions: tuple[Version, ...] = ()
    unblinding_reason: str | None = None
    """Why estimates are shown whatever the diagnostics say."""

    @classmethod
    def beside(cls, study_file: Path) -> Self:
        path = lock_path(study_file)
        return cls.read(path) if path.exists() else cls()

    @property
    def is_from_first_release(self) -> bool:
        return bool(self.versions) and self.format == 1

    def require_match(self, plan: Plan) -> None:
        if self.versions and (changed := changes(self.versions[-1].plan, meaning_of(plan))):
            raise SccsError(
                f"The plan differs from its lock: {'; '.join(changed)}. Undo the change, or record "
                "it as an amendment: sccs lock STUDY.yaml --reason TEXT"
            )


def lock_path(study_file: Path) -> Path:
    return study_file.with_name(f"{study_file.stem}.lock.json")


def meaning_of(plan: Plan) -> Meaning:
    written = {name: _settings(study) for name, study in plan.items()}
    for name in plan[PRIMARY].variants:
        _as_first_locked(name, written.get(name, {}), plan[PRIMARY])
    return Meaning(
        study={key: value for key, value in written[PRIMARY].items() if key in PRIMARY_ONLY},
        analyses={
            name: {key: value for key, value in settings.items() if key not in PRIMARY_ONLY}
            for name, settings in written.items()
        },
    )


class Difference(NamedTuple):
    keys: tuple[str, ...]
    before: Any
    after: Any
    """Either is None where the setting is absent or at its default."""

    def __str__(self) -> str:
        return f"{'.'.join(self.keys)} from {_as_text(self.before)} to {_as_text(self.after)}"


def differences(before: Meaning, after: Meaning) -> Iterator[tuple[str, list[Difference] | None]]:
    """By analysis, with None for one that was added or removed.

    The primary analysis has the differences of the whole study, and those that others share.
    """
    shared = list(_differences(before.analyses[PRIMARY], after.analyses[PRIMARY]))
    yield PRIMARY, [*_differences(before.study, after.study), *shared]
    for name in sorted((before.analyses.keys() | after.analyses.keys()) - {PRIMARY}):
        if name not in before.analyses or name not in after.analyses:
            yield name, None
        else:
            of_analysis = _differences(before.analyses[name], after.analyses[name])
            yield name, [difference for difference in of_analysis if difference not in shared]


def changes(before: Meaning, after: Meaning) -> list[str]:
    """The changes in the study file's terms. One that follows from the primary is listed once."""
    lines = []
    for name, changed in differences(before, after):
        if changed is None:
            lines.append(f"analysis {name} {'added' if name in after.analyses else 'removed'}")
        elif name == PRIMARY:
            lines += map(str, changed)
        elif changed:
            lines.append(f"in analysis {name}, {listed(map(str, changed))}")
    return lines


def codes_of(study: Study) -> list[str]:
    """The codes of all its lists. A list that cannot be read is left for its analysis to report."""
    lists = [*(study.data.event_codes or {}).values()]
    lists += [exposure.codes for exposure in study.exposures.values() if exposure.codes]
    codes: list[str] = []
    for code_list in lists:
        with suppress(SccsError):
            codes += _without_paths(code_list, None, study)
    return codes


def _as_first_locked(variant: str, settings: Settings, primary: Study) -> None:
    """Write a variant's settings as the first release did, so that its locks stay valid.

    They follow from settings that are in the hash anyway, so the lock loses nothing by this.
    """
    settings.get("population", {}).pop("event_deaths_within", None)
    if variant not in ("smooth_exposure", "smooth_both") or primary.curved_exposure:
        return
    for name, exposure in list(primary.exposures_of_interest.items())[:1] if settings else ():
        # The number of knots counted the days of a window such as [-13, 0].
        windows = [
            window
            for window in exposure.all_windows
            if window.kind == "risk" or (window.leads_up_to_day_0 and not window.stated_kind)
        ]
        curve = curve_within(windows)
        settings["exposures"][name]["curve"] = {"kind": curve} if isinstance(curve, str) else curve


def _settings(study: Study) -> Settings:
    settings = _without_paths(
        study, study.model_dump(exclude_defaults=True, exclude=_NOT_HASHED), study
    )
    # Which analyses are main results is part of the plan. Their settings are there in full.
    if settings.pop("secondary", None):
        settings["secondary"] = sorted(study.secondary)
    author = settings.pop("author", {})
    if choices := {key: author[key] for key in _AUTHORS_CHOICES if key in author}:
        settings["author"] = choices
    if study.headline_model == study.replace(model=None).headline_model:
        settings.pop("model", None)
    if study.inference.profile == study.inference.firth and not study.inference.is_exact:
        settings.get("inference", {}).pop("interval", None)
    if not settings.get("inference"):
        settings.pop("inference", None)
    return json.loads(json.dumps(settings | dict(_orders(study)), sort_keys=True, default=str))


def _without_paths(value: Any, dumped: Any, study: Study) -> Any:
    """The dump of a value without its paths, and with each code list as its codes."""
    if isinstance(value, Codes):
        return sorted({*value.values, *(_codes_in(value.table, study) if value.table else ())})
    if isinstance(value, BaseModel) and isinstance(dumped, dict):
        # A key such as `from` is not the name of its field.
        by_key = {type(value).model_fields[name].alias or name: inner for name, inner in value}
        rates = {"rows": _digest_of(value, study)} if isinstance(value, Background) else {}
        return rates | {
            key: sorted(inner) if key in _UNORDERED else _without_paths(by_key[key], inner, study)
            for key, inner in dumped.items()
            if key not in _DATA_LOCATIONS and not isinstance(by_key[key], Path)
        }
    if isinstance(value, dict):
        return {key: _without_paths(value[key], inner, study) for key, inner in dumped.items()}
    if isinstance(value, tuple):
        return [_without_paths(*pair, study) for pair in zip(value, dumped, strict=True)]
    return dumped


def _codes_in(source: CodeFile, study: Study) -> list[str]:
    from sccs_core.sources.tables import codes_in, read_alone

    return codes_in(read_alone(source, [source.column], study), source.column)


def _digest_of(source: Background, study: Study) -> str:
    """Other rates give other estimates, so they are part of the plan, as the codes are."""
    from sccs_core.sources.tables import read_alone

    table = read_alone(source, source.columns, study)
    columns = [table.columns[name] for name in source.columns]
    texts = ([column.values[code] for code in column.codes] for column in columns)
    return value_sha256(sorted(zip(*texts, strict=True)))


def _orders(study: Study) -> Iterator[tuple[str, object]]:
    """The few places where the order of names can change an estimate."""
    if len(study.exposures) > 1:
        yield "first exposure", next(iter(study.exposures_of_interest), "")
    if study.data.same_day_types == "precedence":
        yield "order of types", study.data.type_labels
    for name, exposure in study.exposures.items():
        # Such a window can start on the same day as another of equal rank.
        from_end = {window.kind for window in exposure.all_windows if window.first.anchor == "end"}
        has_stated_kind = any(window.stated_kind for window in exposure.all_windows)
        if "risk" in from_end or (from_end and (exposure.overlap == "latest" or has_stated_kind)):
            yield f"order of the windows of {name}", exposure.window_names


def _differences(before: Any, after: Any, keys: tuple[str, ...] = ()) -> Iterator[Difference]:
    if before == after:
        return
    if isinstance(before or {}, dict) and isinstance(after or {}, dict) and (before or after):
        before, after = before or {}, after or {}
        for key in sorted(before.keys() | after.keys()):
            yield from _differences(before.get(key), after.get(key), (*keys, key))
    else:
        yield Difference(keys, before, after)


def _as_text(value: object) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False).replace('"', "")
