"""What a study's analyses ask of a database."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

from sccs_core.study.cdm import DRUG_ERA
from sccs_core.study.concept_sets import ConceptSet, exposure_set, outcome_set, stated_table
from sccs_core.study.drug_records import drug_details
from sccs_core.study.schema import Study

Record = tuple[str, int]
"""A table, and a concept or cohort in it."""
Descendants = Mapping[int, frozenset[int]]
_Entry = TypeVar("_Entry", Record, ConceptSet, "Frame", int, str)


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
    """Everything is sorted, so that the same needs make the same queries.

    The defaults are what an extract of the first release holds.
    """

    outcomes: tuple[Record, ...]
    eras: tuple[Record, ...]
    all_drugs: bool
    frames: tuple[Frame, ...]
    outcome_sets: tuple[ConceptSet, ...] = ()
    """The outcomes that have descendants."""
    exposure_sets: tuple[ConceptSet, ...] = ()
    """Likewise the exposures."""
    ancestors: tuple[int, ...] = ()
    """All the concepts whose descendants are looked up."""
    deaths: bool = False
    drug_details: tuple[str, ...] = ()
    """The further columns of `drug_exposure` that the exposures name."""
    without_table: tuple[ConceptSet, ...] = field(default=(), compare=False)
    """The exposures that state no table. An extract serves them with whichever table it holds."""
    guards_parts: bool = field(default=False, compare=False)
    """Whether it is a screen under `small_cells`, which the extraction may have to refuse."""

    @classmethod
    def of(cls, studies: Iterable[Study]) -> Self:
        studies = list(studies)
        outcomes = [outcome_set(study, label) for study in studies for label in study.data.outcomes]
        named = [(study, name) for study in studies for name in study.exposures]
        exposures = [exposure_set(study, name) for study, name in named]
        others = [study.other_drugs for study in studies if study.other_drugs]
        ancestors = [number for chosen in (*outcomes, *exposures) for number in chosen.ancestors]
        ancestors += [number for drugs in others if drugs.descendants for number in drugs.exclude]
        eras = [record for chosen in exposures for record in chosen.records]
        return cls(
            _sorted(record for chosen in outcomes for record in chosen.records),
            _sorted([*eras, *(record for study in studies for record in study.span_ids)]),
            bool(others),
            _sorted(frame for study in studies for frame in _frames(study)),
            _sorted(chosen for chosen in outcomes if chosen.descendants),
            _sorted(chosen for chosen in exposures if chosen.descendants),
            _sorted(ancestors),
            any(study.data.database and study.data.database.deaths for study in studies),
            _sorted(
                column for study, name in named for column in drug_details(study.exposures[name])
            ),
            _sorted(exposure_set(*entry) for entry in named if not stated_table(*entry)),
            any(study.pairs and study.small_cells for study in studies),
        )

    @property
    def record_tables(self) -> dict[str, list[int]]:
        tables = ids_by_table(sorted({*self.outcomes, *self.eras}))
        if self.all_drugs:
            tables.setdefault(DRUG_ERA, [])
        return dict(sorted(tables.items()))

    def covers(self, other: "Request") -> bool:
        lists = (
            *("outcomes", "eras", "frames"),
            *("outcome_sets", "exposure_sets", "ancestors", "drug_details"),
        )
        return (
            all(set(getattr(other, name)) <= set(getattr(self, name)) for name in lists)
            and other.all_drugs <= self.all_drugs
            and other.deaths <= self.deaths
        )

    def spelt_out(self, descendants: Descendants, further: Iterable[ConceptSet] = ()) -> Self:
        """With every concept of each set among the records, and those of `further` exposures."""

        def records(sets: Iterable[ConceptSet]) -> list[Record]:
            return [(s.table, number) for s in sets for number in members(s, descendants)]

        return replace(
            self,
            outcomes=_sorted([*self.outcomes, *records(self.outcome_sets)]),
            eras=_sorted([*self.eras, *records([*self.exposure_sets, *further])]),
        )


def members(chosen: ConceptSet, descendants: Descendants) -> list[int]:
    """The set's concepts. Each is its own descendant, whether or not the vocabulary says so."""
    if not chosen.descendants:
        return list(chosen.ids)

    def below(ids: tuple[int, ...]) -> set[int]:
        return set(ids).union(*(descendants.get(number, ()) for number in ids))

    return sorted(below(chosen.ids) - below(chosen.excluded))


def ids_by_table(records: Iterable[Record]) -> dict[str, list[int]]:
    tables: dict[str, list[int]] = {}
    for table, number in records:
        tables.setdefault(table, []).append(number)
    return tables


def _frames(study: Study) -> list[Frame]:
    frame = Frame.of(study)
    nested = (entry.nesting_cohort for entry in study.pairs if entry.nesting_cohort)
    return [frame, *(frame._replace(nesting_cohort=cohort) for cohort in nested)]


def _sorted(entries: Iterable[_Entry]) -> tuple[_Entry, ...]:
    return tuple(sorted(set(entries)))
