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
    """Make each format's `product` from the folder's notebook, and give the renderer's version."""
    if renderer == "quarto":
        quarto = shutil.which("quarto") or "quarto"
        for one in formats:
            _run("Quarto", [quarto, "render", NOTEBOOK, "--to", WRITERS[one]], folder)
        return _run("Quarto", [quarto, "--version"]).decode().strip()
    pandoc(folder, flattened(folder / NOTEBOOK), formats)
    return _run("Pandoc", [_pandoc_path(), "--version"]).split()[1].decode()


def product(folder: Path, format: str) -> Path:
    return (folder / NOTEBOOK).with_suffix(".typ" if format == "pdf" else f".{format}")


def pandoc(folder: Path, markdown: str, formats: Sequence[str]) -> None:
    (folder / "notebook.md").write_text(markdown, encoding="utf-8")
    for one in formats:
        command = [_pandoc_path(), "notebook.md", "--from=markdown", f"--to={WRITERS[one]}"]
        command += ["--lua-filter=structure.lua", f"--lua-filter={WRITERS[one]}.lua"]
        # The user's own templates and styles for Pandoc must not reach the report.
        command += ["--data-dir=.", "--wrap=none", "--fail-if-warnings", *_PANDOC_OPTIONS[one]]
        _run("Pandoc", [*command, f"--output={product(folder, one).name}"], folder)


def default_reference() -> bytes:
    """The Word file with every style that Pandoc uses."""
    return _run("Pandoc", [_pandoc_path(), "--print-default-data-file=reference.docx"])


def flattened(notebook: Path) -> str:
    """Pandoc's own reader of notebooks drops Markdown outputs."""
    parts = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "markdown":
            parts.append(cell["source"])
        parts += [one.get("data", {}).get("text/markdown", "") for one in cell.get("outputs", [])]
    return "\n\n".join("".join(lines) for lines in parts)


def _pandoc_path() -> str:
    import pypandoc

    # The library would prefer any newer Pandoc on the machine to the one that it ships.
    shipped = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    return shipped or pypandoc.get_pandoc_path()


def _run(program: str, command: list[str], folder: Path | None = None) -> bytes:
    cure = _CURES[program]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True)
    except OSError as error:
        raise SccsError(f"{program} cannot be started ({error.strerror}). {cure}.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-2000:]
        raise SccsError(f"{program} failed. {cure}. It said:\n{said}")
    return done.stdout
