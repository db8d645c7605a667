"""What the process that leads a run does for the audit trail, which the rules then write.

It holds each study's results against other commands, notes what it planned, and tells Snakemake
which jobs are due. For that, every job has the admission of the rule `open_run` as an input. To a
job that is up to date it is given as ancient, so that it only orders the jobs. Any other job
depends on it in earnest, and so follows `open_run` whatever Snakemake's own records say.
"""

import atexit
import json
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from sccs_core.audit.runs.jobs import Derivations, any_failed, waiting
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.manifest import RENDERER
from sccs_core.audit.runs.processes import Holder, end_with_launcher, ledger_turn
from sccs_core.audit.runs.run_record import RunRecord, enter_failure, is_running
from sccs_core.audit.storage import sha256, write_whole
from sccs_core.errors import SccsError, explained
from sccs_core.pipeline import fork_server
from sccs_core.pipeline.checked_job import PlannedRun
from sccs_core.pipeline.fingerprints import files_read, fitting_fingerprints, identities
from sccs_core.pipeline.jobs.audit import end_run
from sccs_core.pipeline.layout import LOCK, PROBLEM_SUFFIX, REPORT_PLAN, Layout
from sccs_core.pipeline.parts import content_of, kind_of, parts_of
from sccs_core.pipeline.project import Project
from sccs_core.warm_start import warm_command

_LONG_AGO = 1_000_000_000


@dataclass(frozen=True)
class Invocation:
    """What Snakemake was asked to do. This is all that the trail reads of it."""

    runs_jobs: bool
    only_touches: bool
    is_forced: bool
    is_partial: bool
    leaves_out_trail: bool
    patience: float
    is_local: bool = False
    """Whether the jobs run beside the leader, in its environment."""

    @classmethod
    def of(cls, workflow: Any) -> Self:
        """Snakemake knows its executor only once it has read the Snakefile."""
        jobs = workflow.dag_settings
        executes = workflow.executor_plugin is not None and not workflow.dryrun
        on_nodes = executes and workflow.non_local_exec
        runs_jobs = executes and not workflow.touch
        return cls(
            runs_jobs=runs_jobs,
            is_local=runs_jobs and not (on_nodes or workflow.deployment_settings.deployment_method),
            only_touches=workflow.touch,
            is_forced=bool(jobs.forceall or jobs.forcerun or jobs.forcetargets),
            is_partial=bool(jobs.until or jobs.omit_from or jobs.allowed_rules),
            leaves_out_trail=bool(jobs.allowed_rules)
            and not any("open_run" in name for name in jobs.allowed_rules),
            patience=workflow.execution_settings.latency_wait if on_nodes else 0,
        )


class Trail:
    """The input functions of the rules. A study is planned when a rule first asks about it."""

    def __init__(self, project: Project, workflow: Any, ancient: Callable[[str], str]) -> None:
        self._project, self._workflow, self._ancient = project, workflow, ancient
        # A module can have a prefix, which Snakemake puts before each path that a rule names.
        self._results = Path(workflow.modifier.path_modifier.replace_prefix(f"{project.results}/"))
        self._runs: dict[str, _StudyRun] = {}
        if workflow.is_main_process:
            end_with_launcher()

    def step(self, wildcards: Any, output: Any) -> list[str]:
        """The command of every step: the Python that runs Snakemake, and that the trail describes.

        Snakemake keeps no record of a parameter that takes `output`. For one it would load pandas.
        """
        self._offer_warm_start()
        return warm_command("sccs_core.pipeline")

    def _offer_warm_start(self) -> None:
        fork_server.offer(self._workflow.is_main_process and Invocation.of(self._workflow).is_local)

    def admission(self, job: str) -> Callable[[Any], str]:
        """For the job whose log has this name."""

        def admission_of_job(wildcards: Any) -> str:
            path = Layout(self._project.results, wildcards.study).admission
            if not self._workflow.is_main_process:
                return path
            with self._ending_on_errors(wildcards.study):
                is_due = self._run_of(wildcards.study).calls_for(job.format(**wildcards))
            return path if is_due else self._ancient(path)

        return admission_of_job

    def planned_run(self, wildcards: Any) -> list[str]:
        """The input of `open_run`, which is newer than its output exactly if the run is needed."""
        layout = Layout(self._project.results, wildcards.study)
        with self._ending_on_errors(wildcards.study):
            run = self._run_of(wildcards.study)
        run.opening_is_decided = True
        if not run.is_needed:
            return [self._ancient(layout.planned_run)]
        if run.invocation.runs_jobs:
            return [layout.planned_run]
        # A dry run writes nothing. The ledger, which is newer than the admission, stands in.
        return [layout.ledger] if Path(run.layout.ledger).exists() else []

    def _run_of(self, study: str) -> "_StudyRun":
        if study not in self._runs:
            # The server gets ready while the run is planned.
            self._offer_warm_start()
            layout, invocation = Layout(self._results, study), Invocation.of(self._workflow)
            self._runs[study] = _StudyRun(self._project, layout, invocation)
        return self._runs[study]

    @contextmanager
    def _ending_on_errors(self, study: str) -> Iterator[None]:
        """Without Snakemake's traceback."""
        try:
            yield
        except (SccsError, OSError) as error:
            _report_problem(Layout(self._results, study), error)
            raise SystemExit(2) from None


class _StudyRun:
    _open: "dict[Path, _StudyRun]" = {}  # noqa: RUF012
    """By work folder. Through Snakemake's API, one process can lead several runs in turn."""

    def __init__(self, project: Project, layout: Layout, invocation: Invocation) -> None:
        self.layout, self.invocation = layout, invocation
        self._absolute = replace(layout, results=layout.results.absolute())
        self._due_jobs: set[str] = set()
        self._guard = ExitStack()
        record = project.record(layout)
        if invocation.runs_jobs:
            self._take_over(record)
        self._planned = _plan_run(project, layout.study, record, invocation)
        derivations = record.derivations(self._planned.fingerprints)
        self._up_to_date = record.jobs_up_to_date(derivations)
        if _renderer_used(record.folder) != project.renderer:
            self._up_to_date = {job for job in self._up_to_date if Path(job).name != "render"}
        admission = Path(layout.admission)
        is_admitted = admission.is_file() and bool(admission.read_bytes())
        is_planned = Path(layout.planned_run).is_file()
        self.is_needed = self.opening_is_decided = False
        self._entries_before = len(record.ledger.entries)
        if invocation.runs_jobs:
            write_whole(Path(layout.planned_run), self._planned.content)
            self._open[self._absolute.work_folder] = self
            atexit.register(self.close)
        if not (is_admitted and is_planned and record.is_settled(derivations)) or (
            invocation.is_forced and not invocation.only_touches
        ):
            self._call_for_opening()

    def calls_for(self, job: str) -> bool:
        if job in self._up_to_date:
            return False
        self._due_jobs.add(job)
        # A job of a second target can be too late for that. Its run is entered when it ends.
        if not (self.is_needed or self.opening_is_decided):
            self._call_for_opening()
        return True

    def close(self) -> None:
        """End a run in which no rule could: one that failed, or was asked for less than results."""
        if self._open.pop(self._absolute.work_folder, None) is not self:
            return
        with self._guard:
            try:
                self._end()
            except (SccsError, OSError) as error:
                _report_problem(self._absolute, error)

    def _end(self) -> None:
        layout, (folder, work) = self._absolute, self._absolute.folders
        if is_running(Ledger(folder)) or waiting(work):
            if any_failed(work) or not (self.invocation.is_partial or self._all_jobs_ended()):
                with ledger_turn(work):
                    enter_failure(folder, work, "Not every job ended.")
            else:
                end_run(layout, self._planned)
        if len((ledger := Ledger(folder)).entries) > self._entries_before:
            print(f"Ledger head of {layout.study}: {ledger.head}", file=sys.stderr)

    def _all_jobs_ended(self) -> bool:
        layout = self._absolute
        derivations = Derivations(layout.results, layout.work_folder, self._planned.fingerprints)
        return all(map(derivations.is_current, self._due_jobs))

    def _take_over(self, record: RunRecord) -> None:
        if earlier := self._open.get(self._absolute.work_folder):
            earlier.close()
        self._guard.enter_context(record.taken_over())

    def _call_for_opening(self) -> None:
        self.is_needed = True
        if self.invocation.only_touches or self.invocation.leaves_out_trail:
            option = "--touch" if self.invocation.only_touches else "--allowed-rules"
            raise SccsError(
                "Not all results are made from today's plan, data and code, and with "
                f"{option} they cannot be. Run the study without {option}, which rebuilds them."
            )
        if self.invocation.runs_jobs:
            # Older than any plan of a run, whatever the clocks of the file system say.
            admission = Path(self.layout.admission)
            admission.write_bytes(b"")
            os.utime(admission, (_LONG_AGO, _LONG_AGO))


def _plan_run(
    project: Project, study: str, record: RunRecord, invocation: Invocation
) -> PlannedRun:
    parts = project.parts(study)
    plans = parts_of(record.plan, (part for part in parts if part != LOCK))
    return PlannedRun(
        run=uuid.uuid4().hex,
        leader=Holder.this_process(),
        study_file=record.study_file,
        reason=project.reason,
        overwrites_edits=invocation.is_forced,
        patience=invocation.patience,
        fingerprints={
            part: record.fingerprints
            if kind_of(part) in (REPORT_PLAN, LOCK)
            else fitting_fingerprints(part, plans[part])
            for part in parts
        },
        plan_files={
            part: sha256(record.lock.content if part == LOCK else content_of(plans[part]))
            for part in parts
        },
        files={part: identities(files_read(part, plan)) for part, plan in plans.items()},
    )


def _renderer_used(folder: Path) -> str | None:
    try:
        return json.loads((folder / RENDERER).read_bytes())["renderer"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _report_problem(layout: Layout, error: Exception) -> None:
    print(f"Error in {layout.study}: {explained(error)}", file=sys.stderr)
    problem = Path(layout.log(f"audit{PROBLEM_SUFFIX}"))
    with suppress(OSError):
        problem.parent.mkdir(parents=True, exist_ok=True)
        problem.write_text(explained(error), "utf-8")
