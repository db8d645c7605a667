"""Heads and signatures, which show what a chain alone cannot: a cut end, or a whole new chain."""

from collections.abc import Sequence
from pathlib import Path

from sccs_core.audit.bundles.findings import Findings
from sccs_core.audit.runs.ledger import BUNDLE, OF_THE_LOCK, SIGN, Entry, last_results, latest
from sccs_core.audit.runs.signing import signer_of


def check_heads(found: Findings, heads: Sequence[str]) -> None:
    for head in heads:
        place = next((at for at, one in enumerate(found.entries, 1) if one.sha256 == head), None)
        if place is None:
            found.problems.append(
                f"the ledger has no entry with the head {head}: its end was cut off, it was "
                "rewritten, or the head is another study's"
            )
            continue
        found.confirmed.append(f"The head {head[:12]} is entry {place} of {len(found.entries)}.")
        before = found.entries[:place]
        act = next((one for one in reversed(before) if one.action != SIGN), before[-1])
        if _covers_all(found, before):
            continue
        if _covers_results(found, before):
            found.unchecked.append(
                f"the head {head[:12]} covers the results, and not the rest of the bundle"
            )
        elif act.action in OF_THE_LOCK:
            found.unchecked.append(
                f"the head {head[:12]} covers the lock, and not the results that came after it"
            )
        else:
            found.problems.append(f"the results were made again after the head {head}")


def check_signatures(found: Findings, signers: Path | None) -> None:
    signed = [(at, one) for at, one in enumerate(found.entries, 1) if one.action == SIGN]
    if not signers:
        found.unchecked += ["the ledger's signatures, which need --signers"] * bool(signed)
        return
    is_covered = False
    for place, entry in signed:
        if name := signer_of(entry, signers):
            found.confirmed.append(f"{name} signed the ledger up to entry {place - 1}.")
            is_covered |= _covers_all(found, found.entries[:place])
        else:
            found.unchecked.append(f"the signature in entry {place}: no allowed signer made it")
    if not is_covered:
        found.problems.append(f"no signature by anyone in {signers} covers these files")


def _covers_results(found: Findings, before: Sequence[Entry]) -> bool:
    then, now = last_results(before), last_results(found.entries)
    return bool(then and now and then.details["manifest"] == now.details["manifest"])


def _covers_all(found: Findings, before: Sequence[Entry]) -> bool:
    has_bundle = latest(before, BUNDLE) == latest(found.entries, BUNDLE)
    return _covers_results(found, before) and (has_bundle or not found.is_bundle)
