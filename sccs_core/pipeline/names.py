"""The names that a study and a results folder can have."""

import re
from collections.abc import Sequence
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import INDEX, PRIVATE_FOLDERS, VALIDATION

# File systems allow 255 bytes, of which the endings of the lock and the bundle need some.
MAX_NAME_BYTES = 200

_FAULTS_OF_PATHS = {
    r"[{}]": "Snakemake takes braces for a wildcard",
    r"<[a-z][a-z0-9_]*>": "Snakemake takes a word between < and > for a variable",
    r"[\x00-\x1f\x7f\x85\u2028\u2029]": "it has a line break or another control character",
    r"[\ud800-\udfff]": "it is not Unicode",
}
_FAULTS_OF_STUDIES = {
    r"^\.": "a folder whose name starts with a full stop is hidden",
    r"\\|^[A-Za-z]:": "Windows would take it for a path",
}


def check_results_folder(results: Path) -> None:
    for pattern, fault in _FAULTS_OF_PATHS.items():
        if re.search(pattern, str(results)):
            raise SccsError(
                f"{results}: the results cannot be kept here, since {fault}. Choose another folder."
            )


def studies_by_name(study_files: Sequence[Path]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in dict.fromkeys(path.absolute() for path in study_files):
        name = path.stem
        if fault := _fault_of(name):
            raise SccsError(
                f"{path}: this name cannot be a results folder's, since {fault}. Rename the file."
            )
        if name.lower() in map(str.lower, files):
            raise SccsError(
                f"Two study files are named {name}, and would share their results. Rename one."
            )
        files[name] = path
    return files


def _fault_of(name: str) -> str | None:
    if name.lower() in (*PRIVATE_FOLDERS, VALIDATION, INDEX):
        return "the workflow uses it itself"
    for pattern, fault in (_FAULTS_OF_PATHS | _FAULTS_OF_STUDIES).items():
        if re.search(pattern, name):
            return fault
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"it has more than {MAX_NAME_BYTES} bytes"
    return None
