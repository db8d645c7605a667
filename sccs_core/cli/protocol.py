"""`sccs protocol`."""

from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.cli.console import say, warnings_told_once, working_on
from sccs_core.report.protocol import write_protocol
from sccs_core.study.plan import load_plan


def protocol_of(study_file: Path, output: Path | None) -> None:
    output = output or study_file.with_name(f"{study_file.stem}-protocol.pdf")
    with warnings_told_once(), working_on("Writing the protocol"):
        lock = Lock.beside(study_file)
        sha256 = write_protocol(load_plan(study_file), lock, output)
    say(f"Wrote {output}.")
    if sha256:
        say(f"The plan's hash: {sha256}")
    if sha256 and not lock.versions:
        say(f"To fix the plan under this hash: sccs lock {study_file}")
