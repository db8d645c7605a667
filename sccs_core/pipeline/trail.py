"""The audit trail of a run, kept by the one process that leads it."""

import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sccs_core.audit.guard import exclusive
from sccs_core.audit.run_record import Jobs, RunRecord
from sccs_core.errors import SccsError, explained
from sccs_core.pipeline.layout import PROBLEM_SUFFIX, Layout, job_of
from sccs_core.pipeline.project import Project


def records_of(project: Project) -> dict[str, RunRecord]:
    return {
        study: RunRecord(
            file, project.plans[study], project.locks[study], *Layout(project.results, study).own
        )
        for study, file in project.files.items()
    }


class Trail:
    def __init__(self, project: Project) -> None:
        self._results, self._reason = project.results, project.reason
        self._records = records_of(project)
        self._due: dict[str, Jobs] = {}
        self._guards = ExitStack()
        # No earlier run can have left a file of this name.
        self._run = uuid.uuid4().hex

    def unsettled(self, _: Any) -> list[str]:
        """Snakemake calls no handler when nothing is to be done, so these give it a job."""
        return [
            Layout(self._results, study).unsettled(self._run)
            for study, record in self._records.items()
            if not record.is_settled()
        ]

    def start(self, dag: Any) -> None:
        due = self._by_study(dag.needrun_jobs())
        for study, jobs in due.items():
            record = self._records[study]
            with self._ending_on_errors(study):
                self._guards.enter_context(exclusive(record.folder, record.work))
                record.admit(jobs)
        for study in due:
            with self._ending_on_errors(study):
                self._records[study].start(self._reason)
        self._due = due

    def end(self, dag: Any, patience: float) -> None:
        every, unfinished = self._by_study(dag.jobs), self._by_study(dag.needrun_jobs())
        with self._guards:
            for study, due in self._due.items():
                record = self._records[study]
                with self._ending_on_errors(study):
                    warnings = record.end(every[study], due, study not in unfinished, patience)
                stamp = Path(Layout(self._results, study).unsettled())
                shutil.rmtree(stamp.parent, ignore_errors=True)
                for warning in warnings:
                    print(f"Warning: {study}: {warning}", file=sys.stderr)
                print(f"Ledger head of {study}: {record.ledger.head}", file=sys.stderr)

    def _by_study(self, jobs: Iterable[Any]) -> dict[str, Jobs]:
        found: dict[str, dict[str, list[str]]] = {}
        for job in jobs:
            if place := job.log and job_of(Path(job.log[0])):
                layout, name = place
                if layout.study in self._records:
                    folder = Path(layout.released())
                    released = [one for one in map(Path, job.output) if one.is_relative_to(folder)]
                    own = found.setdefault(layout.study, {})
                    own[name] = [one.relative_to(folder).as_posix() for one in released]
        return dict(sorted(found.items()))

    @contextmanager
    def _ending_on_errors(self, study: str) -> Iterator[None]:
        """Without Snakemake's traceback."""
        try:
            yield
        except (SccsError, OSError) as error:
            print(f"Error in {study}: {explained(error)}", file=sys.stderr)
            problem = Path(Layout(self._results, study).log(f"audit{PROBLEM_SUFFIX}"))
            with suppress(OSError):
                problem.parent.mkdir(parents=True, exist_ok=True)
                problem.write_text(explained(error), "utf-8")
            raise SystemExit(2) from None
