"""The `other_drugs` section of the study file."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from sccs_core.study.base import Section
from sccs_core.study.sections.database import Ids
from sccs_core.study.sections.exposure import PlainWindows
from sccs_core.study.windows import Window

MIN_VARIANCE, GREATEST_VARIANCE = 1e-6, 100.0
CROSS_VALIDATED: Literal["cross_validated"] = "cross_validated"


def _variance(written: object) -> float | str:
    if written == CROSS_VALIDATED:
        return CROSS_VALIDATED
    try:
        if MIN_VARIANCE <= float(str(written)) <= GREATEST_VARIANCE:
            return float(str(written))
    except ValueError:
        pass
    raise ValueError(
        f"{written!r} is not a variance. Give a number from {MIN_VARIANCE:f} to "
        f"{GREATEST_VARIANCE:g}, or {CROSS_VALIDATED}"
    )


_Variance = float | Literal["cross_validated"]


class OtherDrugs(Section):
    """Every drug of `drug_era` but the study's own, each with effects under a Laplace prior."""

    windows: PlainWindows = Field(default={"exposed": Window.parse([1, "end"])})
    """As for an exposure under `overlap: ohdsi`. By default `{exposed: [1, end]}`."""
    variance: Annotated[_Variance, PlainValidator(_variance, json_schema_input_type=_Variance)] = (
        CROSS_VALIDATED
    )
    """The variance of the prior on the log scale."""
    exclude: Ids = ()
    """Further concepts to leave out."""
    min_eras: Annotated[int, Field(ge=1)] = 1
    """A drug with fewer eras than this among the cases is left out."""
