"""One run of one study, as the ledger and the manifest record it."""

import json
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sccs_core.audit import software
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.plan.meaning import meaning_of
from sccs_core.audit.released_tables import ESTIMATES, shows_estimates
from sccs_core.audit.runs import locking, ownership
from sccs_core.audit.runs.derivation import Derivations, Fingerprints
from sccs_core.audit.runs.inputs import inputs_of, portable_study
from sccs_core.audit.runs.ledger import (
    LEDGER,
    LOCK_ACTIONS,
    RUN_ACTIONS,
    Action,
    Event,
    Ledger,
    latest,
)
from sccs_core.audit.runs.manifest import (
    COPY_STEP,
    LOCK_COPY,
    MANIFEST,
    RESOLVED_PLAN,
    STUDY_COPY,
    Basis,
    Manifest,
)
from sccs_core.audit.runs.receipts import (
    Output,
    enter_receipts,
    outputs_in_ledger,
    released_by,
    waiting,
)
from sccs_core.audit.storage import (
    FORMAT,
    UNFINISHED,
    files_under,
    sha256,
    value_sha256,
    write_whole,
)
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan, plan_to_json
from sccs_core.text import listed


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

    @cached_property
    def copies(self) -> dict[str, bytes]:
        """The copies of the plan, the study file and the lock that the folder `audit` keeps."""
        resolved = {"format": FORMAT, "analyses": json.loads(plan_to_json(self.plan))}
        return {
            RESOLVED_PLAN: json.dumps(resolved, indent=1).encode() + b"\n",
            STUDY_COPY: portable_study(self.study_file, self.plan),
        } | ({LOCK_COPY: self.lock.content} if self.lock != Lock() else {})

    @cached_property
    def fingerprints(self) -> Fingerprints:
        """The current fingerprints of the whole study."""
        return self.basis.fingerprints({name: sha256(copy) for name, copy in self.copies.items()})

    def derivations(self, today: Mapping[str, Fingerprints]) -> Derivations:
        return Derivations(self.folder.parent, self.work, today)

    def jobs_up_to_date(self, derivations: Derivations) -> set[str]:
        """A job counts even if its intermediate is missing, since that is remade when needed."""
        outputs, results = self._outputs(derivations), self.folder.parent
        sound = {
            job
            for job, record in derivations.by_job.items()
            if derivations.is_current(job)
            and released_by(record, self.folder).keys() <= outputs.keys()
            and not any((results / name).exists() for name in derivations.altered_files(job))
        }

        def is_up_to_date(job: str) -> bool:
            makers = (derivations.makers[path] for path in derivations.by_job[job].reads)
            return job in sound and all(map(is_up_to_date, set(makers)))

        return set(filter(is_up_to_date, sound))

    def is_settled(self, derivations: Derivations) -> bool:
        """Whether the ledger and the manifest need no change, as long as no job has to run."""
        last = latest(self.ledger.entries, *RUN_ACTIONS, *LOCK_ACTIONS)
        manifest = self._manifest(self._outputs(derivations))
        return (
            last is not None
            and manifest is not None
            and last.details.get("manifest") == sha256(manifest.content)
            and not waiting(self.work)
            and all(
                _holds(self.folder / name, content)
                for name, content in (self.copies | {MANIFEST: manifest.content}).items()
            )
        )

    def require_ownership(self) -> None:
        ownership.require_ownership(self.study_file, self.folder, self.ledger.entries)

    def admit(self, derivations: Derivations, overwrites_edits: bool) -> None:
        """Refuse a run whose report would say something untrue."""
        with self._refusal_recorded("The lock lacks what the ledger records of it."):
            locking.require_history(self.lock, self.ledger)
        with self._refusal_recorded("The plan differs from its lock."):
            self.lock.require_match(self.plan)
        with self._refusal_recorded("The lock does not know of earlier estimates."):
            locking.require_true_timing(self.lock, self.ledger)
        if not overwrites_edits and (edited := list(self._edited(derivations))):
            self.ledger.append(Event.now(Action.REFUSE, f"Changed by hand: {', '.join(edited)}."))
            raise SccsError(
                f"These results were changed after they were made: {listed(edited)}. Move them out "
                "of the folder, or run with --forceall, which overwrites them."
            )

    @contextmanager
    def _refusal_recorded(self, reason: str) -> Iterator[None]:
        """The ledger gets a fixed reason, since the error can quote a study file or a code list."""
        try:
            yield
        except SccsError:
            self.ledger.append(Event.now(Action.REFUSE, reason))
            raise

    def has_started(self, run: str) -> bool:
        last = latest(self.ledger.entries, Action.START)
        return last is not None and last.details.get("run") == run

    def start(self, run: str, reason: str) -> None:
        basis = self.basis
        event = Event.now(
            Action.START,
            reason or self._reason_for_run(),
            run=run,
            plan=basis.plan_sha256,
            inputs={name: source.sha256 for name, source in basis.inputs.items()},
            software=basis.software.sha256,
            lock=locking.summary(self.lock),
            estimates=shows_estimates(self.folder),
            **ownership.claim(self.study_file, self.folder),
        )
        self.ledger.append(event)

    def await_outputs(
        self, today: Mapping[str, Fingerprints], required: Collection[str], patience: float
    ) -> dict[str, Output]:
        """A shared file system can be slow to show what another node wrote."""
        deadline = time.monotonic() + patience
        while True:
            enter_receipts(self.ledger, self.work)
            outputs = self._outputs(self.derivations(today))
            if outputs.keys() >= set(required) or time.monotonic() >= deadline:
                return outputs
            time.sleep(0.5)

    def finish(self, outputs: Mapping[str, Output]) -> list[str]:
        """Seal these outputs, and end the run. Gives warnings for the user."""
        manifest = self._manifest(outputs)
        if manifest is None:
            _enter_end(self.ledger, Action.FINISH, "No results were asked for.")
        else:
            for name, content in (self.copies | {MANIFEST: manifest.content}).items():
                write_whole(self.folder / name, content)
            sealed = sha256(manifest.content)
            last = latest(self.ledger.entries, Action.START, Action.FINISH, Action.FAIL)
            if last is None or last.details.get("manifest") != sealed:
                _enter_end(self.ledger, Action.FINISH, manifest=sealed)
        known = {*outputs, *self.copies, MANIFEST, LEDGER}
        strays = [name for name in files_under(self.folder) if name not in known]
        if not strays:
            return []
        return [
            f"Out of date, or made by no step on record: {_first_few(strays)}. A whole run "
            "rebuilds what is out of date. Remove any other file, or `sccs verify` reports it."
        ]

    def _outputs(self, derivations: Derivations) -> dict[str, Output]:
        """The released files that are up to date, unaltered, and in the ledger."""
        entered = outputs_in_ledger(self.ledger.entries)
        outputs: dict[str, Output] = {}
        for job, record in derivations.by_job.items():
            released = released_by(record, self.folder)
            if (
                released
                and derivations.is_current(job)
                and entered >= set(released.items())
                and not any(derivations.altered_files(job))
            ):
                outputs |= released
        return outputs

    def _manifest(self, outputs: Mapping[str, Output]) -> Manifest | None:
        if ESTIMATES not in outputs:
            return None
        copies = {
            name: Output(sha256=sha256(content), step=COPY_STEP, made_from=self.fingerprints)
            for name, content in self.copies.items()
        }
        return Manifest.of(self.basis, {**outputs, **copies}, self.folder)

    def _edited(self, derivations: Derivations) -> Iterator[str]:
        """The results that would be up to date, had they not been changed after they were made."""
        for job in filter(derivations.is_current, derivations.by_job):
            for name in derivations.altered_files(job):
                path = self.folder.parent / name
                if path.is_relative_to(self.folder) and path.exists():
                    yield path.relative_to(self.folder).as_posix()

    def _reason_for_run(self) -> str:
        last = latest(self.ledger.entries, Action.FINISH, Action.FAIL, Action.INTERRUPT)
        if last is None:
            return "The first run."
        if last.action != Action.FINISH:
            return "The run before it did not finish."
        if not (manifest := Manifest.read_or_none(self.folder / MANIFEST)):
            return "There was no manifest."
        changed = self.basis.differences(manifest)
        return f"Changed: {listed(changed)}." if changed else "A rerun on the same inputs."


def is_running(ledger: Ledger) -> bool:
    """Whether the last run that began has recorded no end."""
    last = latest(ledger.entries, *RUN_ACTIONS)
    return last is not None and last.action == Action.START


def catch_up(ledger: Ledger, folder: Path, work: Path) -> None:
    """Make the ledger entries that a killed run could not make."""
    for draft in (folder / "audit").glob(f"*{UNFINISHED}"):
        draft.unlink()
    enter_receipts(ledger, work)
    if is_running(ledger) and (start := latest(ledger.entries, Action.START)):
        reason = f"The run that began with entry {start.number} recorded no end."
        _enter_end(ledger, Action.INTERRUPT, reason)


def enter_failure(folder: Path, work: Path, reason: str) -> None:
    ledger = Ledger(folder)
    enter_receipts(ledger, work)
    _enter_end(ledger, Action.FAIL, reason)


def _enter_end(ledger: Ledger, action: Action, reason: str = "", **details: str) -> None:
    """However a run ends, the ledger notes whether estimates could be seen by then."""
    ledger.append(Event.now(action, reason, **details, estimates=shows_estimates(ledger.folder)))


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _first_few(names: list[str]) -> str:
    return listed(names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"])
