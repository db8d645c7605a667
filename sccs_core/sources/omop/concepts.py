"""What a study's concepts match in the database, and what else they could have matched."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.omop.extract import DatabaseExtract, descendants_in, ids_on_record
from sccs_core.sources.omop.queries import hierarchy
from sccs_core.sources.omop.request import Record, members
from sccs_core.sources.omop.session import Session, open_database
from sccs_core.sources.series import CodeCount
from sccs_core.study.cdm import COHORT, CONCEPT_ANCESTOR, DRUG_ERA, DRUG_EXPOSURE, VISIT
from sccs_core.study.concept_sets import ConceptSet, outcome_set
from sccs_core.study.schema import Study
from sccs_core.text import listed

_OTHER_TABLE = {DRUG_ERA: DRUG_EXPOSURE, DRUG_EXPOSURE: DRUG_ERA}


def sets_by_key(study: Study, extract: DatabaseExtract) -> dict[str, ConceptSet]:
    """The outcomes and the exposures, by their place in the study file."""
    outcomes = {
        f"data.outcomes.{label}": outcome_set(study, label) for label in study.data.outcomes
    }
    return outcomes | {
        f"exposures.{name}": extract.exposure_set(study, name) for name in study.exposures
    }


def concept_counts(study: Study, extract: DatabaseExtract) -> tuple[CodeCount, ...]:
    """The records of each concept or cohort, among the people with an outcome on record."""
    outcomes = {label: outcome_set(study, label) for label in study.data.outcomes}
    exposures = {name: extract.exposure_set(study, name) for name in study.exposures}
    cases = pd.concat([extract.rows_of(chosen)["person"] for chosen in outcomes.values()])
    counts = []
    for kind, sets in (("event_type", outcomes), ("exposure", exposures)):
        for name, chosen in sets.items():
            rows = extract.rows_of(chosen)
            rows = rows[rows["person"].isin(cases)]
            records = Counter(rows["id"].tolist())
            people = Counter(rows.drop_duplicates(["id", "person"])["id"].tolist())
            terms = {} if chosen.table == COHORT else extract.concept_names
            counts += [
                CodeCount(kind, name, str(id_), "", terms.get(id_, ""), records[id_], people[id_])
                for id_ in extract.members(chosen)
            ]
    return tuple(counts)


def unused_concepts(study: Study, extract: DatabaseExtract) -> list[Record]:
    """Concepts that the vocabulary has and nobody's records do. Other unknown ids stop the run."""
    assert study.data.database is not None
    sets = sets_by_key(study, extract)
    spans = [ConceptSet(table, (number,)) for table, number in study.span_ids]
    unused, problems = [], list(_faulty_exclusions(study, sets, extract))
    for chosen in (*sets.values(), *spans):
        for table, number in _unmatched(chosen, extract):
            unused.append((table, number))
            if table == COHORT:
                problems.append(
                    f"The cohort {number} has no entry in {study.data.database.cohort_table}. "
                    "Check its number, and that it was generated."
                )
            elif not _is_known(number, extract):
                problems.append(
                    f"The concept {number} is neither in {table} nor in the table concept. Check "
                    "its number."
                )
    if problems:
        raise SccsError("\n".join(dict.fromkeys(problems)))
    return list(dict.fromkeys(unused))


def _unmatched(chosen: ConceptSet, extract: DatabaseExtract) -> list[Record]:
    """The listed concepts of which nobody has a record, nor of any descendant that counts."""
    return [
        (table, number)
        for table, number in chosen.records
        if not extract.occurring(table, extract.members(chosen._replace(ids=(number,))))
    ]


def _is_known(concept: int, extract: DatabaseExtract) -> bool:
    return concept in extract.concept_names or concept in extract.descendants


def _faulty_exclusions(
    study: Study, sets: dict[str, ConceptSet], extract: DatabaseExtract
) -> Iterator[str]:
    """A mistyped exclusion would leave in what it was meant to take out."""
    excluded = {key: chosen.excluded for key, chosen in sets.items() if chosen.excluded}
    for key in excluded:
        kept = set(extract.members(sets[key]))
        if lost := [str(number) for number in sets[key].ids if number not in kept]:
            yield (
                f"{key}.exclude holds an ancestor of {listed(lost)}, which stands under concepts. "
                "Remove one of the two."
            )
    if study.other_drugs and study.other_drugs.descendants:
        excluded["other_drugs"] = study.other_drugs.exclude
    below = {
        key: set(extract.members(chosen._replace(excluded=())))
        for key, chosen in sets.items()
        if key in excluded
    }
    for key, concepts in excluded.items():
        for number in concepts:
            if not _is_known(number, extract) and number not in below.get(key, ()):
                yield (
                    f"{key}.exclude has {number}, which is neither in concept_ancestor nor in the "
                    "table concept. Check its number."
                )


def missed_records(studies: Iterable[Study], extract: DatabaseExtract) -> list[str]:
    """A warning for each list of concepts that would match with another table or descendants.

    It reads tables that the study does not, so only `sccs check` asks for it.
    """
    studies, doubts = list(studies), {}
    for study in studies:
        for key, chosen in sets_by_key(study, extract).items():
            unmatched = tuple(number for _, number in _unmatched(chosen, extract))
            # Few records of drug_exposure name the ingredient itself, so some are no proof.
            is_exact = chosen.table == DRUG_EXPOSURE and not chosen.descendants
            if chosen.table not in (COHORT, VISIT) and (unmatched or is_exact):
                doubts[key, chosen] = unmatched
    if not doubts:
        return []
    lines: list[str] = []
    with open_database(studies[0].data) as session:
        for (key, chosen), unmatched in doubts.items():
            with suppress(SccsError):
                lines += _advice(key, chosen, unmatched, session)
    return list(dict.fromkeys(lines))


def _advice(
    key: str, chosen: ConceptSet, unmatched: tuple[int, ...], session: Session
) -> Iterator[str]:
    descendants = {}
    if session.can_read(CONCEPT_ANCESTOR):
        ids = sorted({*chosen.ids, *chosen.excluded})
        part = hierarchy(session.tables, CONCEPT_ANCESTOR, "ancestor", ids)
        descendants = dict(descendants_in(session.fetch(part.query, part.columns)))

    def matches(table: str, ids: Iterable[int]) -> bool:
        ids = list(ids)
        return bool(ids and session.can_read(table) and ids_on_record(session, table, ids))

    table, other = chosen.table, _OTHER_TABLE.get(chosen.table)
    doubtful = chosen._replace(ids=unmatched)
    with_descendants = members(doubtful._replace(descendants=True), descendants)
    lack = f"{key}: nobody has a record of {listed(map(str, unmatched), 'or')} in {table}"
    if matches(table, with_descendants):
        yield f"{lack}, but descendants have records there. Set {key}.descendants: true."
    elif other and matches(other, members(doubtful, descendants)):
        yield f"{lack}, but {other} has records. Set {key}.drug_table: {other}."
    elif other and matches(other, with_descendants):
        yield (
            f"{lack}, but descendants have records in {other}. Set {key}.drug_table: {other}, and "
            "descendants: true."
        )
    elif table == DRUG_EXPOSURE and not chosen.descendants:
        below = set(members(chosen._replace(descendants=True), descendants)) - set(chosen.ids)
        if matches(table, below):
            yield (
                f"{key}: descendants of its concepts have records in {table}, and these do not "
                f"count. If they should, set {key}.descendants: true."
            )
