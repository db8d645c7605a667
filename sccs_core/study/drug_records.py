"""What an exposure can ask of its records in `drug_exposure`, and cannot of eras or cohorts."""

from typing import TYPE_CHECKING

from sccs_core.study.base import Messages
from sccs_core.study.cdm import DRUG_EXPOSURE
from sccs_core.study.concept_sets import stated_table
from sccs_core.study.sections.exposure import Dispensings

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

_LENGTHS = ("days_supply", "quantity")


def unmet_supply_conditions(study: "Study", name: str) -> Messages:
    exposure, key = study.exposures[name], f"exposures.{name}"
    supply = exposure.dispensings or Dispensings()
    if stated_table(study, name) != DRUG_EXPOSURE:
        cure = f"set {key}.drug_table: {DRUG_EXPOSURE}"
        if supply != Dispensings(gap=supply.gap, grace=supply.grace):
            yield (
                f"eras are joined supplies already. Give {name}'s dispensings only gap and grace"
                + (f", or {cure}" if exposure.concepts else "")
            )
        if exposure.single_days:
            yield f"{key}.single_days is for records, and eras join them. Remove it, or {cure}"
        return
    if supply.unit_column:
        yield f"{DRUG_EXPOSURE} has no column of units. Remove {key}.dispensings.unit_column"
    if supply.duration and (len(supply.duration) > 1 or supply.duration[0] not in _LENGTHS):
        yield f"{key}.dispensings.duration is one column of lengths. Name {' or '.join(_LENGTHS)}"
