"""What a study's results were made from, and what they are: its inputs, software and outputs."""

import json
import os
from collections.abc import Callable, Mapping
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, Literal

import yaml

from sccs_core.audit.plan.lock import lock_path
from sccs_core.audit.runs.jobs import Fingerprints, Output, output_hashes
from sccs_core.audit.software import Software
from sccs_core.audit.storage import (
    Inside,
    Record,
    Sha256,
    Stored,
    differing_names,
    file_sha256,
    value_sha256,
)
from sccs_core.sources.formats.limits import MAX_FILE_BYTES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.report_files import KEYS, report_files
from sccs_core.study.sources import Source, code_files, from_folder
from sccs_core.study.spark_tables import files_of, spark_files
from sccs_core.study.yaml_file import read_settings

Role = Literal["study", "lock", "codes", "data", "database", "report"]
_KEYS_OF_PATHS = ("file", "path", "database", *KEYS)
MANIFEST = "audit/manifest.json"
RESOLVED_PLAN, STUDY_COPY, LOCK_COPY = "audit/plan.json", "audit/study.yaml", "audit/lock.json"
LOOKS_COPY = "audit/looks.json"
RENDERER, EXTRACTION = "audit/renderer.json", "audit/extraction.json"
# This environment variable names a folder with an extract, to use in place of the database.
GIVEN_EXTRACT = "_SCCS_GIVEN_EXTRACT"


class Input(Record):
    role: Role
    sha256: Sha256 | None
    """None for a file that could not be read, or is too large to hash on every run."""
    path: str
    from_results: str
    """The path from the study's results folder, for a project that is moved as a whole."""


Inputs = dict[Inside, Input]
"""The inputs by their path in a bundle, from its study file."""


class Basis(Record):
    """The plan, the inputs and the software, which together decide the results."""

    plan_sha256: Sha256 | None
    """The hash that a lock of this plan has. None where a code list cannot be read."""
    inputs: Inputs
    software: Software

    def named(self, *roles: str) -> list[str]:
        """The names of the inputs that have one of these roles."""
        return [name for name, source in self.inputs.items() if source.role in roles]

    @property
    def input_hashes(self) -> dict[str, str | None]:
        return {name: source.sha256 for name, source in self.inputs.items()}

    def fingerprints(self, copies: Mapping[str, str]) -> Fingerprints:
        """Those of the whole study. `copies` has the hashes of its plan, lock and looks."""
        names = self.named("codes", "data", "database", "report")
        data = {name: self.inputs[name].sha256 for name in names}
        data |= {LOOKS_COPY: copies[LOOKS_COPY]} if LOOKS_COPY in copies else {}
        return Fingerprints(
            plan=value_sha256([copies.get(RESOLVED_PLAN), copies.get(LOCK_COPY)]),
            data=value_sha256(data),
            code=self.software.fingerprint,
        )

    def differences(self, earlier: "Basis") -> list[str]:
        names = differing_names(self.input_hashes, earlier.input_hashes)
        return names if self.software == earlier.software else [*names, "the software"]


class Manifest(Stored, Basis):
    cure: ClassVar[str] = "Restore it from a copy, or run the study again."
    latest_format: ClassVar[int] = 2
    made_from: Fingerprints | None = None
    """What each output has to be made from. Format 1 has no such proof."""
    extracted_from: Fingerprints | None = None
    """The same for the record of a database's extraction, which depends on less."""
    renderer: dict[str, Any] | None
    extract_sha256: Sha256 | None
    """The hash of the values that a database gave."""
    outputs: dict[Inside, Output]

    @classmethod
    def of(cls, basis: Basis, outputs: Mapping[str, Output], folder: Path) -> "Manifest":
        def record(name: str) -> Any:
            return json.loads((folder / name).read_bytes()) if name in outputs else None

        return cls(
            **dict(basis),
            format=cls.latest_format,
            made_from=basis.fingerprints(output_hashes(outputs)),
            extracted_from=outputs[EXTRACTION].made_from if EXTRACTION in outputs else None,
            renderer=record(RENDERER),
            extract_sha256=(record(EXTRACTION) or {}).get("sha256"),
            outputs=dict(sorted(outputs.items())),
        )


def inputs_of(study_file: Path, plan: Plan, folder: Path) -> Inputs:
    return {
        name: Input(role=role, sha256=input_sha256(path), **place_of(path, folder))
        for name, (role, path) in roles_of(study_file, plan).items()
    }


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
    """The file's state is part of the cache's key, so a file that changed is hashed again."""
    return file_sha256(path)


def portable_study(study_file: Path, plan: Plan) -> bytes:
    """The study file with its data under data/, and without comments, which can hold anything."""
    # A file that is named twice has the first of its places.
    of_report = reversed(report_files(plan[PRIMARY].report).items())
    names = {path: name for name, path in of_report} | _places(plan)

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


def roles_of(study_file: Path, plan: Plan) -> dict[str, tuple[Role, Path]]:
    """The role and the path of each input, without the work of hashing it."""
    roles: dict[str, tuple[Role, Path]] = {f"{study_file.stem}.yaml": ("study", study_file)}
    if (lock := lock_path(study_file)).exists():
        roles[lock.name] = "lock", lock
    places, database = _places(plan), plan[PRIMARY].data.database
    sources = [source for study in plan.values() for source in study.sources]
    sources += Source.within(plan[PRIMARY].denominators)
    # A file that holds a code list and patients' rows too is patient-level data.
    of_codes = set(map(id, code_files(sources)))
    with_patients = {source.file for source in sources if id(source) not in of_codes}
    in_spark = {file for study in plan.values() for file in spark_files(study)}
    for file in dict.fromkeys(source.file for source in sources):
        if file in in_spark:
            # Such a table can be too large for a bundle, which holds its extract in its place.
            for part in files_of(file):
                roles[Path(places[file], part.relative_to(file)).as_posix()] = "database", part
        elif not database or not database.path or file in _beside_database(plan):
            roles[places[file]] = "data" if file in with_patients else "codes", file
        elif file.is_relative_to(database.path):
            place = Path(places[database.path], file.relative_to(database.path))
            roles[place.as_posix()] = "database", file
        else:
            roles[f"data/{file.name}"] = "database", file
    for name, file in report_files(plan[PRIMARY].report).items():
        roles[name] = "report", file
    return roles


def _beside_database(plan: Plan) -> list[Path]:
    return [source.file for study in plan.values() for source in study.sources_beside_database]


def _places(plan: Plan) -> dict[Path, str]:
    """Each file's path in a bundle. It keeps its name, which picks its reader and is reported."""
    places: dict[Path, str] = {}
    if database := plan[PRIMARY].data.database:
        files = _beside_database(plan)
        places |= {database.path: f"data/{database.path.resolve().name}"} if database.path else {}
    else:
        files = [source.file for study in plan.values() for source in study.sources]
    for file in dict.fromkeys(files):
        names = (f"data/{number or ''}/{file.name}".replace("//", "/") for number in count())
        places[file] = next(
            name for name in names if name.lower() not in map(str.lower, places.values())
        )
    return places
