"""The `data` section of the study file, and the kinds of faulty row that it can exclude."""

import os
from enum import StrEnum, auto
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sccs_core.parsing.dates import MAX_LATEST_YEAR, DateOrder
from sccs_core.parsing.times import known_zone
from sccs_core.study.base import Messages, Name, Names, NonEmpty, Section, require_distinct
from sccs_core.study.sections.database import (
    Database,
    Variable,
    WrittenDatabase,
    WrittenOutcome,
    reads_deaths,
)
from sccs_core.study.sources import CodeList, LinkedTable, Source
from sccs_core.study.units import TimeUnit


class Fault(StrEnum):
    """A kind of faulty row."""

    # Each is written in lower case, as in `exclude_faults: [ragged_row]`.

    RAGGED_ROW = auto()
    MISSING_CASE = auto()
    UNKNOWN_CASE = auto()
    UNREADABLE_VALUE = auto()
    PLACEHOLDER_DATE = auto()
    PARTIAL_DATE = auto()
    MISSING_OBSERVATION = auto()
    MISSING_BIRTH = auto()
    MISSING_COVARIATE = auto()
    OBSERVATION_ENDS_BEFORE_START = auto()
    OBSERVATION_BEFORE_BIRTH = auto()
    OBSERVATION_PERIODS_OVERLAP = auto()
    FIXED_VALUE_DIFFERS = auto()
    MISSING_EXPOSURE_START = auto()
    MISSING_EXPOSURE_END = auto()
    MISSING_EXPOSURE_CODE = auto()
    MISSING_DOSE_NUMBER = auto()
    EXPOSURE_ENDS_BEFORE_START = auto()
    DOSES_OUT_OF_ORDER = auto()
    MISSING_EVENT = auto()
    MISSING_EVENT_TYPE = auto()
    UNKNOWN_EVENT_TYPE = auto()
    EVENT_OUTSIDE_OBSERVATION = auto()
    EVENT_AFTER_DEATH = auto()
    TWO_TYPES_ON_ONE_DAY = auto()
    HISTORIES_DISAGREE = auto()
    UNMATCHED_KEY = auto()
    FAILED_EXPRESSION = auto()
    MISSING_SPAN_START = auto()
    MISSING_SPAN_END = auto()
    SPAN_ENDS_BEFORE_START = auto()


ALL_TYPES = "all"
EVERY_COLUMN = "*"


def _by_column(value: Any) -> Any:
    return value if isinstance(value, dict) else {EVERY_COLUMN: value}


def _one_or_several(value: Any) -> Any:
    """A list of one column is that column's name, so that both lock alike."""
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


class Columns(Section):
    """Which column holds what."""

    case: Name | None = None
    """The person's identifier, read as text. Without it, each row is a case."""
    start: Name | None = None
    """The first day of observation. The study's dates or age limits can stand in for it."""
    end: Name | None = None
    """The planned last day of observation. It must not depend on the event."""
    event: Name | None = None
    """The day of the event."""
    event_type: Annotated[Name | tuple[Name, ...], BeforeValidator(_one_or_several)] | None = None
    """The type or code of the event, or a list of columns, of which any may hold it. Without it,
    all events are of one type."""
    birth: Name | None = None
    """The date of birth. It links age to the calendar."""
    death: Name | None = None
    """The day of death, blank for those alive."""
    censor: Name | None = None
    """The last day on record, for those who left before the planned end."""
    ended_early: Name | None = None
    """Instead of those two: 1 where `end` is a death or another early end, and otherwise 0."""

    def unmet_conditions(self) -> Messages:
        if self.event_type == ():
            yield "event_type is an empty list. Name at least one column, or remove the key"
        require_distinct(self.type_columns)

    @property
    def type_columns(self) -> tuple[str, ...]:
        return (self.event_type,) if isinstance(self.event_type, str) else self.event_type or ()


# A database knows each of these, so whatever asks for such a column gets a true answer.
_DATABASE_COLUMNS = Columns(
    case="person_id",
    start="observation_period_start_date",
    end="observation_period_end_date",
    event="outcome_date",
    birth="birth_date",
    ended_early="ended_early",
)
_COLUMNS_WITH_DEATHS = _DATABASE_COLUMNS.replace(
    death="death_date", censor=_DATABASE_COLUMNS.end, ended_early=None
)
_DATABASE_KEYS = (
    *("database", "outcomes", "same_day_types", "exclude_faults"),
    *("date_order", "latest_year", "time_zone", "heaped_dates", "simulated"),
)


def _file_or_database(schema: dict[str, Any]) -> None:
    schema["anyOf"] = [{"required": schema.pop("required")}, {"required": ["database", "outcomes"]}]


class Data(Source):
    """The extract or the database, and how to read it."""

    model_config = ConfigDict(json_schema_extra=_file_or_database)

    columns: Columns
    database: WrittenDatabase | None = None
    """Instead of `file` and `columns`."""
    engine: Literal["spark"] | None = None
    """`spark` reads the tables of people, as Parquet files or folders of parts, and fetches only
    the rows that a `where` keeps."""
    connection_variable: Variable | None = None
    """With `engine`: the environment variable with the address of a Spark Connect server, which
    sees the tables at the same paths. Without it, Spark runs on this machine."""
    only_cases: bool = False
    """With `engine`: whether to fetch only the people who have an event on record. The attrition
    then starts from them."""
    outcomes: dict[Name, WrittenOutcome] = Field(default_factory=dict)
    """With a database: for each event type's label, its concepts or cohorts."""
    event_table: LinkedTable | None = None
    """The file that holds `columns.event` and `columns.event_type`, where it is not this one."""
    event_columns: dict[Name, NonEmpty[Names]] | None = None
    """Instead of `columns.event`: for each type's label, the column or columns with its days."""
    event_types: dict[Name, Name] | None = None
    """A label for each value of the event type column. Any other value is a fault."""
    only_type: Name | None = None
    """The one label of `event_types` to study. Events of the other types are left out."""
    event_codes: dict[Name, CodeList] | None = None
    """Instead of `event_types`: for each label, its codes. Other codes are left out."""
    same_day_types: Literal["stop", "precedence", "own_type"] = "stop"
    """Two types on one day: stop, keep the type that is listed first, or make the combination a
    type of its own."""
    rows_disagree: Literal["stop", "per_event", "merge"] = "stop"
    """Events of one case with different exposure histories: stop, keep each event's own
    history, or merge the episodes."""
    exclude_faults: tuple[Fault, ...] = ()
    """Kinds of faulty row to leave out and count. Any other faulty row stops the run."""
    missing_values: Annotated[
        dict[Name, Names],
        BeforeValidator(_by_column, json_schema_input_type=dict[str, Names] | Names),
    ] = Field(default_factory=dict)
    """Further values that mean missing, such as `9999-12-31`: one list, or one for each column."""
    blank_end: Literal["stop", "open"] = "stop"
    """A blank end of observation: stop, or observe to the study's end."""
    date_order: Annotated[
        dict[Name, DateOrder],
        BeforeValidator(_by_column, json_schema_input_type=dict[str, DateOrder] | DateOrder),
    ] = Field(default_factory=dict)
    """The order of dates like 01/02/2021: one for all columns, or one for each."""
    latest_year: Annotated[int, Field(ge=1950, le=MAX_LATEST_YEAR)] | None = None
    """The latest year that a two-digit year can mean. A year after 2098 also makes the dates up to
    it real ones and no placeholders, for data whose dates were shifted."""
    time_zone: Annotated[Name, AfterValidator(known_zone)] | None = None
    """The patients' time zone, like `Europe/London`, which gives a time in UTC its day."""
    partial_dates: Literal["stop", "first", "middle", "last", "random"] = "stop"
    """Which day a date takes that is known only to the month or year."""
    heaped_dates: Literal["keep", "redraw"] = "keep"
    """Whether events and starts on the 1st or the 15th get a random day of their month."""
    decimal_mark: Literal["point", "comma"] | None = None
    """Settles whether 1,234 and 1.234 are fractions or thousands."""
    time_unit: TimeUnit = TimeUnit.DAYS
    """What times count that are whole numbers: `days`, `weeks` or `months`. Windows, cuts and every
    other bare number of time in the study file then count in it too."""
    simulated: bool = False
    """Whether the data are simulated. The report then says so at its top."""

    @model_validator(mode="before")
    @classmethod
    def _database_has_its_own_layout(cls, settings: Any) -> Any:
        if not isinstance(settings, dict) or settings.get("database") is None:
            return settings
        for key, value in settings.items():
            if value is not None and key in ("join", "derive", "where"):
                raise ValueError(
                    f"{key} needs one table, and a database has several, of which only the cases' "
                    "rows are fetched. Choose people and events with a cohort. An exposure in "
                    "drug_exposure takes derive and where of its own"
                )
            if value is not None and key in ("engine", "connection_variable"):
                raise ValueError(f"for a database, {key} stands under data.database. Move it there")
            if value is not None and key in cls.model_fields and key not in _DATABASE_KEYS:
                raise ValueError(f"{key} is for a file, and the data are a database. Remove it")
        # No file is read, and this one is the same from any study's folder.
        columns = _COLUMNS_WITH_DEATHS if reads_deaths(settings["database"]) else _DATABASE_COLUMNS
        return {**settings, "file": os.devnull, "columns": columns}

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        settings = dump(self).items()
        return {key: value for key, value in settings if key in _DATABASE_KEYS or not self.database}

    def unmet_conditions(self) -> Messages:
        columns = self.columns
        if bool(self.database) != bool(self.outcomes):
            yield "database and outcomes go together, like outcomes: {bleed: [192671]}"
        for key in ("connection_variable", "only_cases"):
            if getattr(self, key) and not self.engine:
                yield f"{key} is for tables that Spark reads. Add engine: spark, or remove it"
        if bool(columns.event) == bool(self.event_columns):
            yield "name the day of the event in either columns.event or event_columns"
        if columns.ended_early and (columns.death or columns.censor):
            yield "give columns.ended_early, or death and censor, but not both"
        if self.event_columns and columns.event_type:
            yield "event_columns names the types already. Remove columns.event_type"
        if self.event_types and self.event_codes:
            yield "give event_types or event_codes, not both"
        if (self.event_types or self.event_codes) and not columns.event_type:
            yield "the event types need their column. Name it in columns.event_type"
        if self.only_type and self.only_type not in (self.event_types or {}).values():
            yield f"only_type is {self.only_type!r}. Use a label from event_types"
        if self.same_day_types == "precedence" and not self.type_labels:
            yield "precedence is the order of event_types. List the types there"
        if ALL_TYPES in self.type_labels:
            yield f"the label {ALL_TYPES!r} stands for all types. Choose another"

    @property
    def type_labels(self) -> tuple[str, ...]:
        """The declared labels, in order. Values that share a label are one type."""
        if self.only_type:
            return (self.only_type,)
        labels = self.event_columns or self.event_codes or (self.event_types or {}).values()
        return tuple(dict.fromkeys(self.outcomes or labels))

    @property
    def place(self) -> Database | None:
        """The database, less the settings in which analyses may differ."""
        return self.database and self.database.replace(
            condition_table=None, drug_table=None, deaths=None
        )

    @property
    def is_extracted(self) -> bool:
        """Whether an engine fetches the rows, once for all analyses."""
        return bool(self.database or self.engine)

    @property
    def links_events(self) -> bool:
        """Whether the data can show that two events are one person's."""
        return bool(self.columns.case or self.event_columns)

    @property
    def one_event_a_row(self) -> bool:
        """Whether each row of this file is about one event, and carries that event's history."""
        return not self.event_table and not self.event_columns
