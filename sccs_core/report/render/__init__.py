"""Render an executed notebook as HTML, PDF and Word files, by Quarto or by Pandoc and Typst."""

import html
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

from sccs_core.audit.storage import write_whole
from sccs_core.errors import SccsError
from sccs_core.report.markdown import printable
from sccs_core.report.render.document import write_document
from sccs_core.report.render.programs import run_pandoc, run_quarto
from sccs_core.resources import NOTEBOOKS
from sccs_core.study.schema import Study

DOCUMENT = "document.qmd"
WRITERS = {"html": "html", "pdf": "typst", "docx": "docx"}

# notebooks/_quarto.yml asks the same of Quarto.
_PANDOC_OPTIONS = {
    "html": (
        *("--template=template.html", "--css=report.css", "--embed-resources", "--mathml"),
        "--metadata=pagetitle:Report",
    ),
    "pdf": ("--template=template.typ",),
    "docx": ("--reference-doc=reference.docx",),
}


@dataclass(frozen=True)
class Rendered:
    """The versions of the tools that made the files, and the characters that no font has."""

    version: str
    libraries: dict[str, str] = field(default_factory=dict)
    system_fonts: tuple[str, ...] = ()
    missing_characters: str = ""


def render(
    notebook: Path,
    figures: Path,
    title: str,
    renderer: str,
    *outputs: Path,
    study: Study | None = None,
) -> Rendered:
    """Write the report to each output, in the format that its suffix names, or to none of them."""
    targets = {output.suffix.removeprefix("."): output for output in outputs}
    if unknown := set(targets) - set(WRITERS):
        raise SccsError(f"{targets[min(unknown)]}: a report's name ends in .html, .pdf or .docx.")
    write = partial(write_document, notebook, study)
    template = study.report.word_template if study else None
    return render_document(write, figures, title, renderer, targets, template)


def render_document(
    write: Callable[[Path], str],
    figures: Path,
    title: str,
    renderer: str,
    targets: dict[str, Path],
    word_template: Path | None,
) -> Rendered:
    """`write` gives the Markdown, and puts what that needs into the folder that it gets."""
    title = printable(" ".join(title.split()))
    with folder_of_templates() as folder:
        shutil.copytree(figures, folder / "figures")
        (folder / DOCUMENT).write_text(write(folder), "utf-8")
        drafts = {format: folder / f"finished.{format}" for format in targets}
        if list(targets) == ["html"]:
            rendered = Rendered(convert(renderer, folder, ["html"]))
        else:
            rendered = _render_paged(folder, title, renderer, drafts, word_template)
        if "html" in targets:
            _write_html(folder, title, drafts["html"])
        for format, draft in drafts.items():
            write_whole(targets[format], draft.read_bytes())
    return rendered


def render_page(markdown: str, title: str, output: Path) -> None:
    """Write Markdown without figures as an HTML file, in the style of the reports."""
    with folder_of_templates() as folder:
        (folder / DOCUMENT).write_text(markdown, "utf-8")
        _pandoc(folder, ["html"])
        _write_html(folder, title, output)


def _render_paged(
    folder: Path, title: str, renderer: str, targets: dict[str, Path], word_template: Path | None
) -> Rendered:
    """Write the PDF and Word files. Their libraries are slow to load, so they are loaded late."""
    from sccs_core.report.render.typesetting import Typesetter

    libraries = ["typst"]
    texts = [folder / DOCUMENT, *folder.glob("attached/*"), *folder.glob("bibliography.json")]
    typesetter = Typesetter(folder, "".join(path.read_text("utf-8") for path in texts))
    if "docx" in targets:
        from sccs_core.report.render import word

        libraries.append("python-docx")
        default = run_pandoc("--print-default-data-file=reference.docx")
        word.write_reference(default, word_template, folder / "reference.docx")
        typesetter.write_pictures("png")
    renderer_version = convert(renderer, folder, list(targets))
    if "pdf" in targets:
        targets["pdf"].write_bytes(typesetter.pdf(output_file(folder, "pdf"), title))
    if "docx" in targets:
        word.finish(output_file(folder, "docx"), title, targets["docx"])
    versions = {name: version(name) for name in libraries}
    return Rendered(
        renderer_version, versions, typesetter.system_fonts, typesetter.missing_characters
    )


@contextmanager
def folder_of_templates() -> Iterator[Path]:
    """Quarto writes beside its input, so renders that shared a folder would swap their figures."""
    with tempfile.TemporaryDirectory() as scratch:
        for path in NOTEBOOKS.iterdir():
            if path.is_file() and path.suffix not in (".py", ".qmd"):
                shutil.copyfile(path, Path(scratch, path.name))
        yield Path(scratch)


def _write_html(folder: Path, title: str, output: Path) -> None:
    page = output_file(folder, "html").read_text(encoding="utf-8")
    # Quarto would expand shortcodes in a title that it was given, so the title goes in last.
    named = f"<title>{html.escape(title)}</title>"
    page = re.sub(r"<title>.*?</title>", lambda _: named, page, count=1, flags=re.DOTALL)
    output.write_text(page, encoding="utf-8", newline="")


def convert(renderer: str, folder: Path, formats: Sequence[str]) -> str:
    """Write each format's `output_file` from the document, and give the renderer's version."""
    if renderer == "quarto":
        for format in formats:
            run_quarto("render", DOCUMENT, "--to", WRITERS[format], folder=folder)
        return run_quarto("--version").decode().strip()
    _pandoc(folder, formats)
    return run_pandoc("--version").split()[1].decode()


def output_file(folder: Path, format: str) -> Path:
    return (folder / DOCUMENT).with_suffix(".typ" if format == "pdf" else f".{format}")


def _pandoc(folder: Path, formats: Sequence[str]) -> None:
    for format in formats:
        command = [DOCUMENT, "--from=markdown-yaml_metadata_block", f"--to={WRITERS[format]}"]
        command += ["--lua-filter=structure.lua", f"--lua-filter={WRITERS[format]}.lua"]
        # The user's own templates and styles for Pandoc must not reach the report.
        command += ["--data-dir=.", "--wrap=none", "--fail-if-warnings", *_PANDOC_OPTIONS[format]]
        run_pandoc(*command, f"--output={output_file(folder, format).name}", folder=folder)
