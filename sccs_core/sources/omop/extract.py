"""What came back from a database, and its files. All but its record is patient-level data."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.omop.connection import Query
from sccs_core.sources.omop.request import Frame, Request
from sccs_core.study.cdm import TEXTS

FORMAT = 1
_CONTENTS = "contents.json"


@dataclass(frozen=True)
class DatabaseExtract:
    request: Request
    parts: Mapping[str, pd.DataFrame]
    """By the name of their query. Dates are days since 1970."""
    queries: Mapping[str, Query]
    engine: str
    release: str | None
    notes: tuple[str, ...]

    def population_size(self, frame: Frame, column: str = "people") -> int:
        """The column `registered` counts only those with a row in the table person."""
        return int(self.parts[f"population_{self.request.frames.index(frame)}"][column].iloc[0])

    def sha256(self) -> str:
        """Of the values alone, so it is the same whichever engine or file format held them."""
        digest = hashlib.sha256()
        for name, part in sorted(self.parts.items()):
            for column in part.columns:
                digest.update(f"{name}.{column}.{len(part)}\0".encode())
                if column in TEXTS:
                    digest.update(json.dumps(part[column].fillna("").tolist()).encode())
                else:
                    values = part[column].to_numpy(dtype="<i8", na_value=np.iinfo(np.int64).min)
                    digest.update(values.tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        """For the audit trail. It holds no credential, address, path or count."""
        return {
            "format": FORMAT,
            "engine": self.engine,
            "release": self.release,
            "sha256": self.sha256(),
            "queries": {name: asdict(query) for name, query in self.queries.items()},
        }

    def write(self, folder: Path) -> None:
        """The folder appears only when it is whole."""
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
            draft = Path(scratch) / "extract"
            draft.mkdir()
            for name, part in self.parts.items():
                part.to_parquet(draft / f"{name}.parquet", index=False)
            contents = self.record() | {"request": asdict(self.request), "notes": self.notes}
            (draft / _CONTENTS).write_text(json.dumps(contents), "utf-8")
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            contents = json.loads((folder / _CONTENTS).read_text("utf-8"))
            # An extract can come from a bundle, whose names must not lead to other files.
            if not all(map(str.isidentifier, contents["queries"])):
                raise ValueError
            extract = cls(
                _request(**contents["request"]),
                {name: pd.read_parquet(folder / f"{name}.parquet") for name in contents["queries"]},
                {name: Query(**query) for name, query in contents["queries"].items()},
                contents["engine"],
                contents["release"],
                tuple(contents["notes"]),
            )
            if (contents["format"], contents["sha256"]) == (FORMAT, extract.sha256()):
                return extract
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise SccsError(
            "The extract under _patient-level is incomplete or was changed. Make it again, by "
            "running with --forcerun extract."
        )


def _request(outcomes: Any, eras: Any, all_drugs: bool, frames: Any) -> Request:
    return Request(
        tuple(map(tuple, outcomes)),
        tuple(map(tuple, eras)),
        all_drugs,
        tuple(Frame(tuple(map(tuple, spans)), cohort) for spans, cohort in frames),
    )
