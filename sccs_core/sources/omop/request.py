"""What some analyses need from their database, taken together."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from sccs_core.study.cdm import DRUG_ERA
from sccs_core.study.schema import Study

Record = tuple[str, int]
"""A table, and a concept or cohort in it."""


class Frame(NamedTuple):
    """The time within which a source population is counted."""

    spans: tuple[tuple[int, int], ...]
    nesting_cohort: int
    """0 where there is none."""

    @classmethod
    def of(cls, study: Study) -> Self:
        return cls(study.population.calendar_spans, study.population.nesting_cohort or 0)


@dataclass(frozen=True)
class Request:
    """Everything is sorted, so that the same needs make the same queries."""

    outcomes: tuple[Record, ...]
    eras: tuple[Record, ...]
    all_drugs: bool
    frames: tuple[Frame, ...]

    @classmethod
    def of(cls, studies: Iterable[Study]) -> Self:
        studies = list(studies)
        return cls(
            tuple(sorted({record for study in studies for record in study.outcome_ids})),
            tuple(sorted({record for study in studies for record in study.era_ids})),
            any(study.other_drugs for study in studies),
            tuple(sorted(set(map(Frame.of, studies)))),
        )

    @property
    def outcome_tables(self) -> dict[str, list[int]]:
        return ids_by_table(self.outcomes)

    @property
    def era_tables(self) -> dict[str, list[int]]:
        return ({DRUG_ERA: []} if self.all_drugs else {}) | ids_by_table(self.eras)

    @property
    def record_tables(self) -> dict[str, list[int]]:
        every = ids_by_table(sorted({*self.outcomes, *self.eras}))
        return {table: every.get(table, []) for table in sorted({*every, *self.era_tables})}

    def covers(self, other: "Request") -> bool:
        return (
            set(other.outcomes) <= set(self.outcomes)
            and set(other.eras) <= set(self.eras)
            and other.all_drugs <= self.all_drugs
            and set(other.frames) <= set(self.frames)
        )


def ids_by_table(records: Iterable[Record]) -> dict[str, list[int]]:
    tables: dict[str, list[int]] = {}
    for table, number in records:
        tables.setdefault(table, []).append(number)
    return tables
