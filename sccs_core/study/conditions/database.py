"""What a database asks of the rest of the study, and the keys that need a database."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.sections.exposure import Dispensings
from sccs_core.study.subgroups import Range

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

DATABASE_ONLY_KEYS = ("study_periods", "nesting_cohort", "sample", "while_in_use")


def unmet_database_conditions(study: "Study") -> Iterator[str]:
    """A message for each condition that the study does not meet, with its cure."""
    yield from _with_database(study) if study.data.database else _with_files(study)
    can_penalise = study.method.contract.takes_other_drugs and not study.fitted_as_curve
    if study.other_drugs and (study.inference.firth or not can_penalise):
        yield (
            "other_drugs needs the standard likelihood, without Firth's penalty, a smooth or "
            "semiparametric curve or an event-dependent method. Remove one of the two"
        )


def _with_files(study: "Study") -> Iterator[str]:
    keys = [f"population.{key}" for key in DATABASE_ONLY_KEYS if getattr(study.population, key)]
    keys += ["other_drugs"] if study.other_drugs else []
    keys += [f"exposures.{name}" for name, exposure in study.exposures.items() if exposure.ids]
    for key in keys:
        yield f"{key} picks from an OMOP database. Name one in data.database, or remove it"


def _with_database(study: "Study") -> Iterator[str]:
    for name, exposure in study.exposures.items():
        if not exposure.ids:
            yield f"exposures.{name} names columns, and the data are a database. Give its concepts"
        supply = exposure.dispensings
        if supply and supply != Dispensings(gap=supply.gap, grace=supply.grace):
            yield f"eras are joined supplies already. Give {name}'s dispensings only gap and grace"
    if study.quantities:
        yield "quantities are not read beside a database. Remove them"
    for name in dict.fromkeys([*study.covariates, *study.population.subgroup]):
        if name != SEX:
            yield f"{name!r} is not known of a database's people. Their one covariate is {SEX}"
    sexes = study.population.subgroup.get(SEX, ())
    if isinstance(sexes, Range):
        yield f"population.subgroup.{SEX} is a range. List female, male or concepts' numbers"
        return
    for value in sexes:
        if value not in SEXES.values() and not value.isdecimal():
            yield f"population.subgroup.{SEX} has {value!r}. Use female, male or a concept's number"
