"""Small notebooks that are rendered without a workflow, and readers of what comes out."""

import shutil
import zipfile

import nbformat
import pypdf
import pytest

from sccs_core.reporting.rendering import render
from sccs_core.reporting.style import panel_grid, save_figure, styled

FORMATS = ("html", "pdf", "docx")
needs_quarto = pytest.mark.skipif(not shutil.which("quarto"), reason="Quarto is not on the PATH")
RENDERERS = ["pandoc", pytest.param("quarto", marks=needs_quarto)]


def draw(folder, name, label, height=2.5):
    with styled():
        figure, (axes,) = panel_grid([""], 1, share=False)
        figure.set_figheight(height)
        axes.plot([0, 1, 2], [1, 3, 2])
        axes.text(0, 2.5, label, size=5)
    save_figure(figure, folder / "figures" / f"{name}.svg")


def rendered(folder, sections, title="A report", renderer="pandoc", formats=FORMATS):
    """Render a notebook whose cells gave these sections. The reports are `report.*`."""
    cells = [
        nbformat.v4.new_code_cell(
            "show()", outputs=[nbformat.v4.new_output("display_data", {"text/markdown": text})]
        )
        for text in sections
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    notebook = folder / "report.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), notebook)
    outputs = [folder / f"report.{one}" for one in formats]
    return render(notebook, folder / "figures", title, renderer, *outputs)


def text_of(path):
    """All that a file says, with its markup and metadata."""
    if path.suffix == ".pdf":
        reader = pypdf.PdfReader(path)
        return " ".join([str(reader.metadata), *(page.extract_text() for page in reader.pages)])
    if path.suffix == ".docx":
        with zipfile.ZipFile(path) as parts:
            names = [name for name in parts.namelist() if not name.endswith(".png")]
            return " ".join(parts.read(name).decode() for name in names)
    return path.read_text("utf-8")
