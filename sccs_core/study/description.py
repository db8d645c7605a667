"""What the table of the cases' characteristics holds, as far as the study file tells it."""

from collections.abc import Mapping
from enum import StrEnum
from typing import TYPE_CHECKING

from sccs_core.study.base import Messages
from sccs_core.study.cdm import SEX
from sccs_core.study.sections.covariates import YEAR_OF_BIRTH

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

EVERYONE, IN_RISK_WINDOW, OUTSIDE = "all", "in a risk window", "outside the risk windows"
"""The values of `group`. A case with several events goes by the first."""
DOSE_COUNTS = ("0", "1", "2", "3 or more")
VARIES, POOLED = "differs between rows", "other values"
"""The categories of a case whose rows disagree, and of those that hide a small count."""


class Characteristic(StrEnum):
    CASES = "cases"
    AGE_AT_EVENT = "age_at_event"
    AGE_AT_START = "age_at_start"
    COVARIATE = "covariate"
    FOLLOW_UP = "follow_up"
    RECURRENT = "recurrent"
    DEATHS = "deaths"
    DEATHS_BY_STUDY_END = "deaths_by_study_end"
    EARLY_ENDS = "early_ends"
    EXPOSED = "exposed"
    DOSES = "doses"


def described(plan: Mapping[str, "Study"]) -> tuple[str, ...]:
    """The columns and bands of `report.describe`, or else those by which the main results differ.

    The plan's first analysis is the primary one.
    """
    study = next(iter(plan.values()))
    if study.report.describe:
        return tuple(dict.fromkeys(study.report.describe))
    names = [SEX] if study.data.database else []
    names += [name for name in study.case_covariates if _has_categories(study, name)]
    for other in (plan[name] for name in study.secondary if name in plan):
        if other.data == study.data:
            used = (*other.model_covariates, *other.population.subgroup)
            names += [name for name in used if name not in other.covariates]
    return tuple(dict.fromkeys(names))


def _has_categories(study: "Study", name: str) -> bool:
    return name not in study.covariates or bool(study.covariates[name].cuts)


def has_ages(study: "Study") -> bool:
    """Without a birth, day numbers are ages only if the study treats them so."""
    data, population = study.data, study.population
    limits = population.min_age or population.max_age
    return bool(data.database or data.columns.birth or limits or "age" in study.time_scales)


def kind_of_end(study: "Study") -> Characteristic | None:
    """What the data can say of deaths. Only some sources tell them from other early ends."""
    database, columns, population = study.data.database, study.data.columns, study.population
    if columns.ended_early or (database and not database.deaths):
        return Characteristic.EARLY_ENDS
    if not (database or columns.death):
        return None
    # These studies leave out the very days on which people die.
    if population.unobserved or population.exclude_last_days_of_life:
        return Characteristic.DEATHS_BY_STUDY_END
    return Characteristic.DEATHS


def unmet_description_conditions(study: "Study") -> Messages:
    for name in study.report.describe:
        key = f"report.describe has {name!r}"
        if not _has_categories(study, name):
            yield f"{key}, which has no bands. Give covariates.{name}.cuts, like [40, 65]"
        elif name in study.covariates:
            continue
        elif study.data.database and name not in (SEX, YEAR_OF_BIRTH):
            yield (
                f"{key}, which is not known of a database's people. Use {SEX}, {YEAR_OF_BIRTH}, "
                "or a band from covariates"
            )
        elif name == study.data.columns.case:
            yield f"{key}, which identifies the cases and must not be released. Remove it"
        elif name in _event_columns(study):
            yield f"{key}, which holds the days of events. The table has the age at the event"


def _event_columns(study: "Study") -> set[str | None]:
    data = study.data
    of_outcomes = (data.event_columns or {}).values()
    return set() if data.event_table else {data.columns.event}.union(*of_outcomes)
