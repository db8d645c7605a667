"""The files that a study reads, and the study file in a form that can travel with them."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, Literal

import yaml

from sccs_core.audit.plan.lock import lock_path
from sccs_core.audit.storage import Inside, Record, Sha256, file_sha256
from sccs_core.sources.formats.limits import MAX_FILE_BYTES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.sources import CodeFile, from_folder
from sccs_core.study.yaml_file import read_settings

Role = Literal["study", "lock", "codes", "data", "database"]
_KEYS_OF_PATHS = ("file", "path", "database")


class Input(Record):
    role: Role
    sha256: Sha256 | None
    """None for a file that could not be read, or is too large to hash on every run."""
    path: str
    from_results: str
    """The same from the study's results folder, for a project that is moved as a whole."""


Inputs = dict[Inside, Input]
"""By their path from the study file that travels."""


def inputs_of(study_file: Path, plan: Plan, folder: Path) -> Inputs:
    return {
        name: Input(role=role, sha256=input_sha256(path), **place_of(path, folder))
        for name, role, path in _files(study_file, plan)
    }


def roles_of(study_file: Path, plan: Plan) -> dict[str, tuple[Role, Path]]:
    """The same files, which are not hashed."""
    return {name: (role, path) for name, role, path in _files(study_file, plan)}


def place_of(path: Path, folder: Path) -> dict[str, str]:
    return {"path": str(_whole(path)), "from_results": _relative(_whole(path), folder.resolve())}


def input_sha256(path: Path) -> str | None:
    try:
        if not path.is_file() or (state := path.stat()).st_size > MAX_FILE_BYTES:
            return None
        return _sha256(path, state.st_ino, state.st_size, state.st_ctime_ns, state.st_mtime_ns)
    except OSError:
        return None


@cache
def _sha256(path: Path, *_: int) -> str:
    return file_sha256(path)


def travelling_study(study_file: Path, plan: Plan) -> bytes:
    """With its data under data/. Comments stay behind, since they can hold anything."""
    names = _places(plan)

    def moved(value: Any, key: object = None) -> Any:
        if isinstance(value, Mapping):
            return {own: moved(one, own) for own, one in value.items()}
        if isinstance(value, list):
            return [moved(one) for one in value]
        if isinstance(value, str) and key in _KEYS_OF_PATHS:
            return names.get(from_folder(Path(value), study_file.parent), value)
        return value

    settings = moved(read_settings(study_file))
    # Escapes keep typographic quotes and spaces, which the reader takes for plain ones.
    return yaml.safe_dump(settings, sort_keys=False).encode()


def _files(study_file: Path, plan: Plan) -> Iterator[tuple[str, Role, Path]]:
    yield f"{study_file.stem}.yaml", "study", study_file
    if (lock := lock_path(study_file)).exists():
        yield lock.name, "lock", lock
    places, database = _places(plan), plan[PRIMARY].data.database
    sources = [source for study in plan.values() for source in study.sources]
    # A file that holds a code list and patients' rows too is patient-level data.
    with_patients = {one.file for one in sources if not isinstance(one, CodeFile)}
    for file in dict.fromkeys(source.file for source in sources):
        if not database or not database.path:
            yield places[file], "data" if file in with_patients else "codes", file
        elif file.is_relative_to(database.path):
            place = Path(places[database.path], file.relative_to(database.path))
            yield place.as_posix(), "database", file
        else:
            yield f"data/{file.name}", "database", file


def _places(plan: Plan) -> dict[Path, str]:
    """Files keep their names, which choose their reader and can stand in the report."""
    if database := plan[PRIMARY].data.database:
        return {database.path: f"data/{database.path.resolve().name}"} if database.path else {}
    places: dict[Path, str] = {}
    for file in dict.fromkeys(one.file for study in plan.values() for one in study.sources):
        names = (f"data/{number or ''}/{file.name}".replace("//", "/") for number in count())
        places[file] = next(
            one for one in names if one.lower() not in map(str.lower, places.values())
        )
    return places


def _whole(path: Path) -> Path:
    """A link to the data stays one, so that it shows when it is pointed at others."""
    return path.parent.resolve() / path.name


def _relative(path: Path, start: Path) -> str:
    # Windows has no relative path to another drive.
    return Path(os.path.relpath(path, start) if path.drive == start.drive else path).as_posix()
