"""Runs one step for Snakemake: `python -m sccs_core.pipeline MODULE.STEP LOG PATH...`.

The job of a study adds `--reads PATH... --writes PATH...`, and is then checked and recorded.
"""

import logging
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

from sccs_core.audit.runs.jobs import DONE, leave_receipt, write_derivation
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.errors import SccsError, VerificationError, explained, log, log_crash
from sccs_core.pipeline.checked_job import READS, WRITES, CheckedJob, end_with_run
from sccs_core.pipeline.layout import (
    JOBS_WITHOUT_PATIENT_DATA,
    PROBLEM_SUFFIX,
    STILL_AT_WORK,
    job_of,
)
from sccs_core.progress import shown
from sccs_core.startup import collect_garbage_rarely

_OUTCOMES = {0: DONE, 1: "failed", 2: "stopped"}
_QUIET_SECONDS = 10


def main(function: str, log_file: str, *arguments: str) -> int:
    """Every job of a study leaves a receipt for the ledger, without the text of any error."""
    module, _, step = function.partition(".")
    try:
        place = job_of(Path(log_file))
        if not place or READS not in arguments:
            return _run(module, step, log_file, arguments)
        layout, name = place
        first, second = arguments.index(READS), arguments.index(WRITES)
        reads, writes = arguments[first + 1 : second], arguments[second + 1 :]
        job = CheckedJob(layout, name, step, list(map(Path, reads)), list(map(Path, writes)))
        with shown(f"{STILL_AT_WORK}{layout.study}, {name}", _QUIET_SECONDS):
            code = _run(module, step, log_file, arguments[:first], job)
        # The receipt comes first, so that no result counts as made without its ledger entry.
        leave_receipt(*layout.folders, step, name, _OUTCOMES[code], job.derivation)
        if job.derivation:
            write_derivation(layout.work_folder, name, job.derivation)
        return code
    except OSError as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        return 2


def _run(
    module: str, step: str, log_file: str, paths: tuple[str, ...], job: CheckedJob | None = None
) -> int:
    handler = logging.FileHandler(log_file, "w", encoding="utf-8")
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    problem = Path(log_file).with_suffix(PROBLEM_SUFFIX)
    problem.unlink(missing_ok=True)
    log.info("%s started", step)
    try:
        # Most jobs load the data again. `kept_warnings` brings each warning to the terminal once.
        with warnings_sent_to(log.warning), job.checking() if job else nullcontext():
            getattr(import_module(f"sccs_core.pipeline.jobs.{module}"), step)(*map(Path, paths))
    except (SccsError, OSError, VerificationError) as error:
        log.error("%s", error)
        print(f"Error: {explained(error)}", file=sys.stderr)
        if isinstance(error, VerificationError):
            return 1
        problem.write_text(explained(error), "utf-8")
        return 2
    except Exception as error:
        if module in JOBS_WITHOUT_PATIENT_DATA:
            log.exception("%s failed", step)
        else:
            log_crash(error)
        print(f"Error: {step} failed with {type(error).__name__}. See {log_file}.", file=sys.stderr)
        return 1
    log.info("%s done", step)
    return 0


if __name__ == "__main__":
    collect_garbage_rarely()
    if study_job := job_of(Path(sys.argv[2])):
        end_with_run(study_job[0])
    sys.exit(main(*sys.argv[1:]))
