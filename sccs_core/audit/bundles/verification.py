"""Whether a results folder or a bundle is as its ledger says."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sccs_core.audit.bundles.anchors import check_heads, check_signatures
from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    METADATA,
    RESULTS,
    STUDY,
    Contents,
    Files,
)
from sccs_core.audit.bundles.findings import Findings
from sccs_core.audit.runs.inputs import roles_of
from sccs_core.audit.runs.ledger import (
    BUNDLE,
    FAIL,
    FINISH,
    INTERRUPT,
    LEDGER,
    OF_THE_LOCK,
    START,
    last_results,
    latest,
    read_chain,
)
from sccs_core.audit.runs.manifest import (
    EXTRACTION,
    LOCK_COPY,
    MANIFEST,
    RESOLVED_PLAN,
    STUDY_COPY,
    Manifest,
)
from sccs_core.audit.runs.receipts import witnessed
from sccs_core.audit.storage import file_sha256, sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import load_plan
from sccs_core.text import counted


def verify(
    files: Files, path: Path, heads: Sequence[str] = (), signers: Path | None = None
) -> Findings:
    is_bundle = path.is_file() or any(
        one in files for one in (CONTENTS, METADATA, RESULTS + LEDGER)
    )
    found, top = Findings(list(files.refused), is_bundle=is_bundle), RESULTS * is_bundle
    if not is_bundle and not any(
        one.startswith(("audit/", "report.", "tables/")) for one in files.openers
    ):
        raise SccsError(
            f"{path} holds no study's results. Give one study's folder, like results/vaccine, or "
            "a bundle."
        )
    if files.refused and not files.openers:
        return found
    _check_ledger(found, files.read(top + LEDGER))
    _check_manifest(found, files.read(top + MANIFEST))
    if manifest := found.manifest:
        outputs = {top + name: one.sha256 for name, one in manifest.outputs.items()}
        present = [one for one in files.openers if one.startswith(top)]
        added = set(present) - {*outputs, top + LEDGER, top + MANIFEST}
        found.problems += [*_differing(files, outputs, "output"), *_added(added, "output")]
        found.confirmed.append(f"{counted(len(outputs), 'output')} are as their steps left them.")
        _check_derivation(found, manifest)
        if is_bundle:
            _check_bundle(found, files, manifest)
        else:
            _check_inputs(found, manifest, path)
        if manifest.extract_sha256 and not manifest.named("database"):
            found.unchecked.append("the database, which is on a server")
    check_heads(found, heads)
    check_signatures(found, signers)
    return found


def _check_ledger(found: Findings, content: bytes | None) -> None:
    if not content:
        found.problems.append(f"the ledger, {LEDGER}, is missing or empty")
        return
    found.entries, faults = read_chain(content)
    found.problems += faults
    found.confirmed.append(f"The ledger's {len(found.entries)} entries form one chain.")
    last = latest(found.entries, START, FINISH, FAIL, INTERRUPT)
    if last and last.action == START:
        found.problems.append(
            f"the ledger has no end for the run that began with entry {last.number}: the run is "
            f"going on or was killed, or ledger entry {found.entries[-1].number + 1} was removed"
        )
    results = last_results(found.entries)
    if results and last and last.action in (FAIL, INTERRUPT):
        found.unchecked.append(f"the last run, which did not finish (entry {last.number})")
    locked = latest(found.entries, *OF_THE_LOCK)
    if results and locked and locked.number > results.number:
        found.problems.append(
            f"the lock changed in ledger entry {locked.number}, after these results were made"
        )


def _check_manifest(found: Findings, content: bytes | None) -> None:
    if content is None:
        found.problems.append(f"{MANIFEST} is missing: it was removed, or no run has finished")
        return
    results = last_results(found.entries)
    if not results or results.details["manifest"] != sha256(content):
        found.problems.append(f"{MANIFEST} is not the manifest that the ledger last recorded")
    try:
        found.manifest = Manifest.parse(content, MANIFEST)
    except SccsError as error:
        found.problems.append(str(error).removesuffix("."))


def _check_derivation(found: Findings, manifest: Manifest) -> None:
    """The software that is installed now has no part in this, so a newer release passes too."""
    if manifest.format == 1:
        found.unchecked.append(
            "that each output was made from these inputs: results of the first release carry no "
            "such proof. A rerun gives them one"
        )
        return
    named = manifest.fingerprints({name: file.sha256 for name, file in manifest.outputs.items()})
    if manifest.made_from != named:
        found.problems.append(
            "the manifest's fingerprints are not those of its plan, data and code"
        )
    entered = witnessed(found.entries)
    for name, output in manifest.outputs.items():
        expected = manifest.extracted_from if name == EXTRACTION else manifest.made_from
        if output.made_from is None or output.made_from != expected:
            found.problems.append(f"stale output: {name} was made from another plan, data or code")
        elif name not in (RESOLVED_PLAN, STUDY_COPY, LOCK_COPY) and (name, output) not in entered:
            found.problems.append(f"unproven output: the ledger has no step that made {name}")
    found.confirmed.append("Each output was made from the plan, data and code of the manifest.")


def _check_inputs(found: Findings, manifest: Manifest, folder: Path) -> None:
    for name, one in manifest.inputs.items():
        places = (folder / one.from_results, Path(one.path))
        at_hand = next((place for place in places if _can_be_read(place)), None)
        if not at_hand:
            found.unchecked.append(f"the input {name}, which is not at hand ({one.path})")
        elif not one.sha256:
            found.unchecked.append(f"the input {name}, which the run did not hash")
        elif file_sha256(at_hand) != one.sha256:
            kind = "plan" if one.role in ("study", "lock") else "input"
            found.problems.append(f"changed {kind}: {at_hand.resolve()}")
        else:
            found.confirmed.append(f"The input {name} is as the run read it.")
            if one.role == "study" and manifest.format > 1:
                found.problems += _other_inputs(manifest, at_hand)


def _other_inputs(manifest: Manifest, study_file: Path) -> Iterator[str]:
    """An unchanged study file can still come to have another lock, or other files of a database."""
    try:
        roles = roles_of(study_file, load_plan(study_file))
    except (SccsError, OSError):
        return
    for role, kind in (("lock", "plan"), ("database", "input")):
        then = set(manifest.named(role))
        now = {name for name, (found, _) in roles.items() if found == role}
        yield from (f"added {kind}: {roles[name][1].resolve()}" for name in sorted(now - then))
        # A database that is gone as a whole is only not at hand.
        if now or role == "lock":
            yield from (f"missing {kind}: {name}" for name in sorted(then - now))


def _can_be_read(path: Path) -> bool:
    try:
        return path.is_file() and os.access(path, os.R_OK)
    except OSError:
        return False


def _check_bundle(found: Findings, files: Files, manifest: Manifest) -> None:
    """The code and the inputs answer to the manifest, and all else to the list of contents."""
    code = {CODE + name: one for name, one in manifest.software.code.items()}
    inputs: dict[str, str | None] = {}
    listed = _listed(found, files)
    for name, one in manifest.inputs.items():
        if one.role == "study":
            copy = manifest.outputs.get(STUDY_COPY)
            inputs[STUDY + name] = copy.sha256 if copy else None
        elif one.role == "lock" or STUDY + name in files or STUDY + name in listed:
            inputs[STUDY + name] = one.sha256
        else:
            found.unchecked.append(f"the input {name}, which is not in the bundle")
    others = {
        name: one
        for name, one in listed.items()
        if not name.startswith(RESULTS) and name not in code and name not in inputs
    }
    for hashes, kind in ((inputs, "input"), (code, "code"), (others, "file")):
        found.problems += _differing(files, hashes, kind)
    added = {one for one in files.openers if not one.startswith(RESULTS)}
    found.problems += _added(added - {*code, *inputs, *others, CONTENTS}, "file") if listed else ()
    found.confirmed.append(
        f"{counted(len(inputs), 'input')}, the code and the bundle's other files are as listed."
    )


def _listed(found: Findings, files: Files) -> dict[str, str]:
    content, entry = files.read(CONTENTS), latest(found.entries, BUNDLE)
    if content is None:
        found.problems.append(f"missing file: {CONTENTS}")
        return {}
    if not entry or entry.details.get("contents") != sha256(content):
        found.problems.append(
            f"{CONTENTS} was changed, or the ledger entry that recorded it was removed"
        )
    try:
        return Contents.parse(content, CONTENTS).files
    except SccsError as error:
        found.problems.append(str(error).removesuffix("."))
        return {}


def _differing(files: Files, hashes: Mapping[str, str | None], kind: str) -> Iterator[str]:
    for name, expected in hashes.items():
        if name not in files:
            yield f"missing {kind}: {name}"
        elif expected is None or files.sha256(name) != expected:
            yield f"changed {kind}: {name}"


def _added(names: set[str], kind: str) -> list[str]:
    return [f"added {kind}: {name}" for name in sorted(names)]
