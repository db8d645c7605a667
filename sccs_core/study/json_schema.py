"""The JSON schema of the study file, for editors and for the reference page."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from sccs_core.study.base import Section
from sccs_core.study.schema import Study


def json_schema() -> str:
    return json.dumps(Study.model_json_schema(schema_generator=_Described), indent=2) + "\n"


class _Described(GenerateJsonSchema):
    """With each key's docstring. Pydantic can read them too, but then does so in every job."""

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        result = super().model_schema(schema)
        for key, text in _docstrings(schema["cls"]):
            if key in result.get("properties", {}):
                result["properties"][key]["description"] = text
        return result


def _docstrings(model: type) -> Iterator[tuple[str, str]]:
    for section in reversed([base for base in model.__mro__ if issubclass(base, Section)]):
        (definition,) = ast.parse(inspect.getsource(section)).body
        assert isinstance(definition, ast.ClassDef)
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                    yield key, inspect.cleandoc(text)
