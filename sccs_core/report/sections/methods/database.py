"""The methods of a study on an OMOP database."""

from collections.abc import Iterator

from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.study.sections.database import Database
from sccs_core.study.sections.exposure import CROSS_VALIDATED, Exposure
from sccs_core.text import listed
from sccs_core.wording.words import window_days

_MAX_SENTENCES = 3


def database_cases(study: Study, database: Database) -> Iterator[str]:
    name = database.path.name if database.path else "a PostgreSQL server"
    release = f" ({database.release})" if database.release else ""
    data = "simulated data" if study.data.simulated else "data"
    yield f"The {data} came from {name}{release}, in the OMOP common data model."
    kinds = {"concepts": f"a record in {database.condition_table} of", "cohorts": "an entry into"}
    for key, record in kinds.items():
        ids_by_label = {
            label: ids
            for label, outcome in study.data.outcomes.items()
            if (ids := getattr(outcome, key))
        }
        if len(ids_by_label) > _MAX_SENTENCES:
            definitions = "; ".join(
                f"{label}, {listed(list(map(str, ids_by_label[label])), 'or')}"
                for label in ids_by_label
            )
            yield f"An event was {record} one of its outcome's {key}: {definitions}."
        else:
            for label, ids in ids_by_label.items():
                yield f"An event of {label} was {record} {_ids(key[:-1], ids)}."
    yield "Concepts matched without their descendants, and records on one day counted once."


def database_eras(exposure: Exposure) -> str:
    if exposure.concepts:
        return f"Episodes were the eras of {_ids('concept', exposure.concepts)}."
    return f"Episodes were the entries of {_ids('cohort', exposure.cohorts)}."


def other_drugs(stored: StoredStudy) -> Iterator[str]:
    if not (settings := stored.study.other_drugs):
        return
    windows = listed([window_days(window) for window in settings.windows.values()])
    common = (
        f" with at least {settings.min_eras} eras among the cases" if settings.min_eras > 1 else ""
    )
    but = f", apart from {_ids('concept', settings.exclude)}," if settings.exclude else ""
    yield f"Every other drug{common}{but} had its own effect on {windows}."
    variance = f"the variance {settings.variance}"
    if settings.variance == CROSS_VALIDATED:
        chosen = [f"{value:g}" for value in stored.headline("other_drugs")["variance"].unique()]
        variance = "a variance chosen by tenfold cross-validation over people"
        variance += f" ({listed(chosen)})" if chosen else ""
    yield (
        f"These effects had a Laplace prior with {variance}, and no other term did. The "
        "diagnostics and the cross-check left the other drugs out."
    )
    yield (
        "The prior shrinks each drug's effect, so confounding by a drug is only partly removed, "
        "and the intervals do not allow for what remains."
    )


def _ids(kind: str, ids: tuple[int, ...]) -> str:
    return f"the {kind} {listed(list(map(str, ids)), 'or')}"
