"""Render an executed notebook as HTML, PDF and Word files, by Quarto or by Pandoc and Typst."""

import html
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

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
    # The renderer works through the formats beside this process, which draws and sets the pages.
    with _in_turn() as submit:
        early: list[str] = [format for format in ("pdf", "html") if format in targets]
        converted = {format: submit(_convert, renderer, folder, format) for format in early[:1]}
        if "docx" in targets:
            from sccs_core.report.render import word

            libraries.append("python-docx")
            default = run_pandoc("--print-default-data-file=reference.docx")
            word.write_reference(default, word_template, folder / "reference.docx")
            typesetter.write_pictures("png")
            converted["docx"] = submit(_convert, renderer, folder, "docx")
        converted |= {format: submit(_convert, renderer, folder, format) for format in early[1:]}
        asked_version = submit(_version_of, renderer)
        for format, conversion in converted.items():
            conversion.result()
            if format == "pdf":
                targets["pdf"].write_bytes(typesetter.pdf(output_file(folder, "pdf"), title))
            elif format == "docx":
                word.finish(output_file(folder, "docx"), title, targets["docx"])
        renderer_version = asked_version.result()
    versions = {name: version(name) for name in libraries}
    return Rendered(
        renderer_version, versions, typesetter.system_fonts, typesetter.missing_characters
    )


@contextmanager
def _in_turn() -> Iterator[Callable[..., Future[Any]]]:
    """One thread, which takes its tasks in their order. After an error it begins no more."""
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit
    finally:
        thread.shutdown(cancel_futures=True)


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
    for format in formats:
        _convert(renderer, folder, format)
    return _version_of(renderer)


def _convert(renderer: str, folder: Path, format: str) -> None:
    if renderer == "quarto":
        run_quarto("render", DOCUMENT, "--to", WRITERS[format], folder=folder)
    else:
        _pandoc(folder, [format])


def _version_of(renderer: str) -> str:
    if renderer == "quarto":
        return run_quarto("--version").decode().strip()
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
