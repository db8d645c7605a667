"""The rows that an engine has fetched of a study's raw tables. They are patient-level data."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sccs_core.sources.extract_folder import reading, writing
from sccs_core.sources.formats.table import Column, Table, locate

FORMAT = 1


@dataclass(frozen=True)
class Fetched:
    table: Table
    """With the columns under their stored names."""
    header: Sequence[str]
    other_people: int = 0
    """How many were not fetched, since they have no event."""

    def with_columns(self, wanted: Sequence[str], path: Path) -> Table:
        """As a reader would give it of the file at this path."""
        places = locate(wanted, self.header, str(path))
        columns = {name: self.table.columns[self.header[place]] for name, place in places.items()}
        return replace(self.table, name=str(path), columns=columns)

    def rows(self) -> pd.DataFrame:
        columns = enumerate(self.table.columns.values())
        arrays = {"row": self.table.row_numbers, "stands_for": self.table.stands_for}
        return pd.DataFrame(arrays | {str(place): column.codes for place, column in columns})

    def facts(self) -> dict[str, Any]:
        columns = {
            name: [list(column.values), None if column.counts is None else column.counts.tolist()]
            for name, column in self.table.columns.items()
        }
        return {"header": self.header, "other_people": self.other_people, "columns": columns}

    @classmethod
    def of(cls, name: str, facts: dict[str, Any], rows: pd.DataFrame) -> Self:
        columns = {
            column: Column(rows[str(place)].to_numpy(), values, counts=counts and np.array(counts))
            for place, (column, (values, counts)) in enumerate(facts["columns"].items())
        }
        numbers, stands_for = rows["row"].to_numpy(), rows["stands_for"].to_numpy()
        table = Table(name, columns, numbers, np.zeros(len(rows), bool), stands_for=stands_for)
        return cls(table, facts["header"], facts["other_people"])


@dataclass(frozen=True)
class TableExtract:
    request: str
    """A digest of what was asked."""
    tables: Mapping[str, Fetched]
    """By the name of the file or folder, which stays the same in a bundle."""
    engine: str

    def sha256(self) -> str:
        """Of the rows alone, so it is the same on any cluster."""
        digest = hashlib.sha256()
        for name, fetched in sorted(self.tables.items()):
            digest.update(json.dumps([name, fetched.facts()]).encode())
            for _, numbers in fetched.rows().items():
                digest.update(numbers.to_numpy("<i8").tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        """For the audit trail. It holds no credential, address, path or count."""
        return {
            "format": FORMAT,
            "engine": self.engine,
            "sha256": self.sha256(),
            "tables": {name: list(fetched.table.columns) for name, fetched in self.tables.items()},
        }

    def write(self, folder: Path) -> None:
        with writing(folder, self.record() | {"request": self.request}) as draft:
            for place, fetched in enumerate(self.tables.values()):
                fetched.rows().to_parquet(draft / f"{place}.parquet", index=False)
                (draft / f"{place}.json").write_text(json.dumps(fetched.facts()), "utf-8")

    @classmethod
    def read(cls, folder: Path) -> Self:
        with reading(folder) as contents:
            tables = {
                name: Fetched.of(
                    name,
                    json.loads((folder / f"{place}.json").read_text("utf-8")),
                    pd.read_parquet(folder / f"{place}.parquet"),
                )
                for place, name in enumerate(contents["tables"])
            }
            extract = cls(contents["request"], tables, contents["engine"])
            if (contents["format"], contents["sha256"]) != (FORMAT, extract.sha256()):
                raise ValueError
            return extract
