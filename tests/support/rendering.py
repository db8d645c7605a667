"""Small notebooks that are rendered without a workflow, and readers of what comes out."""

import base64
import re
import zipfile

import docx
import lxml.html
import nbformat
import pypdf
import pytest

from sccs_core.report.figures.style import WIDTH, panel_grid, save_figure, styled
from sccs_core.report.render import render

FORMATS = ("html", "pdf", "docx")
needs_quarto = pytest.mark.quarto
RENDERERS = ["pandoc", pytest.param("quarto", marks=needs_quarto)]


def draw(folder, name, label, height=2.5):
    with styled():
        figure, (axes,) = panel_grid([""], 1, share=False)
        figure.set_size_inches(WIDTH, height)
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
    outputs = [folder / f"report.{suffix}" for suffix in formats]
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


def squeezed(text):
    """Without white space, where formats break their lines differently."""
    return "".join(text.split())


def body_text(path):
    """What a reader of the report sees, squeezed. Only a PDF's figures have text."""
    if path.suffix == ".pdf":
        pages = (page.extract_text() for page in pypdf.PdfReader(path).pages)
        return squeezed("".join(re.sub(r"Page \d+ of \d+\s*$", "", page) for page in pages))
    if path.suffix == ".docx":
        return squeezed("".join(docx.Document(path).element.xpath("//w:t/text()")))
    return squeezed(lxml.html.parse(path).find("body").text_content())


def pictures_of(path):
    """The figures in an HTML file as SVG, or those in a Word file as PNG."""
    if path.suffix == ".docx":
        return [part.blob for part in docx.Document(path).part.package.image_parts]
    sources = lxml.html.parse(path).xpath("//img/@src")
    return [base64.b64decode(source.partition(",")[2]) for source in sources]
