"""One run of one study, as the ledger and the manifest record it."""

import json
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from sccs_core.audit import software
from sccs_core.audit.plan.lock import Lock, lock_path, meaning_of
from sccs_core.audit.released_tables import ESTIMATES, shows_estimates
from sccs_core.audit.runs import locking
from sccs_core.audit.runs.jobs import (
    Derivations,
    Fingerprints,
    Output,
    enter_receipts,
    outputs_in_ledger,
    released_by,
    waiting,
)
from sccs_core.audit.runs.ledger import (
    LEDGER,
    LOCK_ACTIONS,
    RUN_ACTIONS,
    Action,
    Event,
    Ledger,
    signed,
)
from sccs_core.audit.runs.looks import LOOKS_TABLE, looks_copy, looks_in
from sccs_core.audit.runs.manifest import (
    LOCK_COPY,
    LOOKS_COPY,
    MANIFEST,
    RESOLVED_PLAN,
    STUDY_COPY,
    Basis,
    Manifest,
    files_at,
    inputs_of,
    place_of,
    portable_study,
)
from sccs_core.audit.runs.processes import exclusive
from sccs_core.audit.storage import (
    FORMAT,
    UNFINISHED,
    files_under,
    sha256,
    write_whole,
)
from sccs_core.errors import SccsError
from sccs_core.study.plan import Plan, plan_to_json
from sccs_core.text import listed


@dataclass
class RunRecord:
    study_file: Path
    plan: Plan
    folder: Path
    work: Path

    @cached_property
    def lock(self) -> Lock:
        return Lock.beside(self.study_file)

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.folder)

    @cached_property
    def basis(self) -> Basis:
        plan_sha256 = None
        # A faulty code list is for the analysis that reads it to report.
        with suppress(SccsError):
            plan_sha256 = meaning_of(self.plan).digest()
        inputs = inputs_of(self.study_file, self.plan, self.folder)
        return Basis(plan_sha256=plan_sha256, inputs=inputs, software=software.installed())

    @cached_property
    def copies(self) -> dict[str, bytes]:
        """The copies of the plan, study file, lock and looks that the folder `audit` keeps."""
        resolved = {"format": FORMAT, "analyses": json.loads(plan_to_json(self.plan))}
        copies = {
            RESOLVED_PLAN: json.dumps(resolved, indent=1).encode() + b"\n",
            STUDY_COPY: portable_study(self.study_file, self.plan),
        }
        if self.lock != Lock():
            copies[LOCK_COPY] = self.lock.content
        if looks := looks_in(self.ledger.entries):
            copies[LOOKS_COPY] = looks_copy(looks)
        return copies

    @cached_property
    def fingerprints(self) -> Fingerprints:
        """The current fingerprints of the whole study."""
        return self.basis.fingerprints({name: sha256(copy) for name, copy in self.copies.items()})

    def derivations(self, today: Mapping[str, Fingerprints]) -> Derivations:
        return Derivations(self.folder.parent, self.work, today)

    def jobs_up_to_date(self, derivations: Derivations) -> set[str]:
        """A job counts even if its intermediate is missing, since that is remade when needed."""
        outputs, results = self._outputs(derivations), self.folder.parent
        intact = {
            job
            for job, record in derivations.by_job.items()
            if derivations.is_current(job)
            and released_by(record, self.folder).keys() <= outputs.keys()
            and not any((results / name).exists() for name in derivations.altered_files(job))
        }

        def is_up_to_date(job: str) -> bool:
            makers = (derivations.makers[path] for path in derivations.by_job[job].reads)
            return job in intact and all(map(is_up_to_date, set(makers)))

        return set(filter(is_up_to_date, intact))

    def is_settled(self, derivations: Derivations) -> bool:
        """Whether the ledger and the manifest need no change, as long as no job has to run."""
        sealed = self.ledger.last_detail("manifest", *RUN_ACTIONS, *LOCK_ACTIONS)
        manifest = self._manifest(self._outputs(derivations))
        return (
            manifest is not None
            and sealed == sha256(manifest.content)
            and not waiting(self.work)
            and all(
                _holds(self.folder / name, content)
                for name, content in (self.copies | {MANIFEST: manifest.content}).items()
            )
        )

    @contextmanager
    def taken_over(self) -> Iterator[Self]:
        """Hold the results against other commands, and enter what a killed run could not."""
        with exclusive(self.folder, self.work):
            self.require_ownership()
            catch_up(self.ledger, self.work)
            yield self

    def require_ownership(self) -> None:
        """Results are kept under a study file's name, so two files of one name must not share them.

        A study file that is no longer at its recorded place has moved, and keeps its results.
        """
        places = self.ledger.recorded("study_file")
        # The first release named the study file in the manifest alone.
        if not places and (manifest := Manifest.read_or_none(self.folder / MANIFEST)):
            places = [dict(manifest.inputs[name]) for name in manifest.named("study")]
        owners = files_at(places[-1], self.folder) if places else []
        if owners and not any(path.samefile(self.study_file) for path in owners):
            raise SccsError(
                f"Another study owns {self.folder}: {owners[0].resolve()}, whose file has the same "
                f"name. Rename {self.study_file}, or choose another folder with --results. If the "
                "two are one study, remove the file that you no longer use."
            )

    def write_lock(
        self, lock: Lock, action: Action, reason: str, key: Path | None, **details: object
    ) -> None:
        """The lock comes first. If the ledger then fails, the same command enters it later."""
        place = place_of(self.study_file, self.folder)
        event = Event.now(action, reason, **details, lock=locking.summary(lock), study_file=place)
        events = signed(self.ledger, event, key)
        write_whole(lock_path(self.study_file), lock.content)
        self.ledger.append(*events)

    def admit(self, derivations: Derivations, overwrites_edits: bool) -> None:
        """Refuse a run whose report would say something untrue."""
        with self._refusal_recorded("The lock lacks what the ledger records of it."):
            locking.require_history(self.lock, self.ledger)
        with self._refusal_recorded("The plan differs from its lock."):
            self.lock.require_match(self.plan)
        with self._refusal_recorded("The lock does not know of earlier estimates."):
            locking.require_true_timing(self.lock, self.ledger)
        if not overwrites_edits and (edited := list(self._edited(derivations))):
            self.ledger.enter(Action.REFUSE, f"Changed by hand: {', '.join(edited)}.")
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
            self.ledger.enter(Action.REFUSE, reason)
            raise

    def has_started(self, run: str) -> bool:
        return bool(self.ledger.last_detail("run", Action.START) == run)

    def start(self, run: str, reason: str) -> None:
        self.ledger.enter(
            Action.START,
            reason or self._reason_for_run(),
            run=run,
            plan=self.basis.plan_sha256,
            inputs=self.basis.input_hashes,
            software=self.basis.software.digest(),
            lock=locking.summary(self.lock),
            estimates=shows_estimates(self.folder),
            study_file=place_of(self.study_file, self.folder),
        )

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
        if manifest := self._manifest(outputs):
            for name, content in (self.copies | {MANIFEST: manifest.content}).items():
                write_whole(self.folder / name, content)
            sealed = sha256(manifest.content)
            last = self.ledger.last_detail("manifest", Action.START, Action.FINISH, Action.FAIL)
            if last != sealed:
                _enter_end(self.ledger, Action.FINISH, manifest=sealed)
        else:
            _enter_end(self.ledger, Action.FINISH, "No results were asked for.")
        known = {*outputs, *self.copies, MANIFEST, LEDGER}
        strays = [name for name in files_under(self.folder) if name not in known]
        if len(strays) > 6:
            strays[5:] = [f"{len(strays) - 5} more"]
        warning = (
            f"Out of date, or made by no step on record: {listed(strays)}. A whole run rebuilds "
            "what is out of date. Remove any other file, or `sccs verify` reports it."
        )
        return [warning] if strays else []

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
            name: Output(sha256=sha256(content), step="audit", made_from=self.fingerprints)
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
        last = self.ledger.latest(Action.FINISH, Action.FAIL, Action.INTERRUPT)
        if last is None:
            return "The first run."
        if last.action != Action.FINISH:
            return "The run before it did not finish."
        if not (manifest := Manifest.read_or_none(self.folder / MANIFEST)):
            return "There was no manifest."
        changed = self.basis.differences(manifest)
        if (look := self.ledger.latest(Action.LOOK)) and look.number > last.number:
            changed.append("the looks")
        return f"Changed: {listed(changed)}." if changed else "A rerun on the same inputs."


def is_running(ledger: Ledger) -> bool:
    """Whether the last run that began has recorded no end."""
    last = ledger.latest(*RUN_ACTIONS)
    return last is not None and last.action == Action.START


def catch_up(ledger: Ledger, work: Path) -> None:
    """Make the ledger entries that a killed run could not make."""
    for draft in (ledger.folder / "audit").glob(f"*{UNFINISHED}"):
        draft.unlink()
    (ledger.folder / f"{LOOKS_TABLE}{UNFINISHED}").unlink(missing_ok=True)
    enter_receipts(ledger, work)
    if is_running(ledger) and (start := ledger.latest(Action.START)):
        reason = f"The run that began with entry {start.number} recorded no end."
        _enter_end(ledger, Action.INTERRUPT, reason)


def enter_failure(folder: Path, work: Path, reason: str) -> None:
    ledger = Ledger(folder)
    enter_receipts(ledger, work)
    _enter_end(ledger, Action.FAIL, reason)


def _enter_end(ledger: Ledger, action: Action, reason: str = "", **details: str) -> None:
    """However a run ends, the ledger notes whether estimates could be seen by then."""
    ledger.enter(action, reason, **details, estimates=shows_estimates(ledger.folder))


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content
