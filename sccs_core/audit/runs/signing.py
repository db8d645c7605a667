"""Signatures of the ledger's head, by OpenSSH's `ssh-keygen -Y` and the user's own key."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from sccs_core.audit.runs.ledger import Action, Entry, Event, Ledger
from sccs_core.errors import SccsError

# A signature that the same key made for another purpose does not count.
NAMESPACE = "sccs-ledger"


def signed(ledger: Ledger, event: Event, key: Path | None) -> list[Event]:
    """The event, and with a key the signature of the head that it will make."""
    if not key:
        return [event]
    head = ledger.followed_by([event])[-1].sha256
    done = _ssh_keygen("sign", "-f", key.absolute(), "-n", NAMESPACE, message=head)
    if done.returncode:
        raise SccsError(
            f"ssh-keygen could not sign with {key}, and nothing was written. Give the path of an "
            f"SSH key, which `ssh-keygen -t ed25519` makes. It said: {done.stderr.strip()}"
        )
    return [event, Event.now(Action.SIGN, signature=done.stdout)]


def signer_of(entry: Entry, signers: Path) -> str | None:
    """The name of the allowed signer who signed the entry before this one, if any did."""
    with tempfile.TemporaryDirectory() as scratch:
        signature = Path(scratch) / "signature"
        signature.write_text(str(entry.details.get("signature")), "utf-8")
        files = ("-f", signers.absolute(), "-s", signature)
        for name in _ssh_keygen("find-principals", *files).stdout.splitlines():
            check = ("verify", *files, "-I", name, "-n", NAMESPACE)
            if not _ssh_keygen(*check, message=entry.previous or "").returncode:
                return name
    return None


def _ssh_keygen(*arguments: str | Path, message: str = "") -> subprocess.CompletedProcess[str]:
    if not (program := shutil.which("ssh-keygen")):
        raise SccsError("Signatures need ssh-keygen. Install the client of OpenSSH 8.2 or later.")
    command = [program, "-Y", *map(str, arguments)]
    return subprocess.run(command, input=message, capture_output=True, text=True, errors="replace")
