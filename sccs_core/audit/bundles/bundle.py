"""One archive with all that a reviewer needs.

It can hold patient-level data, so even a kill must leave no part of it outside a folder
`_patient-level`, until the whole is at the place that the user chose.
"""

import errno
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sccs_core.audit import software
from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    EXTRACT,
    METADATA,
    PATIENT_LEVEL,
    RESULTS,
    STUDY,
    TRANSPORT,
    Contents,
    opened,
)
from sccs_core.audit.bundles.metadata import crate_metadata, reviewers_files
from sccs_core.audit.bundles.verification import Verification
from sccs_core.audit.runs.ledger import LEDGER, Action, Event, as_lines, signed
from sccs_core.audit.runs.looks import looks_in
from sccs_core.audit.runs.manifest import MANIFEST, STUDY_COPY, Manifest, roles_of
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.audit.storage import UNFINISHED, FileWatch, file_sha256, files_under, sha256
from sccs_core.errors import SccsError, VerificationError
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.text import listed

Members = dict[str, Path | bytes]


def write_bundle(
    record: RunRecord,
    output: Path,
    scratch: Path,
    extract: Path | None,
    reason: str,
    key: Path | None,
) -> None:
    """The bundle holds patient data only if `extract`, the folder of the study's extract, is given.

    It is put together in `scratch`, which must be a place where such data may be kept.
    """
    plan, folder = record.plan, record.folder
    watch = FileWatch(path for _, path in roles_of(record.study_file, plan).values())
    manifest = _require_sound(
        folder, f"{folder} does not verify, so no bundle was written. Mend these, or run it again"
    )
    if changed := record.basis.differences(manifest):
        raise SccsError(f"Changed since the last run: {listed(changed)}. Run the study again.")
    if not manifest.renderer:
        raise SccsError("The last run made no report. Run the study to its end.")
    record.require_ownership()
    if plan[PRIMARY].small_cells and any(look.counts for look in looks_in(record.ledger.entries)):
        raise SccsError(
            "The ledger has the exact counts of looks that were taken before small_cells was set, "
            "and a bundle holds the ledger. Release the report and its tables without a bundle."
        )
    members: Members = {RESULTS + name: folder / name for name in (*manifest.outputs, MANIFEST)}
    members |= {CODE + name: path for name, path in software.code_files().items()}
    roles = ("lock", "codes", "report", *(["data"] if extract else []))
    for name, source in record.basis.inputs.items():
        if source.role == "study":
            members[STUDY + name] = folder / STUDY_COPY
        elif source.role in roles and source.sha256:
            members[STUDY + name] = Path(source.path)
    with _private_scratch(scratch):
        if extract:
            members |= _patient_data(plan, manifest, extract, scratch / "xpt")
        title, ledger = plan[PRIMARY].title, record.ledger
        members |= reviewers_files(title, manifest, members)
        hashes = {name: _sha256(member) for name, member in sorted(members.items())}
        members[METADATA] = crate_metadata(title, hashes, manifest, ledger.entries)
        contents = Contents(files=hashes | {METADATA: _sha256(members[METADATA])}).content
        event = Event.now(Action.BUNDLE, reason, contents=sha256(contents), data=bool(extract))
        events = signed(ledger, event, key)
        members |= {CONTENTS: contents, RESULTS + LEDGER: as_lines(ledger.followed_by(events))}
        draft = scratch / "bundle.zip"
        _pack(members, draft)
        _require_sound(draft, "A file changed while the bundle was written")
        if watch.disturbed():
            raise VerificationError("An input changed while the bundle was written. Try again.")
        with _delivering(draft, output):
            ledger.append(*events)


def _require_sound(path: Path, failure: str) -> Manifest:
    with opened(path) as files:
        findings = Verification(files, path)
    if findings.problems or not findings.manifest:
        raise VerificationError("\n  - ".join([f"{failure}:", *findings.problems]))
    return findings.manifest


def _patient_data(plan: Plan, manifest: Manifest, extract_folder: Path, scratch: Path) -> Members:
    """The transport files, and any extract. A database, or what Spark reads, stays out."""
    from sccs_core.audit.bundles.transport import write_transport
    from sccs_core.sources.extracts import stored_extract

    extract = stored_extract(extract_folder) if manifest.extract_sha256 else None
    if extract and extract.sha256() != manifest.extract_sha256:
        raise SccsError("The extract is not the one behind these results. Run the study again.")
    write_transport(plan, extract, scratch)
    folders = {TRANSPORT: scratch} | ({EXTRACT: extract_folder} if extract else {})
    return {
        top + name: path
        for top, folder in folders.items()
        for name, path in files_under(folder).items()
    }


def _sha256(member: Path | bytes) -> str:
    return sha256(member) if isinstance(member, bytes) else file_sha256(member)


def _pack(members: Members, path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, member in sorted(members.items()):
            if isinstance(member, bytes):
                archive.writestr(name, member)
            else:
                archive.write(member, name)


@contextmanager
def _private_scratch(folder: Path) -> Iterator[Path]:
    """An empty folder, which also takes the temporary files of the readers and writers."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    usual, tempfile.tempdir = tempfile.tempdir, str(folder.absolute())
    try:
        yield folder
    finally:
        tempfile.tempdir = usual
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _delivering(draft: Path, output: Path) -> Iterator[None]:
    """The draft appears at `output`, whole and at once, if the block succeeds."""
    output.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(output.parent, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(output.parent))
    if _can_be_moved(draft, output.parent):
        yield
        draft.replace(output)
    elif (descriptor := _nameless_file(output.parent)) is not None:
        with os.fdopen(descriptor, "wb") as copy, draft.open("rb") as original:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(descriptor)
            yield
            # Only with a folder's descriptor does Python follow the link in /proc.
            os.link(f"/proc/self/fd/{descriptor}", output, src_dir_fd=descriptor)
    else:
        # The copy needs a name on that file system, so it gets a folder that says what it holds.
        folder = output.parent / PATIENT_LEVEL
        with _private_scratch(folder / f"{output.name}{UNFINISHED}") as scratch:
            named_copy = shutil.copyfile(draft, scratch / output.name)
            yield
            named_copy.replace(output)
        with suppress(OSError):
            folder.rmdir()


def _can_be_moved(draft: Path, folder: Path) -> bool:
    """Tried with an empty file, since two mounts of one device allow no move either."""
    probe, moved = draft.with_name("probe"), folder / f".{os.getpid()}{UNFINISHED}"
    probe.touch()
    try:
        probe.replace(moved)
    except OSError:
        return False
    moved.unlink()
    return True


def _nameless_file(folder: Path) -> int | None:
    """Linux has files that vanish with their process, unless they were given a name."""
    if not hasattr(os, "O_TMPFILE") or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except OSError:
        return None
