"""The `exposures`, `quantities` and `other_drugs` sections of the study file."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import Annotated, Any, Final, Literal

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from sccs_core.study.base import (
    Count,
    Messages,
    Name,
    Names,
    NonEmpty,
    Section,
    as_list,
    merged,
    require_distinct,
)
from sccs_core.study.sections.database import DrugTable, Ids, unmet_concept_conditions
from sccs_core.study.sections.time import ExposureCurve
from sccs_core.study.sources import (
    CodeList,
    Derived,
    Expression,
    LinkedTable,
    Source,
    with_whole_expressions,
)
from sccs_core.study.units import TimeUnit, Unit
from sccs_core.study.windows import MAX_DAY_NUMBER, PlainWindows, Window, Windows

# The kinds of effect that are of no single window.
INTERACTION, JOINT, QUANTITY = "interaction", "joint", "quantity"
ADJUSTER: Final = "adjuster"
"""The role of an exposure that is no finding, and the kind of each of its effects."""

Overlap = Literal["kind", "latest", "ohdsi"]

_Days = Annotated[int, Field(ge=0, le=MAX_DAY_NUMBER)]


class Dispensings(Section):
    """How records of supply become episodes."""

    duration: Names | None = None
    """The column with the length of the supply. It serves where `end` is absent or blank."""
    unit: Unit = "days"
    """The unit of the duration, by default `data.time_unit`."""
    unit_column: Names | None = None
    """The column with each duration's unit, where it varies."""
    when_missing: Literal["stop", "skip", "assume"] = "stop"
    """A supply of no known length: stop, leave it out, or take `assumed_days`."""
    assumed_days: Annotated[_Days, Field(ge=1)] | None = None
    """The length of a supply under `when_missing: assume`."""
    stockpile: bool = False
    """Whether an early refill starts only when the supply before it runs out."""
    repeats: Literal["once", "each"] = "once"
    """Whether records with the same person, start and end are one supply, or each a pack."""
    gap: _Days = 0
    """The most uncovered days between two supplies of one episode."""
    grace: _Days = 0
    """Days that are added to the end of each episode."""

    def unmet_conditions(self) -> Messages:
        if (self.when_missing == "assume") != (self.assumed_days is not None):
            yield "when_missing: assume and assumed_days go together. Give both"
        if self.unit_column and (self.unit != "days" or not self.duration):
            yield "unit_column needs duration, and replaces unit. Give those two alone"


class Exposure(Section):
    """A vaccine or drug, and the windows around each of its episodes."""

    table: LinkedTable | None = None
    """The file that holds this exposure's columns, where it is not `data.file`."""
    concepts: Ids = ()
    """In a database, instead of columns: the concepts that make this exposure."""
    descendants: bool = False
    """Whether the concepts' descendants in `concept_ancestor` count too."""
    exclude: Ids = ()
    """Concepts to take out of those descendants, each with its own descendants."""
    drug_table: DrugTable | None = None
    """The table in which the concepts are looked up. By default `data.database.drug_table`."""
    single_days: bool = False
    """Whether each record of `drug_exposure` lasts one day whatever its end, as for a vaccine."""
    derive: Derived = Field(default_factory=dict)
    """New columns of its records in `drug_exposure`, for `where`, `level` or a duration. A file's
    stand under `table`."""
    where: Expression | None = None
    """Its records in `drug_exposure` to keep, like `days_supply >= 7`."""
    cohorts: Ids = ()
    """Instead of concepts: cohorts, each of whose entries is an episode."""
    drugs: Literal["shared", "separate"] = "shared"
    """Whether those concepts or cohorts are one exposure, or each is one, named `name:id`."""
    start: Names = ()
    """The column with the day on which exposure starts, or one column for each dose."""
    end: Names | None = None
    """For an exposure that lasts, the column with its last day: one for each start column."""
    code: Names | None = None
    """The column with the drug's code or the brand: one for each start column. With one start
    column, it may be several, of which any may hold the code."""
    codes: CodeList | None = None
    """The codes or brands that make this exposure."""
    dose_number: Name | None = None
    """The column that numbers the doses. Without it, they count by column, or else by day
    among the records that `codes` picks."""
    dispensings: Dispensings | None = None
    windows: Windows
    """Each window's first and last day, counted from the start: `[0, 42]`, `[-14, -1]`,
    `[0, end]`, `[end+1, end+30]` or `[365, open]`. With its kind, a window is written like
    `{days: [0, 0], kind: set_apart}`."""
    windows_by_type: dict[Name, Windows] = Field(default_factory=dict)
    """Other windows for the event types that are named here by their label."""
    clip_at_end: bool = False
    """Whether windows that are counted from the start stop when the episode ends."""
    doses: Literal["shared", "separate"] = "shared"
    """Whether the doses share their effects."""
    episodes: Literal["all", "first"] = "all"
    """All episodes, or the first on record, even if it precedes the time that is studied."""
    overlap: Overlap = "kind"
    """Where windows overlap: risk and set-apart days before washout before pre-exposure, and
    then the latest episode;
    the latest episode alone; or OHDSI's rule, by which episodes that touch are one, a
    window stops before the next episode, and windows that still overlap both apply."""
    by: Names = ()
    """Columns of fixed covariates. Each combination of their values has its own effects."""
    curve: ExposureCurve | None = None
    """A smooth curve of the time since the start, in place of the steps of the risk windows."""
    role: Literal["finding", "adjuster"] = "finding"
    """An adjuster is in the model, but is no finding: it is not tested, checked or varied."""
    affected_by_events: bool = True
    """Whether an event can prevent, delay or bring on this exposure. `event_dependent_exposure`
    allows for that, unless this is false: it then takes the whole record, as an ordinary term."""
    level: Names | None = None
    """The column with each supply's strength or other value: one for each start column. Each
    risk window has an effect for each value, and a day takes that of the latest supply."""

    @model_validator(mode="before")
    @classmethod
    def _expressions_are_whole(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and "join" in settings:
            raise ValueError(
                "join belongs to a file's table, so move it under table. In a database, pick "
                "records by concepts and descendants, and give them values with derive"
            )
        return with_whole_expressions(settings)

    def unmet_conditions(self) -> Messages:
        if sum(map(bool, (self.start, self.concepts, self.cohorts))) != 1:
            yield ("name its column under start. For a database, give concepts or cohorts instead")
        if self.ids and (self.table or self.end or self.code or self.dose_number):
            yield "a database's eras have no table or columns to name. Remove them"
        if self.adjusts and self.curve:
            yield "a model's one curve is for a finding. Give an adjuster windows, and no curve"
        if self.level:
            yield from self._unmet_by_level()
        if self.drugs == "separate":
            yield "drugs: separate needs concepts or cohorts. Remove it"
        yield from unmet_concept_conditions(self.concepts, self.descendants, self.exclude)
        if (self.drug_table or self.single_days) and not self.concepts:
            yield "drug_table and single_days are for a database's concepts. Remove them"
        if (self.derive or self.where) and not self.ids:
            yield "derive and where belong to a file's table. Move them under table, or under data"
        if self.single_days and (self.uses_end or self.dispensings):
            yield (
                "under single_days a record has no end. Count each window from the start, without "
                "dispensings or clip_at_end, or remove single_days"
            )
        require_distinct(self.start)
        require_distinct(self.by)
        if (self.uses_end or self.dispensings) and not self.lasts:
            yield (
                "the episode's end is needed. Name its column under end, or under "
                "dispensings.duration"
            )
        if self.dispensings and self.dispensings.repeats == "each" and not (self.table or self.ids):
            yield "beside events, supplies repeat by design. Give repeats: each a table"
        if bool(self.code) != bool(self.codes):
            yield "code names the column, and codes its values. Give both"
        if self.dose_number and (len(self.start) > 1 or self.dispensings):
            yield "dose_number needs one start column and no dispensings. Remove it"
        for key, columns in self.dose_columns.items():
            if (
                self.start
                and len(columns) != len(self.start)
                and (key, len(self.start)) != ("code", 1)
            ):
                yield (
                    f"start has {len(self.start)} columns and {key} has {len(columns)}. "
                    f"Give one {key} for each start"
                )

    def _unmet_by_level(self) -> Messages:
        if self.curve:
            yield "a curve is the same for all values of level. Remove level, or the curve"
        if not self.risk_windows:
            yield "level divides the risk windows, and there is none. Add one, or remove level"
        for name, window in self.named_windows:
            if window.kind != "risk" and name in self.risk_window_names:
                yield (
                    f"level divides {name!r}, which is a risk window for only some event "
                    "types. Give it one kind, or two names"
                )
            if window.kind == "risk" and window.first.day_in_long_episode < 0:
                yield (
                    f"the risk window {name!r} starts before its supply, so its days have no "
                    "level. Start it on day 0, or remove level"
                )

    @property
    def adjusts(self) -> bool:
        return self.role == ADJUSTER

    def effect_kind(self, window: Window) -> str:
        """The `kind` of this window's rows in the results."""
        return ADJUSTER if self.adjusts else window.kind

    @property
    def named_windows(self) -> list[tuple[str, Window]]:
        return [entry for windows in self.window_sets for entry in windows.items()]

    @property
    def risk_window_names(self) -> tuple[str, ...]:
        named = self.named_windows
        return tuple(dict.fromkeys(name for name, window in named if window.kind == "risk"))

    @property
    def dose_columns(self) -> dict[str, tuple[str, ...]]:
        """The columns of which there is one for each dose, by their key."""
        supply = self.dispensings or Dispensings()
        columns = {
            "start": self.start,
            "end": self.end,
            "code": self.code,
            "level": self.level,
            "duration": supply.duration,
            "unit_column": supply.unit_column,
        }
        return {key: names for key, names in columns.items() if names}

    @property
    def ids(self) -> tuple[int, ...]:
        return self.concepts or self.cohorts

    @property
    def record_columns(self) -> dict[str, str]:
        """In `drug_exposure`, the columns with a record's `level` and its `duration`."""
        columns = self.dose_columns
        return {role: columns[role][0] for role in ("level", "duration") if role in columns}

    @property
    def windows_add(self) -> bool:
        """Whether a day can be in several windows. A curve's days are in no other."""
        return self.overlap == "ohdsi" and len(self.window_names) > 1 and not self.curve

    @property
    def lasts(self) -> bool:
        if self.single_days:
            return False
        supply = self.dispensings
        return bool(self.ids or self.end or (supply and (supply.duration or supply.assumed_days)))

    def windows_of(self, event_type: str) -> dict[str, Window]:
        return self.windows_by_type.get(event_type, self.windows)

    @property
    def window_sets(self) -> tuple[dict[str, Window], ...]:
        """The shared windows, and those of each type that has its own."""
        return self.windows, *self.windows_by_type.values()

    @property
    def uses_end(self) -> bool:
        return self.clip_at_end or any(window.uses_end for window in self.all_windows)

    @property
    def window_names(self) -> tuple[str, ...]:
        """The names of all types' windows. A window's level is its place here, from 1."""
        return tuple(dict.fromkeys(chain(*self.window_sets)))

    @property
    def risk_windows(self) -> list[Window]:
        return [window for window in self.all_windows if window.kind == "risk"]

    @property
    def all_windows(self) -> list[Window]:
        return [window for windows in self.window_sets for window in windows.values()]


def with_drugs_apart(exposures: Any) -> Any:
    """Expand an exposure with `drugs: separate` into one for each id, named `name:id`.

    An entry under such a name changes that exposure, and null removes it.
    """
    if not isinstance(exposures, Mapping):
        return exposures
    result: dict[str, Any] = {}
    parts: dict[str, Any] = {}
    for name, exposure in exposures.items():
        drugs = _separate_drugs(name, exposure)
        parts |= drugs
        result |= drugs or {name: exposure}
    return merged(result | parts, {name: exposures[name] for name in parts if name in exposures})


def _separate_drugs(name: str, exposure: Any) -> dict[str, Any]:
    """Faulty settings are not expanded, so that `Exposure` reports them."""
    if not isinstance(exposure, Mapping) or exposure.get("drugs") != "separate":
        return {}
    key = "concepts" if exposure.get("concepts") else "cohorts"
    ids = as_list(exposure.get(key) or ())
    return {f"{name}:{id_}": {**exposure, key: [id_], "drugs": "shared"} for id_ in ids}


def _distinct(lags: tuple[int, ...]) -> tuple[int, ...]:
    require_distinct(tuple(map(str, lags)))
    return lags


_Lag = Annotated[int, Field(ge=-1000, le=1000)]


class Quantity(Source):
    """A measured series, such as temperature or a daily dose, whose value scales the rate."""

    day: Name
    """The column with the day of each value, or the first day of its week."""
    value: Name
    """The column with the values."""
    case: Name | None = None
    """The column with the person's identifier. Without it, everyone shares the series."""
    every: Literal["day", "week", "month"] = "day"
    """How long each value holds. By default one step of `data.time_unit`."""
    lags: Annotated[NonEmpty[tuple[_Lag, ...]], AfterValidator(_distinct)] = (0,)
    """How many days, weeks or months later a value acts. Each lag has its own effect."""
    per: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1
    """The rise in the value for which the relative incidence is given."""
    when_missing: Literal["stop", "skip"] = "stop"
    """Observed days without a value: stop, or leave them and their events out."""

    def steps(self, time_unit: TimeUnit) -> int:
        """How long each value holds, on the data's own scale."""
        return 7 if self.every == "week" and time_unit is TimeUnit.DAYS else 1

    @property
    def effects(self) -> dict[str, tuple[int, ...]]:
        """The name of each reported effect, and the lags that it adds up."""
        single = {f"lag {lag}": (lag,) for lag in self.lags}
        return {**single, "all lags": self.lags} if len(single) > 1 else {**single}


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
    descendants: bool = False
    """Whether the descendants of those are left out too, as the ingredients of a class are."""
    min_eras: Count = 1
    """A drug with fewer eras than this among the cases is left out."""

    def unmet_conditions(self) -> Messages:
        if self.descendants and not self.exclude:
            yield "descendants are those of the concepts under exclude. List some, or remove it"
