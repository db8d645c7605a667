"""What users can rely on. `surface.txt` may gain lines, and never lose one."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import click
from support import ROOT

import sccs_core
from sccs_core import compat
from sccs_core.cli import main
from sccs_core.pipeline.project import Config
from sccs_core.report.layouts import every_part
from sccs_core.results.tables import TABLES, written_tables
from sccs_core.study.schema import json_schema


def with_arguments(path, value):
    yield path
    if inspect.isroutine(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values()):
            yield f"{path} {place}: {parameter.replace(annotation=parameter.empty)}"


def exported():
    for module in (sccs_core, compat):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from with_arguments(path, value)
            if inspect.isclass(value) and not issubclass(value, Exception):
                members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
                for member in members - {
                    attribute for attribute in members if attribute.startswith("_")
                }:
                    yield from with_arguments(f"{path}.{member}", getattr(value, member, None))


def commands():
    for name, command in main.commands.items():
        yield f"sccs {name}"
        options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
        yield from (f"sccs {name} {flag}" for option in options for flag in option.opts)


def keys(field, definitions, path):
    # A look-up table can have look-up tables, so their keys are listed in one place alone.
    is_repeated = path.endswith(".join") and path != "study.data.join"
    if (name := field.get("$ref")) and not is_repeated:
        yield from keys(definitions[name.rpartition("/")[2]], definitions, path)
    for value in field.get("enum", ()):
        yield f"{path}: {value}"
    for key, inner in field.get("properties", {}).items():
        yield f"{path}.{key}" + (f" = {json.dumps(inner['default'])}" if plain(inner) else "")
        yield from keys(inner, definitions, f"{path}.{key}")
    for inner in (*field.get("anyOf", ()), field.get("items"), field.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from keys(inner, definitions, path)


def plain(field):
    """A lock leaves out what is at its default, so a default is part of the promise."""
    return field.get("default") not in (None, []) and not isinstance(field["default"], dict)


def surface():
    schema = json.loads(json_schema())
    yield from exported()
    yield from commands()
    yield from keys(schema, schema["$defs"], "study")
    yield from (f"config.{key}" for key in Config.model_fields)
    yield from (f"report part {part.name}" for part in every_part())
    for name in written_tables():
        yield from (f"tables/{name}.csv {column}" for column in TABLES[name].columns)


def test_the_public_surface_is_the_one_that_is_promised():
    promised = set(Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines())
    current = set(surface())
    assert sorted(promised - current) == [], "a promise is broken"
    assert sorted(current - promised) == [], "add these to surface.txt, if users need them for good"


def test_the_help_imports_no_large_library():
    script = (
        "import sys; from sccs_core.cli import main; main(['--help'], standalone_mode=False); "
        "sys.exit(bool({'pandas', 'scipy', 'numpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
