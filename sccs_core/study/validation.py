"""Validate settings, and describe each mistake in the study file's own terms."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sccs_core.errors import SccsError

_Model = TypeVar("_Model", bound=BaseModel)

_MAPPING = "must be a set of keys, like {key: value}"
_PLAIN_WORDS = {
    "missing": "is missing. Add it",
    "model_type": _MAPPING,
    "dict_type": _MAPPING,
    "tuple_type": "must be a list, like [a, b]",
    "string_type": "must be text. If it holds a colon or brackets, put it in quotes",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a plain number",
    "bool_parsing": "must be true or false",
    "path_type": "must be a file's path",
}


def validate(
    model: type[_Model], settings: Mapping[str, Any], source: str, folder: Path = Path()
) -> _Model:
    """`source` names the settings in messages, and files are looked up from `folder`."""
    try:
        return model.model_validate(settings, context=folder)
    except ValidationError as error:
        details = error.errors()
        lines = [
            f"  - {_describe(detail, model)}."
            for detail in details
            if not _follows_from_another(detail, details)
        ]
        raise SccsError("\n".join([f"{source}:", *lines])) from None


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name as a question, however far it is."""
    by_lower = {str(option).lower(): option for option in valid}
    nearest = get_close_matches(name.lower(), by_lower, n=1, cutoff=0)
    return f"Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def _follows_from_another(detail: ErrorDetails, details: list[ErrorDetails]) -> bool:
    """A list is reported as too short when its items were refused."""
    depth = len(detail["loc"])
    return detail["type"] == "too_short" and any(
        len(other["loc"]) > depth and other["loc"][:depth] == detail["loc"] for other in details
    )


def _describe(detail: ErrorDetails, model: type[BaseModel]) -> str:
    location = detail["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    key = key.lstrip(".")
    if detail["type"] == "extra_forbidden":
        valid = _keys_at(model, location[:-1])
        hint = _other_place(str(location[-1]), valid) or suggestion(str(location[-1]), valid)
        return f"{key} is not a known key. {hint} The keys here: {', '.join(valid)}"
    if detail["type"] in _PLAIN_WORDS:
        return f"{key} {_PLAIN_WORDS[detail['type']]}"
    message = detail["msg"].removeprefix("Value error, ").replace(" after validation", "")
    if detail["type"] in ("literal_error", "enum"):
        message = f"{detail['input']!r} is not known. {message.replace('Input should be', 'Use')}"
    message = message.replace("Input should", "it should").replace("Dictionary", "it")
    return f"{key}: {message}" if key else message


def _other_place(key: str, valid: list[str]) -> str:
    """For a table's step in the wrong place or under SQL's name, the nearest key would mislead."""
    if key in ("join", "derive", "where"):
        return "It belongs to a table, so move it beside that table's file."
    return "Did you mean 'by'?" if key in ("on", "using") and "by" in valid else ""


def _keys_at(section: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    parts = iter(location)
    for part in parts:
        section, depth = next(_sections_in(section.model_fields[str(part)].annotation))
        for _ in range(depth):
            next(parts, None)
    return [field.alias or name for name, field in section.model_fields.items()]


def _sections_in(annotation: Any, depth: int = 0) -> Iterator[tuple[type[BaseModel], int]]:
    """The sections inside a type, with the number of names or indices that lead to each."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, depth
    step = getattr(annotation, "__origin__", None) in (dict, tuple, list)
    for argument in get_args(annotation):
        yield from _sections_in(argument, depth + step)
