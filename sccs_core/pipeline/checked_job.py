"""One job of a study, which proves what it read and records what it wrote."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, Self

from sccs_core.audit import software
from sccs_core.audit.runs.jobs import (
    Derivation,
    Derivations,
    Fingerprints,
    Hashes,
    hashes_of,
    withdraw_derivation,
)
from sccs_core.audit.runs.processes import Holder, die_when
from sccs_core.audit.storage import FileWatch, Sha256, Stored, file_sha256, files_under
from sccs_core.errors import SccsError
from sccs_core.pipeline.fingerprints import files_read, identities
from sccs_core.pipeline.layout import EXTRACT, LOCK, REPORT_PLAN, Layout
from sccs_core.pipeline.parts import read_plan
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.text import listed

READS, WRITES = "--reads", "--writes"
RUN_AGAIN = "To rebuild what is needed, run the study again with no option that leaves out jobs."


class PlannedRun(Stored):
    """What the process that leads a run saw when it planned it. Every job is held to this."""

    cure: ClassVar[str] = "Run the study again."
    run: str
    """A name that no other run has."""
    leader: Holder
    study_file: Path
    reason: str
    overwrites_edits: bool
    patience: float
    """How many seconds a shared file system may take to show what another node wrote."""
    fingerprints: dict[str, Fingerprints]
    """By part of the study."""
    plan_files: dict[str, Sha256]
    """The hash that each part's plan has to have."""
    files: dict[str, dict[str, str]]
    """For each part, the identity of each of the user's files that its jobs can read."""

    @classmethod
    def of(cls, layout: Layout) -> Self:
        return cls.read(Path(layout.planned_run))


def checked(call: str) -> str:
    """The shell command of a rule whose step is checked against the rule's inputs and outputs."""
    return f"{{params.step:q}} {call} {READS} {{input:q}} {WRITES} {{output:q}}"


class CheckedJob:
    def __init__(
        self, layout: Layout, job: str, step: str, reads: Sequence[Path], writes: Sequence[Path]
    ) -> None:
        self._layout, self._job, self._step, self._writes = layout, job, step, writes
        self._reads = [path for path in reads if path != Path(layout.admission)]
        self._work = layout.work_folder
        self.derivation: Derivation | None = None

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Sets `derivation`, if the step within it worked from nothing but what was planned."""
        withdraw_derivation(self._work, self._job)
        planned = PlannedRun.of(self._layout)
        if not Path(self._layout.admission).read_bytes():
            raise SccsError(f"The rule open_run was left out, so no job may run. {RUN_AGAIN}")
        intermediates = FileWatch(
            file
            for path in self._reads
            for file in (*files_under(path).values(), path)
            if not file.is_dir()
        )
        part, reads = self._proven_inputs(planned)
        sources = self._proven_sources(part, planned)
        yield
        if disturbed := intermediates.disturbed() + sources.disturbed():
            raise changed_during_the_run(list(map(str, disturbed)))
        if software.installed_now().fingerprint != planned.fingerprints[REPORT_PLAN].code:
            raise changed_during_the_run(["the software"])
        if not self._reads and file_sha256(self._writes[0]) != planned.plan_files[part]:
            raise changed_during_the_run(["the lock" if part == LOCK else str(planned.study_file)])
        self.derivation = Derivation(
            step=self._step,
            part=part,
            made_from=planned.fingerprints[part],
            reads=reads,
            writes=self._hashes(self._writes),
        )

    def _proven_inputs(self, planned: PlannedRun) -> tuple[str, dict[str, Hashes]]:
        """The job's part, which is that of its first input, and the hashes of all its inputs."""
        if not self._reads:
            # Only a plan is made from the study file alone. Its folder is named after its part.
            return self._layout.part(self._writes[0]), {}
        deadline = time.monotonic() + planned.patience
        while True:
            reads = self._hashes(self._reads)
            records = Derivations(self._layout.results, self._work, planned.fingerprints)
            stale = [path for path in reads if not records.vouches_for(path, reads[path])]
            if not stale:
                return records.by_job[records.makers[next(iter(reads))]].part, reads
            if time.monotonic() >= deadline:
                others = f" and {len(stale) - 1} more" if stale[1:] else ""
                raise SccsError(
                    f"Not made from today's plan, data and code, or changed since: {stale[0]}"
                    f"{others}. {RUN_AGAIN}"
                )
            time.sleep(0.5)

    def _proven_sources(self, part: str, planned: PlannedRun) -> FileWatch:
        """A job learns of the user's files from its plan, so one without a plan reads none."""
        plan_file = Path(self._layout.plan(part))
        if plan_file not in self._reads:
            return FileWatch([])
        plan = read_plan(plan_file)
        files = files_read(part, plan)
        watch = FileWatch(files, _database_folders(plan, files) if part == EXTRACT else [])
        # Listed again under the watch, since a database's folder can gain a file.
        present = identities(files_read(part, plan))
        if changed := sorted({name for name, _ in present.items() ^ planned.files[part].items()}):
            raise changed_during_the_run(changed)
        return watch

    def _hashes(self, paths: Sequence[Path]) -> dict[str, Hashes]:
        results = self._layout.results
        names = (path.relative_to(results).as_posix() for path in paths)
        return {name: hashes_of(results, name) for name in names}


def changed_during_the_run(names: Sequence[str]) -> SccsError:
    return SccsError(
        f"Changed during the run: {listed(list(names))}. Nothing that was made from that was "
        "sealed. Run the study again, and leave its files alone until it has ended."
    )


def _database_folders(plan: Plan, files: Sequence[Path]) -> list[Path]:
    """Those of tables in parts. The top folder is left out, since the user may work in it."""
    database = plan[PRIMARY].data.database
    top = database.path if database else None
    return [folder for file in files for folder in file.parents if top in folder.parents]


def end_with_run(layout: Layout) -> None:
    """A job whose run was killed must not write among the files of the next run."""
    planned = PlannedRun.of(layout)
    # On another node, or in a container, the leader cannot be seen.
    sees_leader = planned.leader.is_alive()

    def is_orphan() -> bool:
        if sees_leader:
            return not planned.leader.is_alive()
        try:
            return PlannedRun.of(layout).run != planned.run
        except (SccsError, OSError):
            return False

    die_when(is_orphan)
