"""An executed notebook into one HTML file, by Quarto or by Pandoc."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.resources import NOTEBOOKS

_NAME = "report"


def render(notebook: Path, figures: Path, title: str, renderer: str, output: Path) -> str:
    """Write the report, and give the renderer's version."""
    # Quarto writes beside its input, so renders that shared a folder would swap their figures.
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copyfile(notebook, folder / f"{_NAME}.ipynb")
        shutil.copytree(figures, folder / "figures")
        for name in ("_quarto.yml", "report.css", "pandoc.html", "pandoc.lua"):
            shutil.copyfile(NOTEBOOKS / name, folder / name)
        version = _quarto(folder) if renderer == "quarto" else _pandoc(folder)
        page = (folder / f"{_NAME}.html").read_text(encoding="utf-8")
    # Quarto would expand shortcodes in a title that it was given, so the title goes in last.
    named = f"<title>{html.escape(title)}</title>"
    page = re.sub(r"<title>.*?</title>", lambda _: named, page, count=1, flags=re.DOTALL)
    output.write_text(page, encoding="utf-8", newline="")
    return version


def _quarto(folder: Path) -> str:
    quarto = shutil.which("quarto") or "quarto"
    cure = "To render without it, use --renderer pandoc, or renderer: pandoc in config.yaml"
    _run([quarto, "render", f"{_NAME}.ipynb", "--to", "html"], folder, "Quarto", cure)
    return _run([quarto, "--version"], folder, "Quarto", cure).strip()


def _pandoc(folder: Path) -> str:
    import pypandoc

    (folder / f"{_NAME}.md").write_text(_flattened(folder / f"{_NAME}.ipynb"), encoding="utf-8")
    # The library would prefer any newer Pandoc on the machine to the one that it ships.
    shipped = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    pandoc, cure = shipped or pypandoc.get_pandoc_path(), "Install pypandoc-binary again"
    options = ["--from=markdown", "--to=html5", "--embed-resources", "--wrap=none", "--mathml"]
    options += ["--template=pandoc.html", "--css=report.css", "--lua-filter=pandoc.lua"]
    options += ["--metadata=pagetitle:Report", "--fail-if-warnings", f"--output={_NAME}.html"]
    _run([pandoc, f"{_NAME}.md", *options], folder, "Pandoc", cure)
    return _run([pandoc, "--version"], folder, "Pandoc", cure).split()[1]


def _flattened(notebook: Path) -> str:
    """Pandoc's own reader of notebooks drops Markdown outputs."""
    parts = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "markdown":
            parts.append(cell["source"])
        parts += [one.get("data", {}).get("text/markdown", "") for one in cell.get("outputs", [])]
    return "\n\n".join("".join(lines) for lines in parts)


def _run(command: list[str], folder: Path, program: str, cure: str) -> str:
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise SccsError(f"{program} cannot be started ({error.strerror}). {cure}.") from None
    if done.returncode:
        raise SccsError(f"{program} failed. {cure}. It said:\n{done.stderr.strip()[-2000:]}")
    return done.stdout
