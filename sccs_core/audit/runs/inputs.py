"""The files that a study reads, and the copy of the study file that goes into a bundle."""

import os
from collections.abc import Callable, Iterator, Mapping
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
    """The path from the study's results folder, for a project that is moved as a whole."""


Inputs = dict[Inside, Input]
"""The inputs by their path in a bundle, from its study file."""


def inputs_of(study_file: Path, plan: Plan, folder: Path) -> Inputs:
    return {
        name: Input(role=role, sha256=input_sha256(path), **place_of(path, folder))
        for name, role, path in _files(study_file, plan)
    }


def roles_of(study_file: Path, plan: Plan) -> dict[str, tuple[Role, Path]]:
    """The role and the path of each input, without the work of hashing it."""
    return {name: (role, path) for name, role, path in _files(study_file, plan)}


def place_of(path: Path, folder: Path) -> dict[str, str]:
    """The absolute path, and the path from the results folder."""
    # A link to the data is not followed, so that it shows when it is pointed at other data.
    path, start = path.parent.resolve() / path.name, folder.resolve()
    # Windows has no relative path to another drive.
    relative = Path(os.path.relpath(path, start)) if path.drive == start.drive else path
    return {"path": str(path), "from_results": relative.as_posix()}


def files_at(place: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that are now at either path that `place_of` gave."""
    paths = folder.resolve() / place["from_results"], Path(place["path"])
    # Unlike Path.is_file, this does not fail in a folder that the user may not read.
    return list(filter(os.path.isfile, paths))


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


def portable_study(study_file: Path, plan: Plan) -> bytes:
    """The study file with its data under data/, and without comments, which can hold anything."""
    names = _places(plan)

    def moved(key: object, value: Any) -> Any:
        if isinstance(value, str) and key in _KEYS_OF_PATHS:
            return names.get(from_folder(Path(value), study_file.parent), value)
        return value

    return rewritten_study(study_file, moved)


def rewritten_study(study_file: Path, replacement: Callable[[object, Any], Any]) -> bytes:
    """The study file with each single value replaced by `replacement(key, value)`."""

    def rewritten(key: object, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: rewritten(name, inner) for name, inner in value.items()}
        if isinstance(value, list):
            return [rewritten(None, inner) for inner in value]
        return replacement(key, value)

    # Escapes keep typographic quotes and spaces, which the reader takes for plain ones.
    return yaml.safe_dump(rewritten(None, read_settings(study_file)), sort_keys=False).encode()


def _files(study_file: Path, plan: Plan) -> Iterator[tuple[str, Role, Path]]:
    yield f"{study_file.stem}.yaml", "study", study_file
    if (lock := lock_path(study_file)).exists():
        yield lock.name, "lock", lock
    places, database = _places(plan), plan[PRIMARY].data.database
    sources = [source for study in plan.values() for source in study.sources]
    # A file that holds a code list and patients' rows too is patient-level data.
    with_patients = {source.file for source in sources if not isinstance(source, CodeFile)}
    for file in dict.fromkeys(source.file for source in sources):
        if not database or not database.path:
            yield places[file], "data" if file in with_patients else "codes", file
        elif file.is_relative_to(database.path):
            place = Path(places[database.path], file.relative_to(database.path))
            yield place.as_posix(), "database", file
        else:
            yield f"data/{file.name}", "database", file


def _places(plan: Plan) -> dict[Path, str]:
    """Each file's path in a bundle. It keeps its name, which picks its reader and is reported."""
    if database := plan[PRIMARY].data.database:
        return {database.path: f"data/{database.path.resolve().name}"} if database.path else {}
    places: dict[Path, str] = {}
    for file in dict.fromkeys(source.file for study in plan.values() for source in study.sources):
        names = (f"data/{number or ''}/{file.name}".replace("//", "/") for number in count())
        places[file] = next(
            name for name in names if name.lower() not in map(str.lower, places.values())
        )
    return places
