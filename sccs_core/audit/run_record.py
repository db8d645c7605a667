"""One run of one study, as the ledger and the manifest record it."""

import json
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sccs_core.audit import locking, software
from sccs_core.audit.inputs import inputs_of, travelling_study
from sccs_core.audit.ledger import (
    FAIL,
    FINISH,
    INTERRUPT,
    LEDGER,
    OF_THE_LOCK,
    REFUSE,
    START,
    Event,
    Ledger,
    latest,
)
from sccs_core.audit.lock import Lock
from sccs_core.audit.manifest import LOCK_COPY, MANIFEST, RESOLVED_PLAN, STUDY_COPY, Basis, Manifest
from sccs_core.audit.meaning import meaning_of
from sccs_core.audit.receipts import (
    ESTIMATES,
    Output,
    enter_receipts,
    made_by_job,
    shows_estimates,
    waiting,
)
from sccs_core.audit.storage import (
    FORMAT,
    UNFINISHED,
    file_sha256,
    files_under,
    sha256,
    value_sha256,
    write_whole,
)
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan, plan_to_json
from sccs_core.text import listed

Jobs = Mapping[str, Collection[str]]
"""For each job, the files and folders that it releases."""


@dataclass
class RunRecord:
    study_file: Path
    plan: Plan
    lock: Lock
    folder: Path
    work: Path

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.folder)

    @cached_property
    def basis(self) -> Basis:
        plan_sha256 = None
        # A faulty code list is for the analysis that reads it to report.
        with suppress(SccsError):
            plan_sha256 = value_sha256(meaning_of(self.plan).model_dump())
        return Basis(
            plan_sha256=plan_sha256,
            inputs=inputs_of(self.study_file, self.plan, self.folder),
            software=software.installed(),
        )

    def is_settled(self) -> bool:
        """Whether the record is true as it stands, should no job have to run."""
        try:
            last = latest(Ledger(self.folder).entries, START, FINISH, FAIL, *OF_THE_LOCK)
            manifest = Manifest.read(self.folder / MANIFEST)
            return (
                last is not None
                and last.details.get("manifest") == file_sha256(self.folder / MANIFEST)
                and not waiting(self.work)
                and all(getattr(manifest, key) == value for key, value in self.basis)
                and not any(self._not_as_made(manifest.outputs))
            )
        except (SccsError, OSError):
            return False

    def admit(self, due: Jobs) -> None:
        """Refuse a run whose report would say something untrue."""
        catch_up(self.ledger, self.folder, self.work)
        remade = [path for paths in due.values() for path in paths]
        kept = {name: one for name, one in self._outputs().items() if not _among(name, remade)}
        changed = [name for name in self._not_as_made(kept) if (self.folder / name).exists()]
        checks: dict[str, Callable[[], None]] = {
            "The lock lacks what the ledger records of it.": lambda: locking.require_history(
                self.lock, self.ledger.entries
            ),
            "The plan differs from its lock.": lambda: self.lock.require_match(self.plan),
            "The lock does not know of earlier estimates.": lambda: locking.require_true_timing(
                self.lock, self.ledger.entries, self.folder
            ),
            f"Changed by hand: {', '.join(changed)}.": lambda: _require_unchanged(changed),
        }
        # The messages themselves can quote the study file or a code list.
        for reason, check in checks.items():
            try:
                check()
            except SccsError:
                self.ledger.append(Event.now(REFUSE, reason))
                raise

    def start(self, reason: str) -> None:
        self._copies = {
            RESOLVED_PLAN: _resolved(self.plan),
            STUDY_COPY: travelling_study(self.study_file, self.plan),
        } | ({LOCK_COPY: self.lock.content} if self.lock != Lock() else {})
        basis = self.basis
        event = Event.now(
            START,
            reason or self._cause(),
            plan=basis.plan_sha256,
            inputs={name: one.sha256 for name, one in basis.inputs.items()},
            software=basis.software.sha256,
            lock=locking.summary(self.lock),
            estimates=shows_estimates(self.folder),
        )
        self.ledger.append(event)
        self._started = len(self.ledger.entries)

    def end(self, every: Jobs, due: Jobs, succeeded: bool, patience: float) -> list[str]:
        """`every` has the jobs that were up to date too. Gives warnings for the user."""
        releasing = [job for job, paths in due.items() if paths]
        unheard = self._await(releasing if succeeded else [], patience)
        estimates = shows_estimates(self.folder)
        if unheard or not succeeded:
            reason = (
                f"No record came from {listed(unheard)}." if unheard else "Not every job ended."
            )
            self.ledger.append(Event.now(FAIL, reason, estimates=estimates))
            return [f"{reason} The results are not in the manifest. Run again."] * bool(unheard)
        wanted = [path for paths in every.values() for path in paths]
        if not _among(ESTIMATES, wanted):
            self.ledger.append(Event.now(FINISH, "No results were asked for.", estimates=estimates))
            return []
        for name, content in self._copies.items():
            write_whole(self.folder / name, content)
        copies = {
            name: Output(sha256=sha256(one), step="audit") for name, one in self._copies.items()
        }
        manifest = Manifest.of(self.basis, self._outputs(wanted) | copies, self.folder)
        write_whole(self.folder / MANIFEST, manifest.content)
        self.ledger.append(
            Event.now(FINISH, manifest=sha256(manifest.content), estimates=estimates)
        )
        return list(self._warnings(manifest))

    def _await(self, jobs: Collection[str], patience: float) -> list[str]:
        """A shared file system can be slow to show what another node wrote."""
        deadline = time.monotonic() + patience
        while True:
            enter_receipts(self.ledger, self.work)
            heard = made_by_job(self.ledger.entries[self._started :])
            unheard = [job for job in jobs if job not in heard]
            if not unheard or time.monotonic() > deadline:
                return unheard
            time.sleep(0.5)

    def _outputs(self, wanted: Collection[str] = ()) -> dict[str, Output]:
        """With the hashes that their steps recorded, so that no later edit is taken for a result.

        A job that this run did not need is out of date if it is older than one that it did.
        """
        jobs = list(made_by_job(self.ledger.entries).values())
        needed = [job for job in jobs if any(_among(name, wanted) for name in job.outputs)]
        newest = max((job.entry for job in needed), default=0)
        return {
            name: output
            for job in jobs
            if job in needed or job.entry > newest
            if any((self.folder / name).exists() for name in job.outputs)
            for name, output in job.outputs.items()
        }

    def _not_as_made(self, outputs: Mapping[str, Output]) -> Iterator[str]:
        for name, output in outputs.items():
            path = self.folder / name
            if not path.is_file() or file_sha256(path) != output.sha256:
                yield name

    def _warnings(self, manifest: Manifest) -> Iterator[str]:
        if amiss := list(self._not_as_made(manifest.outputs)):
            yield f"Not as their step left them: {listed(amiss)}. Run with --forceall to rebuild."
        known = {*manifest.outputs, MANIFEST, LEDGER}
        if strays := [name for name in files_under(self.folder) if name not in known]:
            yield (
                f"Out of date, or made by no step on record: {listed(strays)}. `sccs verify` "
                "reports them until they are removed or rebuilt."
            )

    def _cause(self) -> str:
        last = latest(self.ledger.entries, FINISH, FAIL, INTERRUPT)
        if last is None:
            return "The first run."
        if last.action != FINISH:
            return "The run before it did not finish."
        try:
            changed = self.basis.differences(Manifest.read(self.folder / MANIFEST))
        except (SccsError, OSError):
            return "There was no manifest."
        return f"Changed: {listed(changed)}." if changed else "A rerun on the same inputs."


def catch_up(ledger: Ledger, folder: Path, work: Path) -> None:
    """Enter what a killed run could not."""
    for draft in (folder / "audit").glob(f"*{UNFINISHED}"):
        draft.unlink()
    enter_receipts(ledger, work)
    last = latest(ledger.entries, START, FINISH, FAIL, INTERRUPT)
    if last and last.action == START:
        reason = f"The run that began with entry {last.number} recorded no end."
        ledger.append(Event.now(INTERRUPT, reason, estimates=shows_estimates(folder)))


def _among(name: str, paths: Collection[str]) -> bool:
    return any(name == path or name.startswith(f"{path}/") for path in paths)


def _require_unchanged(changed: list[str]) -> None:
    if changed:
        raise SccsError(
            f"These results were changed after they were made: {listed(changed)}. Move them out "
            "of the folder, or run with --forceall, which overwrites them."
        )


def _resolved(plan: Plan) -> bytes:
    content = {"format": FORMAT, "analyses": json.loads(plan_to_json(plan))}
    return json.dumps(content, indent=1).encode() + b"\n"
