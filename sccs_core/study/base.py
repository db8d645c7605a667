"""What all sections of the study file share."""

from collections.abc import Iterator, Mapping, Sized
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

# Beyond these limits, a fit would not end.
MAX_CUTS = 10_000
MAX_WINDOWS = 1_000
FEWER_CUTS = "Use fewer groups, or curve: spline in their place"

Messages = Iterator[str]
"""A message for each condition that is not met, with the cause and the cure."""


class Section(BaseModel):
    """A mapping of the study file. An unknown key is an error."""

    # Every job imports all sections, and validates only the whole.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        defer_build=True,
        serialize_by_alias=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_keys_are_absent(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        known = {field.alias or name for name, field in cls.model_fields.items()}
        return {
            key: value for key, value in settings.items() if value is not None or key not in known
        }

    @model_validator(mode="after")
    def _meets_its_conditions(self) -> Self:
        for message in self.unmet_conditions():
            raise ValueError(message)
        return self

    def unmet_conditions(self) -> Messages:
        """What the keys ask of each other. The first message stops the validation."""
        yield from ()

    def replace(self, **changes: object) -> Self:
        """A copy with these keys changed. It is not validated again."""
        return self.model_copy(update=changes)


_T = TypeVar("_T")
NonEmpty = Annotated[_T, Field(min_length=1)]
Ratio = Annotated[float, Field(gt=0, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
DayCount = Annotated[int, Field(ge=1, le=36_600)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def as_list(value: Any) -> Any:
    """A single value stands for a list of that value."""
    return value if isinstance(value, list | tuple) else [value]


def single_as_list(value: Any) -> Any:
    """Likewise for a name or a whole number alone, so that anything else is refused as no list."""
    return [value] if isinstance(value, str | int) else value


Names = Annotated[
    tuple[Name, ...], BeforeValidator(single_as_list, json_schema_input_type=str | list[str])
]


def shorthand(key: str, plain: Any, written: Any) -> BeforeValidator:
    """A value of a `plain` type stands for `{key: value}`. The JSON schema allows `written`."""
    return BeforeValidator(
        lambda value: {key: value} if isinstance(value, plain) else value, written
    )


def merged(settings: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key, null removes a key, and anything else replaces."""
    result = dict(settings)
    for key, value in override.items():
        if value is None and key in result:
            del result[key]
        elif isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def nested_values(value: object) -> Iterator[object]:
    """The value, and all that it holds at any depth."""
    yield value
    if isinstance(value, BaseModel | dict):
        value = list(dict(value).values())
    if isinstance(value, tuple | list):
        for inner in value:
            yield from nested_values(inner)


def require_distinct(names: tuple[str, ...]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is listed twice. List it once")


def at_most(limit: int, noun: str, cure: str) -> BeforeValidator:
    """Refuse a list or mapping that is too long, before any of its entries is read."""

    def check(entries: object) -> object:
        if isinstance(entries, Sized) and not isinstance(entries, str) and len(entries) > limit:
            raise ValueError(
                f"there are {len(entries):,} {noun}, and the limit is {limit:,}. {cure}"
            )
        return entries

    return BeforeValidator(check)
