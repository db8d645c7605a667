"""Results are kept under a study file's name, so two files of one name must not share them."""

from collections.abc import Sequence
from pathlib import Path

from sccs_core.audit.runs.inputs import files_at, place_of
from sccs_core.audit.runs.ledger import Entry
from sccs_core.audit.runs.manifest import MANIFEST, Manifest
from sccs_core.errors import SccsError

STUDY_FILE = "study_file"


def claim(study_file: Path, folder: Path) -> dict[str, dict[str, str]]:
    """The detail by which a ledger entry names the study file."""
    return {STUDY_FILE: place_of(study_file, folder)}


def require_ownership(study_file: Path, folder: Path, entries: Sequence[Entry]) -> None:
    """A study file that is no longer at its recorded place has moved, and keeps its results."""
    place = _last_claim(folder, entries)
    owners = files_at(place, folder) if place else []
    if owners and not any(path.samefile(study_file) for path in owners):
        raise SccsError(
            f"Another study owns {folder}: {owners[0].resolve()}, whose file has the same name. "
            f"Rename {study_file}, or choose another folder with --results. If the two are one "
            "study, remove the file that you no longer use."
        )


def _last_claim(folder: Path, entries: Sequence[Entry]) -> dict[str, str] | None:
    for entry in reversed(entries):
        if STUDY_FILE in entry.details:
            return entry.details[STUDY_FILE]
    # The first release named the study file in the manifest alone.
    manifest = Manifest.read_or_none(folder / MANIFEST)
    names = manifest.named("study") if manifest else []
    return dict(manifest.inputs[names[0]]) if manifest and names else None
