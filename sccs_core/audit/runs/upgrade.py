"""The first run of a study that the first release locked or ran says what was corrected since."""

from pathlib import Path

from sccs_core.audit.released_tables import tables_in
from sccs_core.audit.runs.ledger import Action
from sccs_core.audit.runs.manifest import MANIFEST, Manifest
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.audit.storage import sha256, write_whole

_KEPT = "first-release"


def keep_earlier_tables(record: RunRecord) -> None:
    """Copy the first release's tables before any job overwrites them.

    Their manifest is copied last, so its presence shows that the copy is complete.
    """
    kept, manifest = record.work / _KEPT, _first_manifest(record.folder)
    if not manifest or _first_manifest(kept):
        return
    tables = {name: record.folder / name for name in manifest.outputs if name.startswith("tables/")}
    contents = {name: path.read_bytes() for name, path in tables.items() if path.is_file()}
    if all(sha256(contents.get(name, b"")) == manifest.outputs[name].sha256 for name in tables):
        for name, content in contents.items():
            write_whole(kept / name, content)
        write_whole(kept / MANIFEST, (record.folder / MANIFEST).read_bytes())


def enter_corrections(record: RunRecord) -> list[str]:
    """Record the corrections, once the folder has new tables. Returns the lines for the user."""
    entries = record.ledger.entries
    # Only the first release left its runs unnamed.
    was_run = any(entry.action == Action.START and "run" not in entry.details for entry in entries)
    if record.ledger.latest(Action.CORRECT) or not (was_run or record.lock.is_from_first_release):
        return []
    from sccs_core.audit.plan.corrections import corrections_in

    kept = record.work / _KEPT
    manifest = _first_manifest(kept)
    # If the plan or the data differ, a change in a number could be the user's own.
    is_compared = (
        manifest is not None
        and manifest.plan_sha256 == record.basis.plan_sha256
        and manifest.fingerprints({}).data == record.fingerprints.data
    )
    earlier = tables_in(kept) if is_compared else None
    corrections = corrections_in(record.plan, tables_in(record.folder), earlier)
    reasons = {correction.name: correction.why for correction in corrections}
    if not reasons:
        summary = "No correction since the first release changes these results."
    elif is_compared:
        summary = "These corrections since the first release changed the study's results:"
    else:
        summary = (
            f"The first release {'ran' if was_run else 'locked'} this study. No tables of the same "
            "plan and data are here to compare, but these corrections can change its results:"
        )
    record.ledger.enter(Action.CORRECT, summary, compared=is_compared, corrections=reasons)
    if not reasons:
        return []
    lines = [summary, *(f"{name}: {why}" for name, why in reasons.items())]
    return [*lines, f"The earlier tables are kept in {kept.absolute()}."] if manifest else lines


def _first_manifest(folder: Path) -> Manifest | None:
    manifest = Manifest.read_or_none(folder / MANIFEST)
    return manifest if manifest and manifest.format == 1 else None
