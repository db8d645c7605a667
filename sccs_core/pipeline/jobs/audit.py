"""The jobs of the plans and the audit trail. They run where the run is led, never on a node."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sccs_core.audit.plan.lock import Lock, lock_path
from sccs_core.audit.released_tables import ESTIMATES
from sccs_core.audit.runs.processes import ledger_turn
from sccs_core.audit.runs.run_record import RunRecord, enter_failure
from sccs_core.audit.runs.upgrade import enter_corrections, keep_earlier_tables
from sccs_core.audit.storage import FileWatch
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.errors import SccsError
from sccs_core.pipeline.checked_job import RUN_AGAIN, PlannedRun, changed_during_the_run
from sccs_core.pipeline.fingerprints import files_read
from sccs_core.pipeline.layout import REPORT_PLAN, Layout
from sccs_core.pipeline.parts import plan_content
from sccs_core.pipeline.project import Project
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.report_files import named_files
from sccs_core.text import listed


def open_run(admission: Path) -> None:
    """Refuse a run whose report would say something untrue, or enter its start in the ledger."""
    layout = Layout.of_run_file(admission)
    planned = PlannedRun.of(layout)
    with ledger_turn(layout.work_folder):
        record = _todays_record(layout, planned)
        _check_report(layout, record)
        record.admit(record.derivations(planned.fingerprints), planned.overwrites_edits)
        keep_earlier_tables(record)
        record.start(planned.run, planned.reason)
    admission.write_text(planned.run)


def _check_report(layout: Layout, record: RunRecord) -> None:
    study = record.plan[PRIMARY]
    if study.report.omit or named_files(study.report):
        from sccs_core.report.authors_files import check_report

        with warnings_sent_to(lambda warning: _warn(layout, [warning])):
            check_report(study)
    if study.report.labels:
        from sccs_core.report.label_keys import check_labels

        check_labels(record.plan)


def plan(admission: Path, output: Path) -> None:
    """Spell out the settings of the part of the study after which the output's folder is named."""
    layout = Layout.of_run_file(admission)
    study_file = PlannedRun.of(layout).study_file
    content = plan_content(load_plan(study_file), Lock.beside(study_file), layout.part(output))
    output.write_bytes(content)


def seal(stamp: Path, *results: Path) -> None:
    """Write the manifest, if each of these results was made from today's plan, data and code."""
    layout = Layout.of_run_file(stamp)
    end_run(layout, PlannedRun.of(layout), *results)
    stamp.touch()


def end_run(layout: Layout, planned: PlannedRun, *required: Path) -> None:
    with ledger_turn(layout.work_folder), _failing_on_errors(layout):
        record = _todays_record(layout, planned)
        if not record.has_started(planned.run):
            if record.is_settled(record.derivations(planned.fingerprints)):
                return
            # Snakemake can rerun a job of a study that was up to date, as after a file is touched.
            record.start(planned.run, planned.reason)
        names = [path.relative_to(record.folder).as_posix() for path in required]
        outputs = record.await_outputs(planned.fingerprints, names, planned.patience)
        if stale := [name for name in names if name not in outputs]:
            raise SccsError(
                f"Not made from today's plan, data and code, or changed since: {listed(stale)}. "
                f"No manifest was written. {RUN_AGAIN}"
            )
        if ESTIMATES in outputs:
            _warn(layout, enter_corrections(record))
        _warn(layout, record.finish(outputs))


def _todays_record(layout: Layout, planned: PlannedRun) -> RunRecord:
    """The study as it is now, which has to be the study that was planned."""
    own_files = FileWatch([planned.study_file, lock_path(planned.study_file)])
    record = Project([planned.study_file], layout.results, "pandoc").record(layout)
    code_lists = FileWatch(files_read(REPORT_PLAN, record.plan))
    changed = record.fingerprints.differences(planned.fingerprints[REPORT_PLAN])
    if disturbed := own_files.disturbed() + code_lists.disturbed():
        raise changed_during_the_run(list(map(str, disturbed)))
    if changed:
        raise changed_during_the_run([f"the {name}" for name in changed])
    return record


@contextmanager
def _failing_on_errors(layout: Layout) -> Iterator[None]:
    try:
        yield
    except SccsError:
        enter_failure(*layout.folders, "The results were not all from today's plan, data and code.")
        raise


def _warn(layout: Layout, warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {layout.study}: {warning}", file=sys.stderr)
