"""The author's bibliography, as CSL JSON."""

import json
from pathlib import Path
from typing import Any

from sccs_core.errors import SccsError
from sccs_core.report.render.programs import ProgramError, run_pandoc
from sccs_core.study.report_files import read_text

_READERS = {
    ".bib": "biblatex",
    ".bibtex": "bibtex",
    ".ris": "ris",
    ".json": "csljson",
    ".yaml": "markdown",
    ".yml": "markdown",
}


def read_bibliography(path: Path) -> list[dict[str, Any]]:
    """CSL JSON holds words alone, so no entry can bring an image or markup into the report."""
    if not (reader := _READERS.get(path.suffix.lower())):
        raise SccsError(
            f"{path} is not a bibliography. Give a file that ends in {', '.join(_READERS)}."
        )
    text = read_text(path) + "\n"
    if reader == "markdown":
        entries = text.strip().removeprefix("---").strip()
        key = "references:\n" if entries.startswith("- ") else ""
        text = f"---\n{key}{entries}\n...\n"
    try:
        return json.loads(run_pandoc("--sandbox", f"--from={reader}", "--to=csljson", text=text))
    except ProgramError as error:
        raise SccsError(
            f"{path} cannot be read. Mend it, or export it again. Pandoc said: "
            f"{' '.join(error.said.split())}"
        ) from None
