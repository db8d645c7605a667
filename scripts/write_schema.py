"""Write `config/study.schema.json` and `docs/reference/keys.md` from the study file's model."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sccs_core.study.schema import json_schema

ROOT = Path(__file__).parents[1]
Schema = dict[str, Any]

_HEAD = """# Keys of the study file

This page lists every key that a study file can have, with its default and its range.
[The study file](study-file.md) explains the format. `NAME` is a name of your choice, `[]` is an
entry of a list, and a semicolon separates the forms that a value can take.

`python scripts/write_schema.py` writes this page and `config/study.schema.json` from the code.
"""
_WORDS = {"string": "text", "integer": "whole number", "boolean": "`true`, `false`"}
_BOUND_WORDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


def reference(schema: Schema) -> str:
    """A table for each section, under the first place at which it can stand."""
    places, parts = {"": "The top level"}, [_HEAD]
    waiting = [("", schema)]
    for place, section in waiting:
        rows = []
        for key, field in section["properties"].items():
            path = f"{place}.{key}".lstrip(".")
            for name, suffix in _sections(field):
                if name not in places and "properties" in schema["$defs"][name]:
                    places[name] = path + suffix
                    waiting.append((path + suffix, schema["$defs"][name]))
            default = "required" if key in section.get("required", ()) else _default(field)
            described = [field, *(schema["$defs"][name] for name, _ in _sections(field))]
            texts = filter(None, (part.get("description") for part in described))
            meaning = " ".join(next(texts, "").split())
            rows.append(f"| `{key}` | {_kind(field, schema, places)} | {default} | {meaning} |")
        parts += [
            f"## {f'`{place}`' if place else 'The top level'}\n",
            " ".join(section.get("description", "").split()) + "\n",
            "\n".join(["| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows, ""]),
        ]
    return "\n".join(parts)


def _sections(field: Schema, suffix: str = "") -> Iterator[tuple[str, str]]:
    if "$ref" in field:
        yield field["$ref"].rpartition("/")[2], suffix
    for option in field.get("anyOf", ()):
        yield from _sections(option, suffix)
    for key, mark in (("additionalProperties", ".NAME"), ("items", "[]")):
        if isinstance(field.get(key), dict):
            yield from _sections(field[key], suffix + mark)


def _kind(field: Schema, schema: Schema, places: dict[str, str]) -> str:
    def of(inner: object) -> str:
        return _kind(inner, schema, places) if isinstance(inner, dict) else "any"

    if name := field.get("$ref", "").rpartition("/")[2]:
        if name not in places:
            return of(schema["$defs"][name])
        anchor = "".join(char for char in places[name].lower() if char.isalnum() or char == "_")
        return f"[keys](#{anchor})"
    if "anyOf" in field:
        options = (of(option) for option in field["anyOf"] if option.get("type") != "null")
        return "; ".join(dict.fromkeys(options))
    if values := [field["const"]] if "const" in field else field.get("enum"):
        return ", ".join(f"`{value}`" for value in values)
    if field.get("type") == "array":
        return "pair" if "prefixItems" in field else f"list of ({of(field.get('items'))})"
    if "properties" in field:
        return f"`{{{', '.join(field['properties'])}}}`"
    if field.get("type") == "object":
        return f"by name ({of(field.get('additionalProperties'))})"
    formats = {"path": "path", "date": "date"}
    kind = field.get("type", "any")
    return formats.get(field.get("format", "")) or _WORDS.get(kind, kind) + _bounds(field)


def _bounds(field: Schema) -> str:
    if "exclusiveMinimum" in field:
        field = {key: value for key, value in field.items() if key != "minimum"}
    bounds = [
        f"{words} {field[key]:{',' if abs(field[key]) >= 10_000 else ''}}".removesuffix(".0")
        for key, words in _BOUND_WORDS.items()
        if key in field
    ]
    return f", {' and '.join(bounds)}" if bounds else ""


def _default(field: Schema) -> str:
    value = field.get("default")
    if value is None or value == [] or isinstance(value, dict):
        return ""
    return "`" + json.dumps(value).replace('"', "") + "`"


if __name__ == "__main__":
    text = json_schema()
    (ROOT / "config" / "study.schema.json").write_text(text, "utf-8")
    (ROOT / "docs/reference/keys.md").write_text(reference(json.loads(text)), "utf-8")
