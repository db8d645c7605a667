"""Runs one step for Snakemake: `python -m sccs_core.pipeline STEP LOG PATH...`."""

import logging
import sys
from pathlib import Path

from sccs_core.audit.receipts import DONE, Watch
from sccs_core.errors import SccsError, VerificationError, explained
from sccs_core.pipeline import (
    check_steps,
    database_steps,
    pair_steps,
    report_steps,
    steps,
    validation_steps,
)
from sccs_core.pipeline.layout import PROBLEM_SUFFIX, job_of
from sccs_core.startup import collect_garbage_rarely

# These, like the report's steps, see only what is released, so their errors' text can be logged.
_WITHOUT_PATIENT_DATA = ("plan", "tables")
_OUTCOMES = {0: DONE, 1: "failed", 2: "stopped"}


def main(step: str, log_file: str, *paths: str) -> int:
    """Every job of a study leaves a receipt for the ledger, without the text of any error."""
    try:
        if not (place := job_of(Path(log_file))):
            return _run(step, log_file, *paths)
        (folder, work), job = place[0].own, place[1]
        watch = Watch(folder, map(Path, paths))
        code = _run(step, log_file, *paths)
        watch.leave_receipt(work, step, job, _OUTCOMES[code])
        return code
    except OSError as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        return 2


def _run(step: str, log_file: str, *paths: str) -> int:
    handler = logging.FileHandler(log_file, "w", encoding="utf-8")
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(message)s")
    steps.log.setLevel(logging.INFO)
    problem = Path(log_file).with_suffix(PROBLEM_SUFFIX)
    problem.unlink(missing_ok=True)
    steps.log.info("%s started", step)
    modules = (validation_steps, report_steps, check_steps, database_steps, pair_steps)
    module = next((one for one in modules if hasattr(one, step)), steps)
    try:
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
        if module in (validation_steps, report_steps) or step in _WITHOUT_PATIENT_DATA:
            steps.log.exception("%s failed", step)
        else:
            steps.log_crash(error)
        print(f"Error: {step} failed with {type(error).__name__}. See {log_file}.", file=sys.stderr)
        return 1
    steps.log.info("%s done", step)
    return 0


if __name__ == "__main__":
    collect_garbage_rarely()
    sys.exit(main(*sys.argv[1:]))
