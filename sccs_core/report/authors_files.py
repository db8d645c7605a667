"""Finds the faults in the keys under `report` and in their files, before anything is fitted."""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.report.layouts import part_named, parts_of
from sccs_core.report.notebook.source import INLINE_CODE, Cell, Notebook
from sccs_core.report.outline import pieces_of
from sccs_core.report.parts import TITLE, as_name, find
from sccs_core.report.render.bibliography import read_bibliography
from sccs_core.report.render.document import section_text
from sccs_core.report.render.programs import run_pandoc
from sccs_core.study.report_files import IMAGE_ENDINGS, images_of, named_files
from sccs_core.study.schema import Study
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

_CROSS_REFERENCE = re.compile(r"(?i)(fig|tbl|sec|eq)-")
_CELL_OPTIONS = {"tags", "label", "echo", "eval", "include", "output", "warning", "message"}
_CELL_OPTIONS |= {"fig-cap", "fig-alt", "tbl-cap"}
_FRONT_MATTER = {"title", "subtitle", "author", "date", "execute", "jupyter", "jupytext"}
_SIGNATURES = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


def check_report(study: Study) -> None:
    """No code of the notebook is run."""
    if problems := _Check(study).problems():
        raise SccsError("\n".join(problems))


class _Check:
    def __init__(self, study: Study) -> None:
        self._report, self._parts = study.report, parts_of(study)
        self._problems: list[str] = []
        self._works: set[str] | None = set()
        """The keys that can be cited, or None if the bibliography has a fault."""
        self._headings: set[str] = set()

    @contextmanager
    def _under(self, key: str) -> Iterator[None]:
        try:
            yield
        except SccsError as error:
            self._problems.append(f"report.{key}: {error}")

    def problems(self) -> list[str]:
        report = self._report
        for words in report.omit:
            with self._under("omit"):
                if (part := part_named(words, self._parts)) and part.name == TITLE:
                    raise SccsError(
                        "the title cannot be left out, since it carries the warnings about the "
                        "data. Remove it from the list."
                    )
        if report.bibliography:
            self._works = None
            with self._under("bibliography"):
                works = read_bibliography(_existing(report.bibliography))
                self._works = {work["id"] for work in works}
        if report.logo:
            with self._under("logo"):
                _check_image(_existing(report.logo))
        if report.word_template:
            from sccs_core.report.render.word_template import open_template

            with self._under("word_template"):
                open_template(_existing(report.word_template))
        if report.notebook:
            with self._under("notebook"):
                self._check_notebook(_existing(report.notebook))
        keys = [key for key in named_files(report) if key.startswith("sections")]
        for key, section in zip(keys, report.sections, strict=True):
            with self._under(key.replace(".file", ".after")):
                self._check_place(section.after)
            self._headings.add(as_name(section.title))
            with self._under(key):
                _existing(section.file)
                if not (text := section_text(section)).strip():
                    raise SccsError(f"{section.file} is empty. Write the section, or remove it.")
                if re.search(r"(?m)^ *```+ *\{(python|r)\b", text):
                    raise SccsError(
                        f"{section.file} has a cell of code, and a section runs none. Put it in a "
                        "notebook, which `sccs template` starts."
                    )
                self._check_prose(key, text, section.file)
        return self._problems

    def _check_place(self, words: str) -> None:
        if as_name(words) not in self._headings and not find(self._parts, words):
            part_named(words, self._parts)
            names = ", ".join(part.name for part in self._parts)
            raise SccsError(f"this study's report has no part {words!r}. Choose from {names}.")

    def _check_notebook(self, path: Path) -> None:
        notebook = Notebook.read(path)
        if not notebook.cells:
            raise SccsError(f"{path} is empty. `sccs template` writes a notebook to start from.")
        ignored = set(map(str, notebook.front_matter)) - _FRONT_MATTER
        prose = []
        for cell in notebook.cells:
            if cell.is_code:
                ignored |= set(map(str, cell.options)) - _CELL_OPTIONS
                prose += [str(cell.options.get(key, "")) for key in ("fig-cap", "tbl-cap")]
                with self._under("notebook"):
                    self._check_code(cell)
                continue
            prose.append(INLINE_CODE.sub("0", cell.source))
            for piece in pieces_of(cell.source, cell.origin):
                self._headings |= {*map(as_name, (piece.text, piece.anchor) * bool(piece.level))}
        self._check_prose("notebook", "\n\n".join(prose), path)
        if ignored:
            warnings.warn(
                f"{path.name}: these options have no effect on the report: "
                f"{listed(sorted(ignored))}. Its formats, bibliography and look are set under "
                "`report` in the study file.",
                SccsWarning,
                stacklevel=1,
            )

    def _check_code(self, cell: Cell) -> None:
        label = str(cell.options.get("label", ""))
        if _CROSS_REFERENCE.match(label) and not re.fullmatch(r"[\w-]+", label):
            raise SccsError(f"{cell.origin}: write the label {label!r} in letters, digits and -.")
        if not cell.options.get("eval", True):
            return
        from IPython.core.inputtransformer2 import TransformerManager

        try:
            tree = ast.parse(TransformerManager().transform_cell(cell.source))  # type: ignore[no-untyped-call]
        except SyntaxError:
            # The run reports it, with every other fault of the code.
            return
        for node in ast.walk(tree):
            match node:
                case ast.Call(
                    ast.Attribute(ast.Name("report"), "show"), [ast.Constant(str(words))]
                ):
                    try:
                        part_named(words, self._parts)
                    except SccsError as error:
                        raise SccsError(f"{cell.origin}: {error}") from None

    def _check_prose(self, key: str, text: str, path: Path) -> None:
        reader = "--from=markdown-raw_html-raw_tex-yaml_metadata_block"
        nodes = list(_nodes(json.loads(run_pandoc("--sandbox", reader, "--to=json", text=text))))
        images = images_of(path)
        for image in dict.fromkeys(images.values()):
            with self._under(key):
                _check_image(image)
        known = {address.replace(" ", "%20") for address in images}
        for address in dict.fromkeys(n["c"][2][0] for n in nodes if n.get("t") == "Image"):
            if address not in known and not address.startswith("attachment:"):
                self._problems.append(
                    f"report.{key}: {path.name} shows the image {address}, which is no PNG, JPEG "
                    "or SVG file within its own folder. Put it there, and write ![caption](name)."
                )
        for cited in dict.fromkeys(node["citationId"] for node in nodes if "citationId" in node):
            if self._works is None or cited in self._works or _CROSS_REFERENCE.match(cited):
                continue
            if bibliography := self._report.bibliography:
                cure = f"which {bibliography.name} lacks. Add it. {suggestion(cited, self._works)}"
            else:
                cure = "and there is no report.bibliography. Name one, or write \\@ for a plain @."
            self._problems.append(f"report.{key}: {path.name} cites @{cited}, {cure}".strip())


def _nodes(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from _nodes(inner)


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise SccsError(
            f"there is no file {path}. Correct its path, which starts at the study file."
        )
    return path


def _check_image(path: Path) -> None:
    ending = path.suffix.lower()
    if ending not in IMAGE_ENDINGS:
        raise SccsError(f"{path} is not a PNG, JPEG or SVG file. Save it as one.")
    if ending == ".svg":
        return _check_drawing(path)
    from PIL import Image

    try:
        with Image.open(path, formats=[_SIGNATURES[ending]]) as image:
            image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise SccsError(
            f"{path} cannot be read as a {_SIGNATURES[ending]} image. Save it as one again."
        ) from None


def _check_drawing(path: Path) -> None:
    try:
        text = path.read_text("utf-8-sig")
        # An entity can name a file, or grow without end.
        root = ElementTree.fromstring("" if "<!ENTITY" in text else text)
    except (OSError, ValueError, ElementTree.ParseError):
        root = ElementTree.Element("")
    if root.tag != "{http://www.w3.org/2000/svg}svg":
        raise SccsError(f"{path} cannot be read as a plain SVG image. Save it again, or as PNG.")
    inside = re.compile(r"#|data:image/(png|jpeg|gif)[;,]")
    addresses = re.findall(r"url\(\s*['\"]?(?!data:)([^)]*)", text) + [
        value
        for element in root.iter()
        for name, value in element.attrib.items()
        if name.endswith("href") and not element.tag.endswith("}a")
    ]
    is_active = re.search(r"<(\w+:)?script\b|@import|<\?xml-stylesheet|\son[a-z]+\s*=", text)
    if is_active or not all(map(inside.match, addresses)):
        raise SccsError(
            f"{path} holds a script, or draws on another file. A report has to stand alone, so "
            "save the image as PNG."
        )
