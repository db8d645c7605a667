"""Render an executed notebook as HTML, PDF and Word files, by Quarto or by Pandoc and Typst."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.report.markdown import printable
from sccs_core.resources import NOTEBOOKS

NOTEBOOK = "notebook.ipynb"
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
_CURES = {
    "Quarto": "To render without it, use --renderer pandoc, or renderer: pandoc in config.yaml",
    "Pandoc": "If what it says names no fault in the report, install pypandoc-binary again",
}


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
    if unknown := set(targets) - set(WRITERS):
        raise SccsError(f"{targets[min(unknown)]}: a report's name ends in .html, .pdf or .docx.")
    title = printable(" ".join(title.split()))
    with _folder_of_templates() as folder:
        shutil.copyfile(notebook, folder / NOTEBOOK)
        shutil.copytree(figures, folder / "figures")
        if list(targets) == ["html"]:
            rendered = Rendered(convert(renderer, folder, ["html"]))
        else:
            rendered = _render_paged(folder, title, renderer, targets)
        if "html" in targets:
            _write_html(folder, title, targets["html"])
    return rendered


def render_page(markdown: str, title: str, output: Path) -> None:
    """Write Markdown without figures as an HTML file, in the style of the reports."""
    with _folder_of_templates() as folder:
        pandoc(folder, markdown, ["html"])
        _write_html(folder, title, output)


def _render_paged(folder: Path, title: str, renderer: str, targets: dict[str, Path]) -> Rendered:
    """Write the PDF and Word files. Their libraries are slow to load, so they are loaded late."""
    from sccs_core.report.render.typesetting import Typesetter

    libraries = ["typst"]
    typesetter = Typesetter(folder, notebook_markdown(folder))
    if "docx" in targets:
        from sccs_core.report.render import word

        libraries.append("python-docx")
        default = _run("Pandoc", [_pandoc_path(), "--print-default-data-file=reference.docx"])
        word.write_reference(default, folder / "reference.docx")
        typesetter.write_pngs()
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
def _folder_of_templates() -> Iterator[Path]:
    """Quarto writes beside its input, so renders that shared a folder would swap their figures."""
    with tempfile.TemporaryDirectory() as scratch:
        for path in NOTEBOOKS.iterdir():
            if path.is_file() and path.suffix != ".py":
                shutil.copyfile(path, Path(scratch, path.name))
        yield Path(scratch)


def _write_html(folder: Path, title: str, output: Path) -> None:
    page = output_file(folder, "html").read_text(encoding="utf-8")
    # Quarto would expand shortcodes in a title that it was given, so the title goes in last.
    named = f"<title>{html.escape(title)}</title>"
    page = re.sub(r"<title>.*?</title>", lambda _: named, page, count=1, flags=re.DOTALL)
    output.write_text(page, encoding="utf-8", newline="")


def convert(renderer: str, folder: Path, formats: Sequence[str]) -> str:
    """Write each format's `output_file` from the notebook, and give the renderer's version."""
    if renderer == "quarto":
        quarto = shutil.which("quarto") or "quarto"
        for format in formats:
            _run("Quarto", [quarto, "render", NOTEBOOK, "--to", WRITERS[format]], folder)
        return _run("Quarto", [quarto, "--version"]).decode().strip()
    pandoc(folder, notebook_markdown(folder), formats)
    return _run("Pandoc", [_pandoc_path(), "--version"]).split()[1].decode()


def output_file(folder: Path, format: str) -> Path:
    return (folder / NOTEBOOK).with_suffix(".typ" if format == "pdf" else f".{format}")


def pandoc(folder: Path, markdown: str, formats: Sequence[str]) -> None:
    (folder / "notebook.md").write_text(markdown, encoding="utf-8")
    for format in formats:
        command = [_pandoc_path(), "notebook.md", "--from=markdown", f"--to={WRITERS[format]}"]
        command += ["--lua-filter=structure.lua", f"--lua-filter={WRITERS[format]}.lua"]
        # The user's own templates and styles for Pandoc must not reach the report.
        command += ["--data-dir=.", "--wrap=none", "--fail-if-warnings", *_PANDOC_OPTIONS[format]]
        _run("Pandoc", [*command, f"--output={output_file(folder, format).name}"], folder)


def notebook_markdown(folder: Path) -> str:
    """Collect the Markdown outputs, which Pandoc's own reader of notebooks would drop."""
    parts = []
    for cell in json.loads((folder / NOTEBOOK).read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "markdown":
            parts.append(cell["source"])
        for output in cell.get("outputs", []):
            parts.append(output.get("data", {}).get("text/markdown", ""))
    return "\n\n".join("".join(lines) for lines in parts)


def _pandoc_path() -> str:
    import pypandoc

    # The library would prefer any newer Pandoc on the machine to the one that it ships.
    shipped = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    return shipped or pypandoc.get_pandoc_path()


def _run(program: str, command: list[str], folder: Path | None = None) -> bytes:
    cure = _CURES[program]
    try:
        process = subprocess.run(command, cwd=folder, capture_output=True)
    except OSError as error:
        raise SccsError(f"{program} cannot be started ({error.strerror}). {cure}.") from None
    if process.returncode:
        message = process.stderr.decode(errors="replace").strip()[-2000:]
        raise SccsError(f"{program} failed. {cure}. It said:\n{message}")
    return process.stdout
