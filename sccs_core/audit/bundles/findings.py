"""What a verification found."""

from dataclasses import dataclass, field

from sccs_core.audit.runs.ledger import Entry
from sccs_core.audit.runs.manifest import Manifest


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    confirmed: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    manifest: Manifest | None = None
    is_bundle: bool = False
