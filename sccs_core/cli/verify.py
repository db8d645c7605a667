"""`sccs verify`."""

from collections.abc import Sequence
from pathlib import Path

from sccs_core.audit.bundles.archive import opened
from sccs_core.audit.bundles.findings import Findings
from sccs_core.audit.bundles.verification import verify
from sccs_core.cli.console import say, working_on
from sccs_core.text import counted


def verify_path(path: Path, heads: Sequence[str], signers: Path | None) -> int:
    with working_on("Verifying"), opened(path) as files:
        findings = verify(files, path, heads, signers)
    if findings.problems:
        say_problems(findings, path)
        return 1
    say(f"{path} is verified.")
    say_each("  ", findings.confirmed)
    say_each("Not checked: ", findings.unchecked)
    say(f"Ledger head: {findings.entries[-1].sha256}")
    if not heads and not signers:
        say("A ledger that was rewritten as a whole would pass. To rule that out, give --head.")
    return 0


def say_problems(findings: Findings, path: Path) -> None:
    say(f"{path} failed verification, with {counted(len(findings.problems), 'problem')}:")
    say_each("  - ", findings.problems)
    say_each("Not checked: ", findings.unchecked)


def say_each(start: str, lines: Sequence[str]) -> None:
    """A name from an archive must not be able to start a line of its own."""
    for line in lines:
        say(start + " ".join(line.splitlines()))
