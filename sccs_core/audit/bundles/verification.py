"""Whether a results folder or a bundle is as its ledger says.

A chain of hashes alone cannot show that its end was cut off, or that it was rewritten as a whole.
A head that was kept elsewhere can, and so can a signature.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    METADATA,
    RESULTS,
    STUDY,
    Contents,
    Files,
)
from sccs_core.audit.runs.jobs import output_hashes, outputs_in_ledger
from sccs_core.audit.runs.ledger import (
    LEDGER,
    LOCK_ACTIONS,
    RUN_ACTIONS,
    Action,
    Entry,
    last_results,
    latest,
    read_chain,
    signer_of,
)
from sccs_core.audit.runs.looks import LOOKS_TABLE, looks_copy, looks_in
from sccs_core.audit.runs.manifest import (
    EXTRACTION,
    LOCK_COPY,
    LOOKS_COPY,
    MANIFEST,
    RESOLVED_PLAN,
    STUDY_COPY,
    Manifest,
    files_at,
    roles_of,
)
from sccs_core.audit.storage import Stored, file_sha256, sha256
from sccs_core.errors import SccsError
from sccs_core.study.concept_sets import files_on_demand
from sccs_core.study.plan import load_plan
from sccs_core.text import counted

_Content = TypeVar("_Content", bound=Stored)


class Verification:
    """Makes every check, and holds what is wrong, what is confirmed and what was not checked."""

    def __init__(
        self, files: Files, path: Path, heads: Sequence[str] = (), signers: Path | None = None
    ) -> None:
        self.files, self.path, self.problems = files, path, list(files.refused)
        self.unchecked: list[str] = []
        self.confirmed: list[str] = []
        self.entries: list[Entry] = []
        self.manifest: Manifest | None = None
        bundle_files = CONTENTS, METADATA, RESULTS + LEDGER
        self.is_bundle = path.is_file() or any(name in files for name in bundle_files)
        self._top = RESULTS if self.is_bundle else ""
        if not (self.is_bundle or files.under("audit/", "report.", "tables/")):
            raise SccsError(
                f"{path} holds no study's results. Give one study's folder, like results/vaccine, "
                "or a bundle."
            )
        if files.openers or not files.refused:
            self._check_ledger()
            self._check_results()
            self._check_looks()
            for head in heads:
                self._check_head(head)
            self._check_signatures(signers)

    def _check_ledger(self) -> None:
        if not (content := self.files.read(self._top + LEDGER)):
            self.problems.append(f"the ledger, {LEDGER}, is missing or empty")
            return
        self.entries, faults = read_chain(content)
        self.problems += faults
        self.confirmed.append(f"The ledger's {len(self.entries)} entries form one chain.")
        last = latest(self.entries, *RUN_ACTIONS)
        if last and last.action == Action.START:
            self.problems.append(
                f"the ledger has no end for the run that began with entry {last.number}: the run "
                f"is going on or was killed, or ledger entry {self.entries[-1].number + 1} was "
                "removed"
            )
        results, locked = last_results(self.entries), latest(self.entries, *LOCK_ACTIONS)
        if results and last and last.action in (Action.FAIL, Action.INTERRUPT):
            self.unchecked.append(f"the last run, which did not finish (entry {last.number})")
        if results and locked and locked.number > results.number:
            self.problems.append(
                f"the lock changed in ledger entry {locked.number}, after these results were made"
            )

    def _check_results(self) -> None:
        top = self._top
        if self._has_looks_alone():
            self.unchecked.append("the report and the other tables, which no run has made yet")
            added = {*self.files.under(top)} - {LEDGER, LOOKS_TABLE}
            self.problems += [f"added output: {name}" for name in sorted(added)]
            return
        if (content := self.files.read(top + MANIFEST)) is None:
            self.problems.append(f"{MANIFEST} is missing: it was removed, or no run has finished")
            return
        results = last_results(self.entries)
        if not results or results.details["manifest"] != sha256(content):
            self.problems.append(f"{MANIFEST} is not the manifest that the ledger last recorded")
        self.manifest = manifest = self._parsed(Manifest, content, MANIFEST)
        if not manifest:
            return
        outputs = {top + name: output.sha256 for name, output in manifest.outputs.items()}
        self._check_hashes(outputs, "output")
        added = {*self.files.under(top)} - {*outputs, top + LEDGER, top + MANIFEST}
        self.problems += [f"added output: {name}" for name in sorted(added)]
        self.confirmed.append(f"{counted(len(outputs), 'output')} are as their steps left them.")
        self._check_derivation(manifest)
        if self.is_bundle:
            self._check_bundle(manifest)
        else:
            self._check_inputs(manifest)
        if manifest.extract_sha256 and not manifest.named("database"):
            self.unchecked.append("the database, which is on a server")

    def _has_looks_alone(self) -> bool:
        was_run = self.is_bundle or latest(self.entries, *RUN_ACTIONS)
        return not was_run and bool(latest(self.entries, Action.LOOK))

    def _check_looks(self) -> None:
        """Each boundary and decision is worked out again, and compared with the table."""
        table, last = self.files.read(self._top + LOOKS_TABLE), latest(self.entries, Action.LOOK)
        if not last and len((table or b"").splitlines()) <= 1:
            return
        from sccs_core.audit.bundles.look_checks import table_faults

        try:
            looks = looks_in(self.entries)
            self.problems += table_faults(looks, table or b"")
        except SccsError as error:
            self.problems.append(str(error).removesuffix("."))
            return
        if (results := last_results(self.entries)) and last and last.number > results.number:
            self.problems.append(
                f"look {len(looks)} came after these results were made: run the study again"
            )
        elif results and self.files.read(self._top + LOOKS_COPY) != looks_copy(looks):
            self.problems.append("the results were made from other looks than the ledger has")
        self.confirmed.append(f"{LOOKS_TABLE} has the ledger's {counted(len(looks), 'look')}.")
        if all(look.risk_events is not None for look in looks):
            self.confirmed.append("Each look's boundary and decision follow from its counts.")
        else:
            self.unchecked.append("the decisions of the looks, whose counts are withheld")

    def _check_derivation(self, manifest: Manifest) -> None:
        """The software that is installed now has no part in this, so a newer release passes too."""
        if manifest.format == 1:
            self.unchecked.append(
                "that each output was made from these inputs: results of the first release carry "
                "no such proof. A rerun gives them one"
            )
            return
        if manifest.made_from != manifest.fingerprints(output_hashes(manifest.outputs)):
            self.problems.append(
                "the manifest's fingerprints are not those of its plan, data and code"
            )
        entered = outputs_in_ledger(self.entries)
        copies = RESOLVED_PLAN, STUDY_COPY, LOCK_COPY, LOOKS_COPY
        for name, output in manifest.outputs.items():
            expected = manifest.extracted_from if name == EXTRACTION else manifest.made_from
            if output.made_from is None or output.made_from != expected:
                self.problems.append(
                    f"stale output: {name} was made from another plan, data or code"
                )
            elif name not in copies and (name, output) not in entered:
                self.problems.append(f"unproven output: the ledger has no step that made {name}")
        self.confirmed.append("Each output was made from the plan, data and code of the manifest.")

    def _check_inputs(self, manifest: Manifest) -> None:
        for name, source in manifest.inputs.items():
            paths = files_at(dict(source), self.path)
            at_hand = next((path for path in paths if os.access(path, os.R_OK)), None)
            if not at_hand:
                self.unchecked.append(f"the input {name}, which is not at hand ({source.path})")
            elif not source.sha256:
                self.unchecked.append(f"the input {name}, which the run did not hash")
            elif file_sha256(at_hand) != source.sha256:
                kind = "plan" if source.role in ("study", "lock") else "input"
                self.problems.append(f"changed {kind}: {at_hand.resolve()}")
            else:
                self.confirmed.append(f"The input {name} is as the run read it.")
                if source.role == "study" and manifest.format > 1:
                    self.problems += _other_inputs(manifest, at_hand)

    def _check_bundle(self, manifest: Manifest) -> None:
        """Check the code and the inputs against the manifest, and the rest against the contents."""
        code = {CODE + name: hashed for name, hashed in manifest.software.code.items()}
        listed, inputs = self._contents(), {}
        for name, source in manifest.inputs.items():
            if source.role == "study":
                inputs[STUDY + name] = output_hashes(manifest.outputs).get(STUDY_COPY)
            elif source.role == "lock" or STUDY + name in self.files or STUDY + name in listed:
                inputs[STUDY + name] = source.sha256
            else:
                self.unchecked.append(f"the input {name}, which is not in the bundle")
        others = {
            name: hashed
            for name, hashed in listed.items()
            if not name.startswith(RESULTS) and name not in code and name not in inputs
        }
        for hashes, kind in ((inputs, "input"), (code, "code"), (others, "file")):
            self._check_hashes(hashes, kind)
        if listed:
            known = {*code, *inputs, *others, *self.files.under(RESULTS), CONTENTS}
            added = self.files.openers.keys() - known
            self.problems += [f"added file: {name}" for name in sorted(added)]
        self.confirmed.append(
            f"{counted(len(inputs), 'input')}, the code and the bundle's other files are as listed."
        )

    def _contents(self) -> dict[str, str]:
        if (content := self.files.read(CONTENTS)) is None:
            self.problems.append(f"missing file: {CONTENTS}")
            return {}
        entry = latest(self.entries, Action.BUNDLE)
        if not entry or entry.details.get("contents") != sha256(content):
            self.problems.append(
                f"{CONTENTS} was changed, or the ledger entry that recorded it was removed"
            )
        contents = self._parsed(Contents, content, CONTENTS)
        return contents.files if contents else {}

    def _parsed(self, kind: type[_Content], content: bytes, name: str) -> _Content | None:
        try:
            return kind.parse(content, name)
        except SccsError as error:
            self.problems.append(str(error).removesuffix("."))
            return None

    def _check_hashes(self, hashes: Mapping[str, str | None], kind: str) -> None:
        for name, expected in hashes.items():
            if name not in self.files:
                self.problems.append(f"missing {kind}: {name}")
            elif expected is None or self.files.sha256(name) != expected:
                self.problems.append(f"changed {kind}: {name}")

    def _check_head(self, head: str) -> None:
        hashes = [entry.sha256 for entry in self.entries]
        if head not in hashes:
            self.problems.append(
                f"the ledger has no entry with the head {head}: its end was cut off, it was "
                "rewritten, or the head is another study's"
            )
            return
        before = self.entries[: hashes.index(head) + 1]
        self.confirmed.append(f"The head {head[:12]} is entry {len(before)} of {len(hashes)}.")
        if self._covers_all(before):
            return
        actions = [entry.action for entry in before if entry.action != Action.SIGN]
        covers = f"the head {head[:12]} covers"
        if self._covers_results(before):
            self.unchecked.append(f"{covers} the results, and not the rest of the bundle")
        elif actions and actions[-1] in LOCK_ACTIONS:
            self.unchecked.append(f"{covers} the lock, and not the results that came after it")
        elif actions and actions[-1] == Action.LOOK:
            self.unchecked.append(f"{covers} the looks up to it, and nothing that came later")
        else:
            self.problems.append(f"the results were made again after the head {head}")

    def _check_signatures(self, signers: Path | None) -> None:
        if not signers:
            if latest(self.entries, Action.SIGN):
                self.unchecked.append("the ledger's signatures, which need --signers")
            return
        is_covered = False
        for place, entry in enumerate(self.entries, start=1):
            if entry.action != Action.SIGN:
                continue
            if name := signer_of(entry, signers):
                self.confirmed.append(f"{name} signed the ledger up to entry {place - 1}.")
                is_covered |= self._covers_all(self.entries[:place])
            else:
                self.unchecked.append(f"the signature in entry {place}: no allowed signer made it")
        if not is_covered:
            self.problems.append(f"no signature by anyone in {signers} covers these files")

    def _covers_results(self, before: Sequence[Entry]) -> bool:
        then, now = last_results(before), last_results(self.entries)
        return bool(then and now and then.details["manifest"] == now.details["manifest"])

    def _covers_all(self, before: Sequence[Entry]) -> bool:
        has_bundle = latest(before, Action.BUNDLE) == latest(self.entries, Action.BUNDLE)
        return self._covers_results(before) and (has_bundle or not self.is_bundle)


def _other_inputs(manifest: Manifest, study_file: Path) -> Iterator[str]:
    """An unchanged study file can still come to have another lock, or other files of a database."""
    try:
        plan = load_plan(study_file)
        roles = roles_of(study_file, plan)
    except (SccsError, OSError):
        return
    if manifest.format == 1:
        # The first release read none of these tables, so they are not missing from its manifest.
        unread = set().union(*map(files_on_demand, plan.values()))
        roles = {name: entry for name, entry in roles.items() if entry[1] not in unread}
    for role, kind in (("lock", "plan"), ("database", "input")):
        then = set(manifest.named(role))
        now = {name for name, (its_role, _) in roles.items() if its_role == role}
        yield from (f"added {kind}: {roles[name][1].resolve()}" for name in sorted(now - then))
        # A database that is gone as a whole is reported as not at hand.
        if now or role == "lock":
            yield from (f"missing {kind}: {name}" for name in sorted(then - now))
