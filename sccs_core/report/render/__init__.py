"""Render an executed notebook as HTML, PDF and Word files, by Quarto or by Pandoc and Typst."""

import html
import re
import shutil
import tempfile
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.report.markdown import printable
from sccs_core.report.render import engines
from sccs_core.resources import NOTEBOOKS


@dataclass(frozen=True)
class Rendered:
    """The versions of the tools that made the files, and the characters that no font has."""

    version: str
    libraries: dict[str, str] = field(default_factory=dict)
    system_fonts: tuple[str, ...] = ()
    missing_characters: str = ""


def render(notebook: Path, figures: Path, title: str, renderer: str, *outputs: Path) -> Rendered:
    """Write the report to each output, in the format that its suffix names."""
    targets = {output.suffix.removeprefix("."): output for output in outputs}
    if unknown := set(targets) - set(engines.WRITERS):
        raise SccsError(f"{targets[min(unknown)]}: a report's name ends in .html, .pdf or .docx.")
    title = printable(" ".join(title.split()))
    # Quarto writes beside its input, so renders that shared a folder would swap their figures.
    with tempfile.TemporaryDirectory() as scratch:
        folder = copy_templates(Path(scratch))
        shutil.copyfile(notebook, folder / engines.NOTEBOOK)
        shutil.copytree(figures, folder / "figures")
        if list(targets) == ["html"]:
            rendered = Rendered(engines.convert(renderer, folder, ["html"]))
        else:
            rendered = _render_paged(folder, title, renderer, targets)
        if "html" in targets:
            _write_html(folder, title, targets["html"])
    return rendered


def render_page(markdown: str, title: str, output: Path) -> None:
    """Write Markdown without figures as an HTML file, in the style of the reports."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = copy_templates(Path(scratch))
        engines.pandoc(folder, markdown, ["html"])
        _write_html(folder, title, output)


def _render_paged(folder: Path, title: str, renderer: str, targets: dict[str, Path]) -> Rendered:
    """Write the PDF and Word files. Their libraries are slow to load, so they are loaded late."""
    from sccs_core.report.render.typesetting import Typesetter

    libraries = ["typst"]
    typesetter = Typesetter(folder, engines.notebook_markdown(folder / engines.NOTEBOOK))
    if "docx" in targets:
        from sccs_core.report.render import word, word_styles

        libraries.append("python-docx")
        word_styles.write_reference(engines.default_reference(), folder / "reference.docx")
        typesetter.write_pngs()
    renderer_version = engines.convert(renderer, folder, list(targets))
    if "pdf" in targets:
        targets["pdf"].write_bytes(typesetter.pdf(engines.output_file(folder, "pdf"), title))
    if "docx" in targets:
        word.finish(engines.output_file(folder, "docx"), title, targets["docx"])
    fonts = typesetter.fonts
    versions = {name: version(name) for name in libraries}
    return Rendered(renderer_version, versions, fonts.system, fonts.missing)


def copy_templates(folder: Path) -> Path:
    for path in NOTEBOOKS.iterdir():
        if path.is_file() and path.suffix != ".py":
            shutil.copyfile(path, folder / path.name)
    return folder


def _write_html(folder: Path, title: str, output: Path) -> None:
    page = engines.output_file(folder, "html").read_text(encoding="utf-8")
    # Quarto would expand shortcodes in a title that it was given, so the title goes in last.
    named = f"<title>{html.escape(title)}</title>"
    page = re.sub(r"<title>.*?</title>", lambda _: named, page, count=1, flags=re.DOTALL)
    output.write_text(page, encoding="utf-8", newline="")
