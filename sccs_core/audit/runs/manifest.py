"""What a study's results were made from, and what they are."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from sccs_core.audit.runs.derivation import Fingerprints
from sccs_core.audit.runs.inputs import Inputs
from sccs_core.audit.runs.receipts import Output
from sccs_core.audit.software import Software
from sccs_core.audit.storage import Inside, Record, Sha256, Stored, value_sha256

MANIFEST = "audit/manifest.json"
RESOLVED_PLAN, STUDY_COPY, LOCK_COPY = "audit/plan.json", "audit/study.yaml", "audit/lock.json"
RENDERER, EXTRACTION = "audit/renderer.json", "audit/extraction.json"
# The step of the three copies above, which the seal itself writes.
COPY_STEP = "audit"
# This environment variable names a folder with an extract, to use in place of the database.
GIVEN_EXTRACT = "_SCCS_GIVEN_EXTRACT"


class Basis(Record):
    """The plan, the inputs and the software, which together decide the results."""

    plan_sha256: Sha256 | None
    """The hash that a lock of this plan has. None where a code list cannot be read."""
    inputs: Inputs
    software: Software

    def fingerprints(self, copies: Mapping[str, str]) -> Fingerprints:
        """Those of the whole study. `copies` has the hashes of the copies of its plan and lock."""
        data = {
            name: source.sha256
            for name, source in self.inputs.items()
            if source.role not in ("study", "lock")
        }
        return Fingerprints(
            plan=value_sha256([copies.get(RESOLVED_PLAN), copies.get(LOCK_COPY)]),
            data=value_sha256(data),
            code=self.software.fingerprint,
        )

    def differences(self, earlier: "Basis") -> list[str]:
        def hashes(basis: Basis) -> set[tuple[str, str | None]]:
            return {(name, source.sha256) for name, source in basis.inputs.items()}

        names = sorted({name for name, _ in hashes(self) ^ hashes(earlier)})
        return names if self.software == earlier.software else [*names, "the software"]


class Manifest(Stored, Basis):
    cure: ClassVar[str] = "Restore it from a copy, or run the study again."
    latest_format: ClassVar[int] = 2
    made_from: Fingerprints | None = None
    """What each output has to be made from. Format 1 has no such proof."""
    extracted_from: Fingerprints | None = None
    """The same for the record of a database's extraction, which depends on less."""
    renderer: dict[str, Any] | None
    extract_sha256: Sha256 | None
    """The hash of the values that a database gave."""
    outputs: dict[Inside, Output]

    @classmethod
    def of(cls, basis: Basis, outputs: Mapping[str, Output], folder: Path) -> "Manifest":
        def record(name: str) -> Any:
            return json.loads((folder / name).read_bytes()) if name in outputs else None

        return cls(
            **dict(basis),
            format=cls.latest_format,
            made_from=basis.fingerprints({name: file.sha256 for name, file in outputs.items()}),
            extracted_from=outputs[EXTRACTION].made_from if EXTRACTION in outputs else None,
            renderer=record(RENDERER),
            extract_sha256=(record(EXTRACTION) or {}).get("sha256"),
            outputs=dict(sorted(outputs.items())),
        )

    def named(self, *roles: str) -> list[str]:
        """The names of the inputs that have one of these roles."""
        return [name for name, source in self.inputs.items() if source.role in roles]
