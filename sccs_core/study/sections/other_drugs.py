"""The `other_drugs` section of the study file."""

from contextlib import suppress
from typing import Annotated, Final, Literal

from pydantic import Field, PlainValidator

from sccs_core.study.base import Section
from sccs_core.study.sections.database import Ids
from sccs_core.study.sections.exposure import PlainWindows
from sccs_core.study.windows import Window

MIN_VARIANCE, MAX_VARIANCE = 1e-6, 100.0
CROSS_VALIDATED: Final = "cross_validated"


def _variance(written: object) -> object:
    if written == CROSS_VALIDATED:
        return written
    with suppress(ValueError):
        if MIN_VARIANCE <= (variance := float(str(written))) <= MAX_VARIANCE:
            return variance
    raise ValueError(
        f"{written!r} is not a variance. Give a number from {MIN_VARIANCE:f} to "
        f"{MAX_VARIANCE:g}, or cross_validated"
    )


_Written = float | Literal["cross_validated"]
_Variance = Annotated[_Written, PlainValidator(_variance, json_schema_input_type=_Written)]


class OtherDrugs(Section):
    """Every drug of `drug_era` but the study's own, each with effects under a Laplace prior."""

    windows: PlainWindows = Field(default={"exposed": Window.parse([1, "end"])})
    """As for an exposure under `overlap: ohdsi`. By default `{exposed: [1, end]}`."""
    variance: _Variance = CROSS_VALIDATED
    """The variance of the prior on the log scale."""
    exclude: Ids = ()
    """Further concepts to leave out."""
    min_eras: Annotated[int, Field(ge=1)] = 1
    """A drug with fewer eras than this among the cases is left out."""
