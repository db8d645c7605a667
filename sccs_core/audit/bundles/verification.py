"""Whether a results folder or a bundle is as its ledger says."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    METADATA,
    RESULTS,
    STUDY,
    Contents,
    Files,
)
from sccs_core.audit.bundles.findings import Findings, check_heads, check_signatures
from sccs_core.audit.runs.inputs import files_at, roles_of
from sccs_core.audit.runs.ledger import (
    LEDGER,
    LOCK_ACTIONS,
    RUN_ACTIONS,
    Action,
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
from sccs_core.audit.runs.receipts import outputs_in_ledger
from sccs_core.audit.storage import file_sha256, sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import load_plan
from sccs_core.text import counted


def verify(
    files: Files, path: Path, heads: Sequence[str] = (), signers: Path | None = None
) -> Findings:
    bundle_files = CONTENTS, METADATA, RESULTS + LEDGER
    is_bundle = path.is_file() or any(name in files for name in bundle_files)
    has_results = any(name.startswith(("audit/", "report.", "tables/")) for name in files.openers)
    if not (is_bundle or has_results):
        raise SccsError(
            f"{path} holds no study's results. Give one study's folder, like results/vaccine, or "
            "a bundle."
        )
    findings = Findings(list(files.refused), is_bundle=is_bundle)
    top = RESULTS if is_bundle else ""
    if files.refused and not files.openers:
        return findings
    _check_ledger(findings, files.read(top + LEDGER))
    _check_manifest(findings, files.read(top + MANIFEST))
    if manifest := findings.manifest:
        outputs = {top + name: output.sha256 for name, output in manifest.outputs.items()}
        present = [name for name in files.openers if name.startswith(top)]
        added = set(present) - {*outputs, top + LEDGER, top + MANIFEST}
        findings.problems += [*_differing(files, outputs, "output"), *_added(added, "output")]
        findings.confirmed.append(
            f"{counted(len(outputs), 'output')} are as their steps left them."
        )
        _check_derivation(findings, manifest)
        if is_bundle:
            _check_bundle(findings, files, manifest)
        else:
            _check_inputs(findings, manifest, path)
        if manifest.extract_sha256 and not manifest.named("database"):
            findings.unchecked.append("the database, which is on a server")
    check_heads(findings, heads)
    check_signatures(findings, signers)
    return findings


def _check_ledger(findings: Findings, content: bytes | None) -> None:
    if not content:
        findings.problems.append(f"the ledger, {LEDGER}, is missing or empty")
        return
    findings.entries, faults = read_chain(content)
    findings.problems += faults
    findings.confirmed.append(f"The ledger's {len(findings.entries)} entries form one chain.")
    last = latest(findings.entries, *RUN_ACTIONS)
    if last and last.action == Action.START:
        findings.problems.append(
            f"the ledger has no end for the run that began with entry {last.number}: the run is "
            f"going on or was killed, or ledger entry {findings.entries[-1].number + 1} was removed"
        )
    results = last_results(findings.entries)
    if results and last and last.action in (Action.FAIL, Action.INTERRUPT):
        findings.unchecked.append(f"the last run, which did not finish (entry {last.number})")
    locked = latest(findings.entries, *LOCK_ACTIONS)
    if results and locked and locked.number > results.number:
        findings.problems.append(
            f"the lock changed in ledger entry {locked.number}, after these results were made"
        )


def _check_manifest(findings: Findings, content: bytes | None) -> None:
    if content is None:
        findings.problems.append(f"{MANIFEST} is missing: it was removed, or no run has finished")
        return
    results = last_results(findings.entries)
    if not results or results.details["manifest"] != sha256(content):
        findings.problems.append(f"{MANIFEST} is not the manifest that the ledger last recorded")
    try:
        findings.manifest = Manifest.parse(content, MANIFEST)
    except SccsError as error:
        findings.problems.append(str(error).removesuffix("."))


def _check_derivation(findings: Findings, manifest: Manifest) -> None:
    """The software that is installed now has no part in this, so a newer release passes too."""
    if manifest.format == 1:
        findings.unchecked.append(
            "that each output was made from these inputs: results of the first release carry no "
            "such proof. A rerun gives them one"
        )
        return
    named = manifest.fingerprints({name: file.sha256 for name, file in manifest.outputs.items()})
    if manifest.made_from != named:
        findings.problems.append(
            "the manifest's fingerprints are not those of its plan, data and code"
        )
    entered = outputs_in_ledger(findings.entries)
    for name, output in manifest.outputs.items():
        expected = manifest.extracted_from if name == EXTRACTION else manifest.made_from
        if output.made_from is None or output.made_from != expected:
            findings.problems.append(
                f"stale output: {name} was made from another plan, data or code"
            )
        elif name not in (RESOLVED_PLAN, STUDY_COPY, LOCK_COPY) and (name, output) not in entered:
            findings.problems.append(f"unproven output: the ledger has no step that made {name}")
    findings.confirmed.append("Each output was made from the plan, data and code of the manifest.")


def _check_inputs(findings: Findings, manifest: Manifest, folder: Path) -> None:
    for name, source in manifest.inputs.items():
        readable = (path for path in files_at(dict(source), folder) if os.access(path, os.R_OK))
        at_hand = next(readable, None)
        if not at_hand:
            findings.unchecked.append(f"the input {name}, which is not at hand ({source.path})")
        elif not source.sha256:
            findings.unchecked.append(f"the input {name}, which the run did not hash")
        elif file_sha256(at_hand) != source.sha256:
            kind = "plan" if source.role in ("study", "lock") else "input"
            findings.problems.append(f"changed {kind}: {at_hand.resolve()}")
        else:
            findings.confirmed.append(f"The input {name} is as the run read it.")
            if source.role == "study" and manifest.format > 1:
                findings.problems += _other_inputs(manifest, at_hand)


def _other_inputs(manifest: Manifest, study_file: Path) -> Iterator[str]:
    """An unchanged study file can still come to have another lock, or other files of a database."""
    try:
        roles = roles_of(study_file, load_plan(study_file))
    except (SccsError, OSError):
        return
    for role, kind in (("lock", "plan"), ("database", "input")):
        then = set(manifest.named(role))
        now = {name for name, (its_role, _) in roles.items() if its_role == role}
        yield from (f"added {kind}: {roles[name][1].resolve()}" for name in sorted(now - then))
        # A database that is gone as a whole is reported as not at hand.
        if now or role == "lock":
            yield from (f"missing {kind}: {name}" for name in sorted(then - now))


def _check_bundle(findings: Findings, files: Files, manifest: Manifest) -> None:
    """Check the code and the inputs against the manifest, and the rest against the contents."""
    code = {CODE + name: hashed for name, hashed in manifest.software.code.items()}
    inputs: dict[str, str | None] = {}
    listed = _listed(findings, files)
    for name, source in manifest.inputs.items():
        if source.role == "study":
            copy = manifest.outputs.get(STUDY_COPY)
            inputs[STUDY + name] = copy.sha256 if copy else None
        elif source.role == "lock" or STUDY + name in files or STUDY + name in listed:
            inputs[STUDY + name] = source.sha256
        else:
            findings.unchecked.append(f"the input {name}, which is not in the bundle")
    others = {
        name: hashed
        for name, hashed in listed.items()
        if not name.startswith(RESULTS) and name not in code and name not in inputs
    }
    for hashes, kind in ((inputs, "input"), (code, "code"), (others, "file")):
        findings.problems += _differing(files, hashes, kind)
    added = {name for name in files.openers if not name.startswith(RESULTS)}
    if listed:
        findings.problems += _added(added - {*code, *inputs, *others, CONTENTS}, "file")
    findings.confirmed.append(
        f"{counted(len(inputs), 'input')}, the code and the bundle's other files are as listed."
    )


def _listed(findings: Findings, files: Files) -> dict[str, str]:
    content, entry = files.read(CONTENTS), latest(findings.entries, Action.BUNDLE)
    if content is None:
        findings.problems.append(f"missing file: {CONTENTS}")
        return {}
    if not entry or entry.details.get("contents") != sha256(content):
        findings.problems.append(
            f"{CONTENTS} was changed, or the ledger entry that recorded it was removed"
        )
    try:
        return Contents.parse(content, CONTENTS).files
    except SccsError as error:
        findings.problems.append(str(error).removesuffix("."))
        return {}


def _differing(files: Files, hashes: Mapping[str, str | None], kind: str) -> Iterator[str]:
    for name, expected in hashes.items():
        if name not in files:
            yield f"missing {kind}: {name}"
        elif expected is None or files.sha256(name) != expected:
            yield f"changed {kind}: {name}"


def _added(names: set[str], kind: str) -> list[str]:
    return [f"added {kind}: {name}" for name in sorted(names)]
