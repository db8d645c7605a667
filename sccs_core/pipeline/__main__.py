"""Runs one step for Snakemake: `python -m sccs_core.pipeline STEP LOG PATH...`.

The job of a study adds `--reads PATH... --writes PATH...`, and is then checked and recorded.
"""

import logging
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from sccs_core.audit.runs.derivation import write_derivation
from sccs_core.audit.runs.receipts import DONE, leave_receipt
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.errors import SccsError, VerificationError, explained
from sccs_core.pipeline.checked_job import READS, WRITES, CheckedJob
from sccs_core.pipeline.jobs import audit as audit_steps
from sccs_core.pipeline.jobs import checks as check_steps
from sccs_core.pipeline.jobs import database as database_steps
from sccs_core.pipeline.jobs import fits as steps
from sccs_core.pipeline.jobs import pairs as pair_steps
from sccs_core.pipeline.jobs import report as report_steps
from sccs_core.pipeline.jobs import validation as validation_steps
from sccs_core.pipeline.layout import PROBLEM_SUFFIX, job_of
from sccs_core.pipeline.planned_run import end_with_run
from sccs_core.startup import collect_garbage_rarely

# These see no patient data, so the text of their errors can be logged.
_WITHOUT_PATIENT_DATA = (audit_steps, validation_steps, report_steps)
_OUTCOMES = {0: DONE, 1: "failed", 2: "stopped"}


def main(step: str, log_file: str, *arguments: str) -> int:
    """Every job of a study leaves a receipt for the ledger, without the text of any error."""
    try:
        place = job_of(Path(log_file))
        if not place or READS not in arguments:
            return _run(step, log_file, arguments, nullcontext())
        layout, name = place
        first, second = arguments.index(READS), arguments.index(WRITES)
        reads, writes = arguments[first + 1 : second], arguments[second + 1 :]
        job = CheckedJob(layout, name, step, list(map(Path, reads)), list(map(Path, writes)))
        code = _run(step, log_file, arguments[:first], job.checking())
        # The receipt comes first, so that no result counts as made without its ledger entry.
        leave_receipt(*layout.own, step, name, _OUTCOMES[code], job.derivation)
        if job.derivation:
            write_derivation(layout.own[1], name, job.derivation)
        return code
    except OSError as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        return 2


def _run(
    step: str, log_file: str, paths: tuple[str, ...], checks: AbstractContextManager[None]
) -> int:
    handler = logging.FileHandler(log_file, "w", encoding="utf-8")
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(message)s")
    steps.log.setLevel(logging.INFO)
    problem = Path(log_file).with_suffix(PROBLEM_SUFFIX)
    problem.unlink(missing_ok=True)
    steps.log.info("%s started", step)
    modules = (*_WITHOUT_PATIENT_DATA, check_steps, database_steps, pair_steps)
    module = next((module for module in modules if hasattr(module, step)), steps)
    try:
        # Most jobs load the data again. `job_warnings` brings each warning to the terminal once.
        with warnings_sent_to(steps.log.warning), checks:
            getattr(module, step)(*map(Path, paths))
    except (SccsError, OSError) as error:
        steps.log.error("%s", error)
        print(f"Error: {explained(error)}", file=sys.stderr)
        problem.write_text(explained(error), "utf-8")
        return 2
    except VerificationError as error:
        steps.log.error("%s", error)
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except Exception as error:
        if module in _WITHOUT_PATIENT_DATA or step == "plan":
            steps.log.exception("%s failed", step)
        else:
            steps.log_crash(error)
        print(f"Error: {step} failed with {type(error).__name__}. See {log_file}.", file=sys.stderr)
        return 1
    steps.log.info("%s done", step)
    return 0


if __name__ == "__main__":
    collect_garbage_rarely()
    if study_job := job_of(Path(sys.argv[2])):
        end_with_run(Path(study_job[0].planned_run))
    sys.exit(main(*sys.argv[1:]))
