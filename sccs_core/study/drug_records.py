"""What an exposure can ask of its records in `drug_exposure`, and cannot of eras or cohorts."""

from typing import TYPE_CHECKING

from sccs_core.study.base import Messages
from sccs_core.study.cdm import DRUG_COLUMNS, DRUG_DETAILS, DRUG_EXPOSURE
from sccs_core.study.concept_sets import stated_table
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.validation import suggestion

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def drug_details(exposure: Exposure) -> list[str]:
    """The further columns that have to be fetched for it."""
    return [name for _, name in _stored_columns(exposure) if name in DRUG_DETAILS]


def _stored_columns(exposure: Exposure) -> list[tuple[str, str]]:
    """Each column that it names and has not derived by then, with the key that names it."""
    columns, derived = [], set[str]()
    for name, text in exposure.derive.items():
        columns += [(f"derive.{name}", used) for used in _names_in(text) if used not in derived]
        derived.add(name.casefold())
    later = [("where", used) for used in _names_in(exposure.where)]
    for role, name in exposure.record_columns.items():
        later.append(("dispensings.duration" if role == "duration" else role, name.casefold()))
    return columns + [(key, name) for key, name in later if name not in derived]


def _names_in(expression: str | None) -> list[str]:
    if not expression:
        return []
    from sccs_core.study.expressions.syntax import columns_in

    return [column.name.casefold() for column in columns_in(expression)]


def unmet_supply_conditions(study: "Study", name: str) -> Messages:
    exposure, key = study.exposures[name], f"exposures.{name}"
    if stated_table(study, name) == DRUG_EXPOSURE:
        yield from _unmet_by_records(exposure, key)
        if exposure.where and study.population.while_in_use == name:
            yield (
                f"population.while_in_use rests on everyone's records, and {key}.where sees only "
                "those of the cases. Give study_start and study_end instead"
            )
        return
    cure = f"set {key}.drug_table: {DRUG_EXPOSURE}"
    cure = cure if exposure.concepts else f"give concepts, and {cure}"
    supply = exposure.dispensings or Dispensings()
    if supply != Dispensings(gap=supply.gap, grace=supply.grace):
        yield (
            f"eras are joined supplies already. Give {name}'s dispensings only gap and grace, or "
            + cure
        )
    for setting in ("single_days", "derive", "where", "level"):
        if getattr(exposure, setting):
            yield (
                f"{key}.{setting} is for single records, and eras and cohorts have joined them. "
                f"Remove it, or {cure}"
            )


def _unmet_by_records(exposure: Exposure, key: str) -> Messages:
    if exposure.dispensings and exposure.dispensings.unit_column:
        yield f"{DRUG_EXPOSURE} has no column of units. Remove {key}.dispensings.unit_column"
    for role, names in exposure.dose_columns.items():
        if len(names) > 1:
            yield f"{key} has {len(names)} columns for its {role}, and a record has one. Keep one"
    for name in exposure.derive:
        if name.casefold() in DRUG_COLUMNS:
            yield (
                f"{key}.derive.{name} has the name of a column of {DRUG_EXPOSURE}, which it would "
                "not replace. Rename it, and name it under level or dispensings.duration"
            )
    for place, name in _stored_columns(exposure):
        if name in map(str.casefold, exposure.derive):
            yield f"{key}.{place} uses {name!r} before it is derived. Move that one up"
        elif name not in DRUG_COLUMNS:
            hint = suggestion(name, [*DRUG_COLUMNS, *exposure.derive])
            yield (
                f"{key}.{place} names {name!r}, which is not read from {DRUG_EXPOSURE}. {hint} "
                f"The columns are: {', '.join(DRUG_COLUMNS)}"
            )
