"""The code and the packages that run."""

import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from sccs_core.audit.storage import Inside, Record, Sha256, file_sha256, files_under, value_sha256
from sccs_core.resources import PACKAGE, ROOT

PROJECT = "sccs-core"
BESIDE_THE_LIBRARY = ("Snakefile", "config/config.yaml", "notebooks", "profiles", "workflow")
# The stamp at each reading of the software.
_stamps: list[object] = []


class Software(Record):
    python: str
    packages: dict[str, str]
    code: dict[Inside, Sha256]

    @property
    def fingerprint(self) -> str:
        """A hash of all that can change a result. The workflow's YAML settings cannot."""
        code = {name: hashed for name, hashed in self.code.items() if not name.endswith(".yaml")}
        return value_sha256(self.model_dump() | {"code": code})


@cache
def installed() -> Software:
    """As it was when this process first asked."""
    _stamps.append(stamp())
    code = {name: file_sha256(path) for name, path in code_files().items()}
    return Software(python=platform.python_version(), packages=packages(), code=code)


def installed_now() -> Software:
    """Hashing is slow, so it is done again only if something was touched."""
    if _stamps and _stamps[-1] != stamp():
        installed.cache_clear()
        packages.cache_clear()
    return installed()


def stamp() -> dict[str, tuple[int, ...]]:
    """It changes with any write to a file of code, and with any change of the packages.

    It rests on change times, which no program can set back.
    """
    paths = [str(ROOT / top) for top in BESIDE_THE_LIBRARY if (ROOT / top).is_file()]
    for top in (PACKAGE, *(ROOT / top for top in BESIDE_THE_LIBRARY)):
        for folder, folders, files in os.walk(top):
            folders[:] = [name for name in folders if name not in ("__pycache__", "bundled")]
            paths += [f"{folder}/{name}" for name in files]
    for folder in sys.path:
        with suppress(OSError), os.scandir(folder) as entries:
            paths += [entry.path for entry in entries if entry.name.endswith("-info")]
    states: dict[str, tuple[int, ...]] = {}
    for path in paths:
        with suppress(OSError):
            state = os.stat(path)  # noqa: PTH116
            states[path] = state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
    return states


def code_files() -> dict[str, Path]:
    """The files of code by their path in a checkout, however they were installed."""
    files = {
        f"{PACKAGE.name}/{name}": path
        for name, path in files_under(PACKAGE).items()
        if name.endswith((".py", "py.typed")) and not name.startswith("bundled/")
    }
    for top in BESIDE_THE_LIBRARY:
        for path in (ROOT / top, *files_under(ROOT / top).values()):
            name = path.relative_to(ROOT)
            if path.is_file() and not any(part.startswith((".", "__")) for part in name.parts):
                files[name.as_posix()] = path
    return dict(sorted(files.items()))


@cache
def packages() -> dict[str, str]:
    """The versions of sccs-core and of all that it needs, and of nothing else that is installed."""
    from packaging.requirements import Requirement
    from packaging.utils import canonicalize_name

    versions, seen, waiting = {}, set(), [(PROJECT, "postgresql"), (PROJECT, "spark")]
    while waiting:
        name, extra = waiting.pop()
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        try:
            metadata = distribution(name).metadata
        except PackageNotFoundError:
            continue
        versions[name] = metadata["Version"]
        # Most lines belong to extras, and are slow to parse.
        lines = [
            line
            for line in metadata.get_all("Requires-Dist", [])
            if extra or "extra ==" not in line
        ]
        for needed in map(Requirement, lines):
            if not needed.marker or needed.marker.evaluate({"extra": extra}):
                waiting += [
                    (canonicalize_name(needed.name), wanted) for wanted in ("", *needed.extras)
                ]
    return dict(sorted(versions.items()))
