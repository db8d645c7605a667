"""One extraction for several analyses, and its files. All but its record is patient-level data.

Selection runs in the database, and only the cases come back.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from sccs_core.parsing.dates import last_real_year
from sccs_core.sources.extract_folder import reading, writing
from sccs_core.sources.omop.contract import Query
from sccs_core.sources.omop.nested_sets import require_evident_parts
from sccs_core.sources.omop.queries import ENDLESS, Part, hierarchy, queries, totals
from sccs_core.sources.omop.request import Descendants, Frame, Request, members
from sccs_core.sources.omop.session import Session, open_database
from sccs_core.sources.tables import Frames
from sccs_core.study import cdm
from sccs_core.study.concept_sets import ConceptSet, exposure_set, required_tables, stated_table
from sccs_core.study.schema import Study

FORMAT = 1
INGREDIENTS = "ingredients"
"""The part with the ancestors of the concepts that are looked up in `drug_exposure`."""


@dataclass(frozen=True)
class DatabaseExtract:
    request: Request
    parts: Mapping[str, pd.DataFrame]
    """By the name of their query. Dates are days since 1970."""
    queries: Mapping[str, Query]
    engine: str
    release: str | None
    notes: tuple[str, ...]

    @property
    def last_day(self) -> int:
        """The last real day on which anyone was observed."""
        return int(self.parts["database_end"]["last_day"].fillna(-ENDLESS).iloc[0])

    @cached_property
    def concept_names(self) -> dict[int, str]:
        concepts = self.parts.get(cdm.CONCEPT, pd.DataFrame({"id": [], "name": []}))
        return dict(zip(concepts["id"], concepts["name"].fillna(""), strict=True))

    @cached_property
    def descendants(self) -> Descendants:
        return descendants_in(self.parts.get(cdm.CONCEPT_ANCESTOR))

    def members(self, chosen: ConceptSet) -> list[int]:
        return members(chosen, self.descendants)

    def rows_of(self, chosen: ConceptSet) -> pd.DataFrame:
        rows = self.parts[chosen.table]
        return rows[rows["id"].isin(self.members(chosen))]

    def occurring(self, table: str, ids: Iterable[int]) -> set[int]:
        """Those of the ids of which anyone in the database has a record."""
        return self._occurring.get(f"{table}_totals", set()).intersection(ids)

    @cached_property
    def _occurring(self) -> dict[str, set[int]]:
        parts = self.parts.items()
        return {name: set(part["id"].tolist()) for name, part in parts if name.endswith("_totals")}

    def exposure_set(self, study: Study, name: str) -> ConceptSet:
        """With the table from which the exposure is read."""
        chosen = exposure_set(study, name)
        ids = self.members(chosen)
        if stated_table(study, name) or self.occurring(cdm.DRUG_ERA, ids):
            return chosen
        if self.occurring(cdm.DRUG_EXPOSURE, ids) or cdm.DRUG_ERA not in self.parts:
            return chosen._replace(table=cdm.DRUG_EXPOSURE)
        return chosen

    def population_size(self, frame: Frame, column: str = "people") -> int:
        """The column `registered` counts only those with a row in the table person."""
        return int(self.parts[f"population_{self.request.frames.index(frame)}"][column].iloc[0])

    def sha256(self) -> str:
        """Of the values alone, so it is the same whichever engine or file format held them."""
        digest = hashlib.sha256()
        for name, part in sorted(self.parts.items()):
            for column in part.columns:
                digest.update(f"{name}.{column}.{len(part)}\0".encode())
                if column in cdm.TEXTS:
                    digest.update(json.dumps(part[column].fillna("").tolist()).encode())
                elif column in cdm.FRACTIONS:
                    digest.update(json.dumps(part[column].tolist()).encode())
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
        contents = self.record() | {"request": asdict(self.request), "notes": self.notes}
        with writing(folder, contents) as draft:
            for name, part in self.parts.items():
                part.to_parquet(draft / f"{name}.parquet", index=False)

    @classmethod
    def read(cls, folder: Path) -> Self:
        with reading(folder) as contents:
            # An extract can come from a bundle, whose names must not lead to other files.
            if not all(map(str.isidentifier, contents["queries"])):
                raise ValueError
            extract = cls(
                TypeAdapter(Request).validate_python(contents["request"]),
                {name: pd.read_parquet(folder / f"{name}.parquet") for name in contents["queries"]},
                {name: Query(**query) for name, query in contents["queries"].items()},
                contents["engine"],
                contents["release"],
                tuple(contents["notes"]),
            )
            if (contents["format"], contents["sha256"]) != (FORMAT, extract.sha256()):
                raise ValueError
            return extract


def extract_for(studies: Iterable[Study], frames: Frames | None = None) -> DatabaseExtract:
    """From the first study's database, all that any of them needs. `frames` stand in for it."""
    studies = list(studies)
    request, data = Request.of(studies), studies[0].data
    assert data.database is not None
    parts: dict[str, pd.DataFrame] = {}
    asked: dict[str, Query] = {}
    with open_database(data, frames, request.drug_details) as session:

        def add(part: Part) -> None:
            parts[part.name], asked[part.name] = session.fetch(part.query, part.columns), part.query

        if request.deaths and data.simulated:
            session.has(cdm.DEATH, may_be_empty=True)
        required = {table for study in studies for table in required_tables(study)}
        for table in filter(required.__contains__, cdm.COLUMNS):
            session.require(table)
        session.has(cdm.CONCEPT)
        if request.ancestors:
            add(hierarchy(session.tables, cdm.CONCEPT_ANCESTOR, "ancestor", request.ancestors))
        descendants = descendants_in(parts.get(cdm.CONCEPT_ANCESTOR))
        if request.guards_parts and descendants:
            require_evident_parts(studies[0], descendants)
        moved = _only_in_drug_exposure(session, request, descendants)
        products = {number for table, number in request.eras if table == cdm.DRUG_EXPOSURE}
        products = products.union(*(chosen.ids for chosen in moved))
        if request.all_drugs and products and session.can_read(cdm.CONCEPT_ANCESTOR):
            add(hierarchy(session.tables, INGREDIENTS, "id", sorted(products)))
        spelt_out = request.spelt_out(descendants, moved)
        for part in queries(spelt_out, session.tables, last_real_year(data.latest_year)):
            add(part)
    engine, notes = session.connection.engine, tuple(session.connection.notes)
    return DatabaseExtract(request, parts, asked, engine, data.database.release, notes)


def descendants_in(rows: pd.DataFrame | None) -> Descendants:
    if rows is None:
        return {}
    groups = rows.groupby("ancestor")["id"]
    return {int(str(ancestor)): frozenset(ids.tolist()) for ancestor, ids in groups}


def ids_on_record(session: Session, table: str, ids: Iterable[int]) -> set[int]:
    part = totals(session.tables, table, sorted(set(ids)))
    return set(session.fetch(part.query, part.columns)["id"].tolist())


def _only_in_drug_exposure(
    session: Session, request: Request, descendants: Descendants
) -> list[ConceptSet]:
    """The exposures that state no table, and of which nobody has an era but someone a record."""
    sets = {chosen: members(chosen, descendants) for chosen in request.without_table}
    if sets and session.has(cdm.DRUG_ERA):
        # The extraction asks this very query again, and gets the answer that was kept.
        wanted = request.spelt_out(descendants).record_tables[cdm.DRUG_ERA]
        with_eras = ids_on_record(session, cdm.DRUG_ERA, wanted)
        sets = {chosen: ids for chosen, ids in sets.items() if with_eras.isdisjoint(ids)}
    if not sets:
        return []
    has_eras = session.has(cdm.DRUG_ERA)
    if not (session.can_read if has_eras else session.has)(cdm.DRUG_EXPOSURE):
        session.require(cdm.DRUG_ERA)
        return []
    if has_eras:
        recorded = ids_on_record(session, cdm.DRUG_EXPOSURE, chain(*sets.values()))
        sets = {chosen: ids for chosen, ids in sets.items() if not recorded.isdisjoint(ids)}
    return [chosen._replace(table=cdm.DRUG_EXPOSURE) for chosen in sets]
