"""Quarto and Pandoc, which turn a notebook into HTML, Typst markup and a Word file."""

import json
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from sccs_core.errors import SccsError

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


def convert(renderer: str, folder: Path, formats: Sequence[str]) -> str:
    """Write each format's `output_file` from the notebook, and give the renderer's version."""
    if renderer == "quarto":
        quarto = shutil.which("quarto") or "quarto"
        for format in formats:
            _run("Quarto", [quarto, "render", NOTEBOOK, "--to", WRITERS[format]], folder)
        return _run("Quarto", [quarto, "--version"]).decode().strip()
    pandoc(folder, notebook_markdown(folder / NOTEBOOK), formats)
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


def default_reference() -> bytes:
    """The Word file with every style that Pandoc uses."""
    return _run("Pandoc", [_pandoc_path(), "--print-default-data-file=reference.docx"])


def notebook_markdown(notebook: Path) -> str:
    """Collect the Markdown outputs, which Pandoc's own reader of notebooks would drop."""
    parts = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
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
