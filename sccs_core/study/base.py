"""What all sections of the study file share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, StringConstraints, model_validator


class Section(BaseModel):
    """A mapping of the study file. An unknown key is an error."""

    # Every job imports all sections, and validates only the whole.
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_keys_are_absent(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        known = cls.model_fields
        return {key: one for key, one in settings.items() if one is not None or key not in known}


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Names = Annotated[
    tuple[Name, ...], BeforeValidator(_listed, json_schema_input_type=str | list[str])
]


def kind_alone(value: Any) -> Any:
    """For a section that can be written as its `kind`."""
    return {"kind": value} if isinstance(value, str) else value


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


def require_distinct(names: tuple[str, ...]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is listed twice. List it once")
