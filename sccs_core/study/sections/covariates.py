"""The `covariates` section of the study file: bands of age, or of a column's numbers."""

import re
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from sccs_core.parsing.dates import certain_date
from sccs_core.study.base import Messages, Name, Names, Section, as_list, require_distinct
from sccs_core.study.cdm import SEX
from sccs_core.study.sections.population import BLANK, Range
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MAX_BANDS = 50
MAX_AGE = 150
START = "start"
NEVER_EXPOSED = "never exposed"
"""The band of a case who has no episode at which to take the age."""
YEAR_OF_BIRTH = "year_of_birth"
"""The one column of numbers that a database has of its people."""
_AT_THE_EVENT = (
    "Whether a case falls in a band would then depend on when the event came, which selects on "
    "the outcome and biases the estimate"
)


def _moment(written: object) -> int | date | str:
    text = str(written).strip()
    return int(text) if re.fullmatch(r"-?\d{1,6}", text) else certain_date(text) or text


_Moment = Annotated[
    int | date | str,
    PlainValidator(_moment, json_schema_input_type=int | date | str),
    PlainSerializer(str, str),
]
_Cuts = Annotated[
    tuple[Annotated[float, Field(allow_inf_nan=False)], ...],
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
]


class Bands(Section):
    """A fixed covariate that is made of bands. `by` and `subgroup` take it like a column."""

    age_at: _Moment | None = None
    """When the age is taken, in completed years: at a date, at the `start` of observation, or at
    the first episode of the exposure of this name."""
    column: Name | None = None
    """Instead of `age_at`: the column of `data.file` whose numbers are banded."""
    cuts: _Cuts = ()
    """The value at which each band after the first starts. An age may go without cuts, for a
    range in `population.subgroup`."""
    labels: Names = ()
    """A name for each band, so one more than there are cuts. By default like `40 to 64`."""

    def unmet_conditions(self) -> Messages:
        if (self.age_at is None) == (self.column is None):
            yield "give either age_at or column, like {age_at: start, cuts: [40, 65]}"
        if not self.cuts and (self.column or self.labels):
            yield "cuts is missing. List the value at which each band starts, like [40, 65]"
        if len(self.cuts) >= MAX_BANDS:
            yield f"these cuts make more than the {MAX_BANDS} bands that are allowed. Use fewer"
        if any(later <= earlier for earlier, later in pairwise(self.cuts)):
            yield "cuts have to rise. List them in order, each once"
        if not self.column and not all(0 < cut <= MAX_AGE for cut in self.cuts):
            yield f"cuts of age are in years. Give ages above 0 and up to {MAX_AGE}"
        if self.labels and len(self.labels) != len(self.cuts) + 1:
            yield (
                f"the cuts make {len(self.cuts) + 1} bands, and labels names {len(self.labels)}. "
                "Name each band, with the one below the first cut"
            )
        require_distinct(self.levels)

    @property
    def exposure(self) -> str | None:
        """The exposure at whose first episode the age is taken."""
        return self.age_at if isinstance(self.age_at, str) and self.age_at != START else None

    @property
    def ranges(self) -> tuple[str, ...]:
        """Each band's values, in words."""
        if not (cuts := self.cuts):
            return ()
        in_whole_years = not self.column and all(cut.is_integer() for cut in cuts)
        between = [_between(first, stop, in_whole_years) for first, stop in pairwise(cuts)]
        return (f"under {cuts[0]:.15g}", *between, f"{cuts[-1]:.15g} or over")

    @property
    def levels(self) -> tuple[str, ...]:
        """The label of each band, and lastly that of the cases who have no value."""
        return (*(self.labels or self.ranges), NEVER_EXPOSED if self.exposure else BLANK)


def _between(first: float, stop: float, in_whole_years: bool) -> str:
    if not in_whole_years:
        return f"{first:.15g} to under {stop:.15g}"
    return f"{first:g}" if stop == first + 1 else f"{first:g} to {stop - 1:g}"


def unmet_band_conditions(study: "Study") -> Messages:
    data = study.data
    event_columns = {data.columns.event}.union(*(data.event_columns or {}).values()) - {None}
    for name, bands in study.covariates.items():
        key = f"covariates.{name}"
        if bands.exposure and bands.exposure not in study.exposures:
            choices = f"a date like 2021-03-09, {listed([START, *study.exposures], 'or')}"
            if bands.exposure.lower() in {"event", "outcome"} or bands.exposure in event_columns:
                yield f"{key}.age_at cannot be the event. {_AT_THE_EVENT}. Use {choices}"
            else:
                yield f"{key}.age_at is {bands.exposure!r}. Use {choices}"
        if bands.age_at == START and START in study.exposures:
            yield f"{key}.age_at is {START}, which also names an exposure. Rename the exposure"
        if isinstance(bands.age_at, int | date) and not data.columns.birth:
            yield f"{key}.age_at needs the date of birth. Name it in data.columns.birth"
        if bands.column in event_columns and not data.event_table:
            yield f"{key}.column is the day of the event. {_AT_THE_EVENT}. Use age_at"
        if data.database and bands.column not in (None, YEAR_OF_BIRTH):
            yield (
                f"{key}.column is {bands.column!r}, and the only number that a database has of "
                f"its people is {YEAR_OF_BIRTH}. Use that, or age_at"
            )
        if data.database and name == SEX:
            yield f"{key} has the name of the database's own covariate. Choose another"
        if not bands.cuts and name in study.model_covariates:
            yield f"{key} needs cuts, since an effect differs by it. Add them, like [40, 65]"
        method = study.method.contract
        allows_for_lost_doses = "A2" in method.relaxes and not method.starts_at_exposure
        exposure = study.exposures.get(bands.exposure or "")
        is_affected = exposure is not None and exposure.affected_by_events
        if is_affected and allows_for_lost_doses and study.picks_by(name):
            yield (
                f"method {study.method.kind} allows for events that prevent doses, on which the "
                f"age at {bands.exposure} would then depend. Take {key}.age_at at a date or {START}"
            )
        yield from _unmet_subgroup_conditions(study, name, bands)


def _unmet_subgroup_conditions(study: "Study", name: str, bands: Bands) -> Messages:
    wanted, key = study.population.subgroup.get(name, ()), f"population.subgroup.{name}"
    if isinstance(wanted, Range):
        if wanted.of_dates:
            yield f"{key} is a range of dates, and {name} holds numbers. Give numbers"
    elif wanted and not bands.cuts:
        yield f"{key} lists values, and {name} has no cuts. Give a range like {{from: 12, to: 29}}"
    else:
        labels = listed(list(map(repr, bands.levels[:-1])), "or") if wanted else ""
        for value in wanted:
            if value and value not in bands.levels:
                yield f"{key} has {value!r}, which is no band. Use {labels}, or a range"
