"""One archive with all that a reviewer needs."""

import zipfile
from pathlib import Path

from sccs_core.audit import software
from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    EXTRACT,
    METADATA,
    RESULTS,
    STUDY,
    TRANSPORT,
    Contents,
    opened,
)
from sccs_core.audit.bundles.crate import crate_metadata
from sccs_core.audit.bundles.guide import reviewers_files
from sccs_core.audit.bundles.private_files import delivering, private_scratch
from sccs_core.audit.bundles.verification import verify
from sccs_core.audit.runs.file_watch import FileWatch
from sccs_core.audit.runs.inputs import inputs_of, roles_of
from sccs_core.audit.runs.ledger import LEDGER, Action, Event, Ledger, as_lines
from sccs_core.audit.runs.manifest import MANIFEST, STUDY_COPY, Manifest
from sccs_core.audit.runs.ownership import require_ownership
from sccs_core.audit.runs.signing import signed
from sccs_core.audit.storage import file_sha256, files_under, sha256
from sccs_core.errors import SccsError, VerificationError
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.text import listed

Members = dict[str, Path | bytes]


def write_bundle(
    study_file: Path,
    folder: Path,
    output: Path,
    scratch: Path,
    patient_level: Path | None,
    reason: str,
    key: Path | None,
) -> str:
    """Write the bundle, and return the ledger's head.

    The bundle holds patient data only if `patient_level`, the folder of the study's extract, is
    given. It is put together in `scratch`, which must be a place where such data may be kept.
    """
    plan = load_plan(study_file)
    watch = FileWatch(path for _, path in roles_of(study_file, plan).values())
    manifest, ledger = _verified(study_file, plan, folder), Ledger(folder)
    require_ownership(study_file, folder, ledger.entries)
    members: Members = {RESULTS + name: folder / name for name in (*manifest.outputs, MANIFEST)}
    members |= {CODE + name: path for name, path in software.code_files().items()}
    roles = ("lock", "codes", "data") if patient_level else ("lock", "codes")
    for name, source in inputs_of(study_file, plan, folder).items():
        if source.role == "study":
            members[STUDY + name] = folder / STUDY_COPY
        elif source.role in roles and source.sha256:
            members[STUDY + name] = Path(source.path)
    with private_scratch(scratch):
        if patient_level:
            members |= _patient_data(plan, manifest, patient_level, scratch / "xpt")
        title = plan[PRIMARY].title
        members |= reviewers_files(title, manifest, members)
        hashes = {name: _sha256(member) for name, member in sorted(members.items())}
        members[METADATA] = crate_metadata(title, hashes, manifest, ledger.entries)
        contents = Contents(files=hashes | {METADATA: _sha256(members[METADATA])}).content
        event = Event.now(
            Action.BUNDLE, reason, contents=sha256(contents), data=bool(patient_level)
        )
        events = signed(ledger, event, key)
        members |= {CONTENTS: contents, RESULTS + LEDGER: as_lines(ledger.followed_by(events))}
        draft = scratch / "bundle.zip"
        _pack(members, draft)
        _require_sound(draft, "A file changed while the bundle was written")
        if watch.disturbed():
            raise VerificationError("An input changed while the bundle was written. Try again.")
        with delivering(draft, output):
            ledger.append(*events)
    return ledger.head


def _verified(study_file: Path, plan: Plan, folder: Path) -> Manifest:
    refusal = f"{folder} does not verify, so no bundle was written. Mend these, or run it again"
    manifest = _require_sound(folder, refusal)
    now = manifest.model_copy(
        update={"inputs": inputs_of(study_file, plan, folder), "software": software.installed()}
    )
    if changed := now.differences(manifest):
        raise SccsError(f"Changed since the last run: {listed(changed)}. Run the study again.")
    if not manifest.renderer:
        raise SccsError("The last run made no report. Run the study to its end.")
    return manifest


def _require_sound(path: Path, failure: str) -> Manifest:
    with opened(path) as files:
        findings = verify(files, path)
    if findings.problems or not findings.manifest:
        raise VerificationError("\n  - ".join([f"{failure}:", *findings.problems]))
    return findings.manifest


def _patient_data(plan: Plan, manifest: Manifest, extract_folder: Path, scratch: Path) -> Members:
    """The transport files, and a database's extracted cases. The database itself stays out."""
    from sccs_core.audit.bundles.transport import write_transport
    from sccs_core.sources.omop.extract import DatabaseExtract

    extract = DatabaseExtract.read(extract_folder) if manifest.extract_sha256 else None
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
