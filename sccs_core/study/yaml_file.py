"""A study file's YAML as plain settings."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.study.base import FEWER_CUTS, MAX_CUTS
from sccs_core.text import evident_encoding

MAX_FILE_BYTES = 1 << 20
MAX_NESTING = 30
MAX_VALUES = 200_000

_QUOTE_EXPRESSIONS = (
    "Put the whole expression in quotes if it starts with a quote, holds a colon, or has a comma "
    "inside YAML's {}, like \"code in ('a', 'b')\" or '\"start date\" + 1'"
)
_QUOTED = re.compile("^(?:\u201c(.*)\u201d|\u2018(.*)\u2019)$")


class _TextLoader(yaml.SafeLoader):
    """Leaves every scalar but null as text, for the model to interpret.

    YAML's own guesses turn the window `on` into true and the code `010` into 8.
    """

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} stands twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_text(self, node: yaml.ScalarNode) -> str:
        # A word processor's quotes mean what plain ones do.
        quoted = None if node.style else _QUOTED.match(node.value)
        return str(quoted[1] or quoted[2] or "") if quoted else str(node.value)


_TextLoader.add_implicit_resolver(
    "tag:yaml.org,2002:null", re.compile(r"^(~|null|Null|NULL|)$"), ["~", "n", "N", ""]
)
_TextLoader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile("^<<$"), ["<"])
_TextLoader.add_constructor("tag:yaml.org,2002:str", _TextLoader.construct_text)


def read_settings(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        _check_size(text, path)
        settings = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = (
            "Remove the lines that start with ```, which came with the text when it was copied"
            if re.search(r"(?m)^```", text)
            else _QUOTE_EXPRESSIONS
            if _is_in_expression(error, text)
            else "Check the line's indentation (spaces, not tabs), and put text that holds a colon "
            "or starts with * in quotes"
        )
        raise SccsError(f"{path}{line}: this is not valid YAML: {error.problem}. {cure}.") from None
    except yaml.YAMLError:
        raise SccsError(f"{path}: this is not a text file. Save it as UTF-8.") from None
    if not isinstance(settings, dict):
        raise SccsError(f"{path}: this is not a study file. `sccs init` writes one to start from.")
    return settings


def _is_in_expression(error: yaml.MarkedYAMLError, text: str) -> bool:
    """Whether the faulty line is a `where`, or is or stands under a `derive`."""
    *earlier, line = text.split("\n")[: error.problem_mark.line + 1 if error.problem_mark else 1]
    outer = (above for above in earlier[::-1] if above.strip() and _indent(above) < _indent(line))
    return bool(re.search(r"\b(where|derive):", line)) or next(outer, "").strip() == "derive:"


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SccsError(
            f"{path}: cannot read the study file ({error.strerror}). Check its path."
        ) from None
    if len(raw) > MAX_FILE_BYTES:
        raise SccsError(
            f"{path}: a study file may have {MAX_FILE_BYTES >> 20} MiB. Check that this is not the "
            "data file, and keep long code lists in files of their own."
        )
    for encoding in (evident_encoding(raw) or "utf-8", "cp1252"):
        try:
            text = unicodedata.normalize("NFC", raw.decode(encoding))
        except UnicodeError:
            continue
        if encoding == "cp1252":
            message = f"{path} is not Unicode, and was read as Windows-1252. Save it as UTF-8."
            warnings.warn(message, SccsWarning, stacklevel=1)
        # Text pasted from a web page is often indented with no-break spaces.
        return text.replace("\u00a0", " ").rstrip("\x1a")
    raise SccsError(f"{path}: the file's encoding is not known. Save it as UTF-8.")


def _limit_cuts(events: Iterable[yaml.Event], path: Path) -> Iterator[yaml.Event]:
    """Stop at the first cut too many, since parsing the rest of such a list takes seconds."""
    is_after_key, cuts = False, None
    for event in events:
        if isinstance(event, yaml.ScalarEvent) and cuts is not None:
            cuts += 1
            if cuts > MAX_CUTS:
                raise SccsError(
                    f"{path}: there are more than {MAX_CUTS:,} cuts in one list, which is the "
                    f"limit. {FEWER_CUTS}."
                )
        else:
            cuts = 0 if is_after_key and isinstance(event, yaml.SequenceStartEvent) else None
        is_after_key = isinstance(event, yaml.ScalarEvent) and event.value == "cuts"
        yield event


def _check_size(text: str, path: Path) -> None:
    """Measure the document with its aliases expanded, without expanding them."""
    anchors: dict[str | None, tuple[int, int]] = {}
    open_nodes: list[tuple[str | None, int, int]] = []
    values = deepest = 0
    for event in _limit_cuts(yaml.parse(text, _TextLoader), path):
        values += 1
        if isinstance(event, yaml.CollectionStartEvent):
            anchors[event.anchor] = (MAX_VALUES, 0)  # an alias inside itself has no end
            open_nodes.append((event.anchor, values, deepest))
            deepest = len(open_nodes)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, deepest_before = open_nodes.pop()
            anchors[anchor] = (values - values_before, deepest - len(open_nodes))
            deepest = max(deepest, deepest_before)
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchors.get(event.anchor, (0, 0))
            values, deepest = values + size, max(deepest, len(open_nodes) + depth)
        if deepest > MAX_NESTING or values > MAX_VALUES:
            raise SccsError(
                f"{path}: a study file may nest {MAX_NESTING} levels deep and hold "
                f"{MAX_VALUES:,} values, aliases included. Simplify it."
            )
