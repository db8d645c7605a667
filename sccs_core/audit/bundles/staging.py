"""A bundle's study, set up in a clean folder so that it can read nothing but what it is given."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from sccs_core.audit.bundles.archive import CODE, EXTRACT, STUDY, Files
from sccs_core.audit.runs.inputs import rewritten_study
from sccs_core.audit.runs.manifest import GIVEN_EXTRACT, Manifest
from sccs_core.audit.storage import file_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.text import listed


@dataclass
class Staged:
    study_file: Path
    environment: dict[str, str] = field(default_factory=dict)
    other_data: list[str] = field(default_factory=list)
    """The inputs that the reviewer gave, whose hashes are not the original's."""


def stage(
    files: Files, manifest: Manifest, folder: Path, data: Sequence[Path], variable: str | None
) -> Staged:
    """`folder` is absolute and without links. `variable` holds the reviewer's connection string."""
    if files.size > shutil.disk_usage(folder).free:
        raise SccsError(f"The bundle does not fit on the disk of {folder}. Choose another folder.")
    studies = manifest.named("study")
    if len(studies) != 1 or "/" in studies[0] or not studies[0].endswith(".yaml"):
        raise SccsError("The bundle does not name one study file. Ask its author for a new one.")
    home = folder / STUDY
    for name in manifest.named("study", "lock"):
        files.copy(STUDY + name, home / name)
    staged = Staged(home / studies[0])
    plan = load_plan(staged.study_file)
    _require_contained(plan, home)
    database = plan[PRIMARY].data.database
    if variable and not (database and database.connection_variable):
        raise SccsError("The study reads no server. Leave out --connection-variable.")
    if not database:
        _place_inputs(staged, files, manifest, manifest.named("codes", "data"), data)
    elif not (data or variable) and any(name.startswith(EXTRACT) for name in files.openers):
        unpack(files, EXTRACT, folder)
        staged.environment[GIVEN_EXTRACT] = str(folder / EXTRACT)
    elif database.path:
        # A DuckDB file can hold views that read any file, so none is taken from an archive.
        _place_inputs(staged, Files(), manifest, manifest.named("database"), data)
    else:
        _name_variable(staged.study_file, variable)
    return staged


def unpack(files: Files, top: str, folder: Path) -> None:
    for name in files.openers:
        if name.startswith(top):
            files.copy(name, folder / name)


def bundled_code(files: Files, folder: Path) -> dict[str, str]:
    unpack(files, CODE, folder)
    return {"PYTHONPATH": str(folder / CODE)}


def _require_contained(plan: Plan, home: Path) -> None:
    for study in plan.values():
        database = study.data.database
        for path in [database.path] if database else [source.file for source in study.sources]:
            if path and not path.resolve().is_relative_to(home / "data"):
                raise SccsError(
                    f"The bundle's plan reads {path}, which is outside the bundle. It was not run. "
                    "Ask its author for one that `sccs bundle` wrote."
                )


def _place_inputs(
    staged: Staged, files: Files, manifest: Manifest, names: list[str], data: Sequence[Path]
) -> None:
    missing, used = [], False
    for name in names:
        target, expected = staged.study_file.parent / name, manifest.inputs[name].sha256
        # Through an earlier link, a name from the archive could lead out of the folder.
        if not name.startswith("data/") or target.resolve() != target or target.exists():
            raise SccsError(f"The bundle puts {name} outside its data. It was not run.")
        if given := _given_file(name, expected, data, manifest.named("data", "database") == [name]):
            _link(given, target)
            if expected and file_sha256(given) != expected:
                staged.other_data.append(name)
            used = True
        elif STUDY + name in files:
            files.copy(STUDY + name, target)
        elif expected or manifest.inputs[name].role == "database":
            missing.append(name.removeprefix("data/"))
    if missing or (data and not used):
        wanted = missing or [name.removeprefix("data/") for name in names]
        raise SccsError(
            f"The study needs {listed(wanted)}, which {'--data' if data else 'the bundle'} does "
            "not hold. Name each file, or a folder that holds them, with --data."
        )


def _given_file(
    name: str, expected: str | None, data: Sequence[Path], is_alone: bool
) -> Path | None:
    """A study of one file takes any file that is named. Otherwise the names have to match."""
    if is_alone and len(data) == 1 and data[0].is_file():
        return data[0]
    paths = (path for place in data for path in (place, *sorted(place.rglob("*"))))
    named = (path for path in paths if path.name == PurePosixPath(name).name and path.is_file())
    options = list(dict.fromkeys(path.resolve() for path in named))
    if len(options) <= 1:
        return next(iter(options), None)
    if same := next((path for path in options if file_sha256(path) == expected), None):
        return same
    raise SccsError(
        f"Several files could be {name}, and none has its hash: "
        f"{listed(list(map(str, options)))}. Name one of them with --data."
    )


def _link(source: Path, target: Path) -> None:
    """The reviewer's data can be large, and stay where they are."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.symlink_to(source.resolve())
    except OSError:
        # Windows allows links only with a privilege.
        shutil.copyfile(source, target)


def _name_variable(study_file: Path, variable: str | None) -> None:
    """The archive does not choose which of the reviewer's secrets is read."""
    if not variable:
        raise SccsError(
            "The study reads a database server, and its extract is not at hand. Put your own "
            "connection string in an environment variable, and name it with --connection-variable."
        )

    def renamed(key: object, value: object) -> object:
        return variable if key == "connection_variable" else value

    study_file.write_bytes(rewritten_study(study_file, renamed))
