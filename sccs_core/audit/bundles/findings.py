"""What a verification found, and the checks of kept heads and signatures.

A chain of hashes alone cannot show that its end was cut off, or that it was rewritten as a whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sccs_core.audit.runs.ledger import LOCK_ACTIONS, Action, Entry, last_results, latest
from sccs_core.audit.runs.manifest import Manifest
from sccs_core.audit.runs.signing import signer_of


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    confirmed: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    manifest: Manifest | None = None
    is_bundle: bool = False


def check_heads(findings: Findings, heads: Sequence[str]) -> None:
    hashes = [entry.sha256 for entry in findings.entries]
    for head in heads:
        if head not in hashes:
            findings.problems.append(
                f"the ledger has no entry with the head {head}: its end was cut off, it was "
                "rewritten, or the head is another study's"
            )
            continue
        place = hashes.index(head) + 1
        findings.confirmed.append(f"The head {head[:12]} is entry {place} of {len(hashes)}.")
        before = findings.entries[:place]
        actions = [entry.action for entry in before if entry.action != Action.SIGN]
        if _covers_all(findings, before):
            continue
        if _covers_results(findings, before):
            findings.unchecked.append(
                f"the head {head[:12]} covers the results, and not the rest of the bundle"
            )
        elif actions and actions[-1] in LOCK_ACTIONS:
            findings.unchecked.append(
                f"the head {head[:12]} covers the lock, and not the results that came after it"
            )
        else:
            findings.problems.append(f"the results were made again after the head {head}")


def check_signatures(findings: Findings, signers: Path | None) -> None:
    if not signers:
        if latest(findings.entries, Action.SIGN):
            findings.unchecked.append("the ledger's signatures, which need --signers")
        return
    is_covered = False
    for place, entry in enumerate(findings.entries, start=1):
        if entry.action != Action.SIGN:
            continue
        if name := signer_of(entry, signers):
            findings.confirmed.append(f"{name} signed the ledger up to entry {place - 1}.")
            is_covered |= _covers_all(findings, findings.entries[:place])
        else:
            findings.unchecked.append(f"the signature in entry {place}: no allowed signer made it")
    if not is_covered:
        findings.problems.append(f"no signature by anyone in {signers} covers these files")


def _covers_results(findings: Findings, before: Sequence[Entry]) -> bool:
    then, now = last_results(before), last_results(findings.entries)
    return bool(then and now and then.details["manifest"] == now.details["manifest"])


def _covers_all(findings: Findings, before: Sequence[Entry]) -> bool:
    has_bundle = latest(before, Action.BUNDLE) == latest(findings.entries, Action.BUNDLE)
    return _covers_results(findings, before) and (has_bundle or not findings.is_bundle)
