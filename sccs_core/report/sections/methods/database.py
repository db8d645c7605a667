"""The methods' sentences on the tables and the concepts of a database."""

from collections.abc import Collection, Iterator

from sccs_core.report.sections.methods.codes import concepts_in_words
from sccs_core.study.cdm import DRUG_EXPOSURE
from sccs_core.study.concept_sets import (
    exposure_set,
    fallback_note,
    outcome_set,
    stated_table,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.database import Database
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.text import listed

_MAX_SENTENCES = 3


def database_cases(study: Study, database: Database) -> Iterator[str]:
    server = "a Spark server" if database.engine_name == "spark" else "a PostgreSQL server"
    name = database.path.name if database.path else server
    release = f" ({database.release})" if database.release else ""
    data = "simulated data" if study.data.simulated else "data"
    yield f"The {data} came from {name}{release}."
    kinds = {"concepts": f"a record in {database.condition_table} of", "cohorts": "an entry into"}
    for key, record in kinds.items():
        ids_of = {
            label: concepts_in_words(outcome_set(study, label))
            for label, outcome in study.data.outcomes.items()
            if getattr(outcome, key)
        }
        if len(ids_of) > _MAX_SENTENCES:
            yield f"An event was {record} one of its outcome's {key}, which the code lists give."
            # A table of the codes that matched does not show what else a list takes or leaves.
            for label, ids in ids_of.items():
                if (chosen := outcome_set(study, label)).descendants or chosen.excluded:
                    yield f"For {label}, that was {ids}."
        else:
            for label, ids in ids_of.items():
                yield f"An event of {label} was {record} the {key[:-1]} {ids}."
    lists = [*study.data.outcomes.values(), *study.exposures.values(), study.other_drugs]
    if any(getattr(entry, "descendants", False) for entry in lists):
        yield "Descendants counted only where this is said, and records on one day counted once."
    else:
        yield "Concepts matched without their descendants, and records on one day counted once."
    if database.deaths:
        yield "Deaths were those of the table death. Any other early end of a period was censoring."
    yield from _nested_pairs(study)


def _nested_pairs(study: Study) -> Iterator[str]:
    pairs = pairs_of(study) if any(entry.nesting_cohort for entry in study.pairs) else []
    names: dict[int, dict[str, None]] = {}
    for pair in pairs:
        if pair.nesting_cohort:
            cohorts = {other.nesting_cohort for other in pairs if other.exposure == pair.exposure}
            name = f"the pairs of {pair.exposure}" if len(cohorts) == 1 else f"the pair {pair.name}"
            names.setdefault(pair.nesting_cohort, {})[name] = None
    instead = ", in place of the study's nesting cohort" if study.population.nesting_cohort else ""
    for cohort, nested in names.items():
        yield f"For {listed(nested)}, only time in the cohort {cohort} was studied{instead}."


def database_episodes(name: str, study: Study, steps: Collection[str]) -> Iterator[str]:
    """`steps` are those of the attrition, which tell where the records were found."""
    exposure, ids = study.exposures[name], concepts_in_words(exposure_set(study, name))
    has_moved = fallback_note(name) in steps
    if exposure.cohorts:
        yield f"Episodes were the entries of the cohort {ids}."
        return
    if stated_table(study, name) != DRUG_EXPOSURE and not has_moved:
        yield f"Episodes were the eras of the concept {ids}."
        return
    yield f"Episodes were made of the records in drug_exposure of the concept {ids}."
    if has_moved:
        yield "The plan named no table, and drug_era had no record of it."
    for column, expression in exposure.derive.items():
        yield f"The column {column} was derived as {expression}."
    if exposure.where:
        yield f"Only the records were kept for which {exposure.where} was true."
    if exposure.single_days:
        yield "Each record lasted its first day alone."
    elif exposure.dispensings and exposure.dispensings.duration:
        rule = exposure.dispensings
        yield f"A record lasted as many {rule.unit} as {listed(rule.duration or ())} gave."
    else:
        yield "A record lasted to its end date, or else for its days_supply."
        if not (exposure.uses_end or exposure.dispensings):
            yield "One with neither lasted a day."
    if study.other_drugs:
        yield "Any ingredient of it in concept_ancestor was not among the other drugs."
