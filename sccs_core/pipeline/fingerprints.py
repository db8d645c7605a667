"""Hashes of what a result depends on.

A plan's file is named after its hash, so any change calls for a new file, and all that follows is
rebuilt. File times would miss an older extract that is copied over a newer one.
"""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from platform import python_version

from sccs_core.audit.inputs import input_sha256
from sccs_core.audit.software import packages
from sccs_core.data.database.request import Request
from sccs_core.data.files.limits import LARGEST_FILE
from sccs_core.resources import NOTEBOOKS, PACKAGE
from sccs_core.study.plan import PRIMARY, Plan, plan_to_json

_NOT_IN_FITS = {"api", "bundled", "cli", "compat", "release", "reporting"}


def analysis_fingerprint(plan: Plan) -> str:
    data = [_file(source.file) for study in plan.values() for source in study.sources]
    return _hash([plan_to_json(plan), *data, _fitting_code()])


def extraction_fingerprint(plan: Plan) -> str:
    """Of what is asked and of the database alone, so that a new window does not extract again."""
    data = plan[PRIMARY].data
    settings = data.model_dump_json(include={"database", "date_order", "latest_year"})
    files = sorted({source.file for study in plan.values() for source in study.sources})
    readers = ("data/database", "data/files", "parsing")
    code = sorted(path for folder in readers for path in (PACKAGE / folder).glob("*.py"))
    # A database too large to hash on every run is known by its size and its time.
    large = [
        (one.st_size, one.st_mtime_ns)
        for one in map(Path.stat, files)
        if one.st_size > LARGEST_FILE
    ]
    return _hash(
        [settings, repr(Request.of(plan.values())), repr(large), *map(_file, files + code)]
    )


def report_fingerprint(plan: Plan, renderer: str) -> str:
    return _hash([plan_to_json(plan), renderer, _reporting_code()])


@cache
def _fitting_code() -> str:
    files = [
        path
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] not in _NOT_IN_FITS
    ]
    # The manifest names one set of versions, so no result may be left from another.
    return _hash([*map(_file, sorted(files)), python_version(), repr(packages())])


@cache
def _reporting_code() -> str:
    files = [path for name in ("release", "reporting") for path in (PACKAGE / name).rglob("*.py")]
    files += filter(Path.is_file, NOTEBOOKS.iterdir())
    return _hash(map(_file, sorted(files)))


def _file(path: Path) -> str:
    """A file that cannot be read is for the formatting step to report."""
    return input_sha256(path) or "unread"


def _hash(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
