"""Runs Pandoc and Quarto."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from sccs_core.errors import SccsError

_CURES = {
    "Quarto": "To render without it, use --renderer pandoc, or renderer: pandoc in config.yaml",
    "Pandoc": "If what it says names no fault in the report, install pypandoc-binary again",
}
# The filters mark a fault of the report's text so.
_FAULT = re.compile(r"<<fault: (.*?)>>", re.DOTALL)


class ProgramError(SccsError):
    """Pandoc or Quarto gave up."""

    def __init__(self, program: str, said: str) -> None:
        super().__init__(f"{program} failed. {_CURES[program]}. It said:\n{said}")
        self.said = said


def run_pandoc(*arguments: str, folder: Path | None = None, text: str = "") -> bytes:
    import pypandoc

    # The library would prefer any newer Pandoc on the machine to the one that it ships.
    shipped = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    return _run("Pandoc", [shipped or pypandoc.get_pandoc_path(), *arguments], folder, text)


def run_quarto(*arguments: str, folder: Path | None = None) -> bytes:
    return _run("Quarto", [shutil.which("quarto") or "quarto", *arguments], folder)


def _run(program: str, command: list[str], folder: Path | None, text: str = "") -> bytes:
    # Pandoc reads BibTeX in the language of the machine.
    environment = os.environ | ({"LANG": "en_US.UTF-8"} if text else {})
    try:
        process = subprocess.run(
            command, cwd=folder, env=environment, input=text.encode(), capture_output=True
        )
    except OSError as error:
        cure = _CURES[program]
        raise SccsError(f"{program} cannot be started ({error.strerror}). {cure}.") from None
    if process.returncode:
        message = process.stderr.decode(errors="replace").strip()
        if fault := _FAULT.search(message):
            raise SccsError(f"The report cannot be rendered: {fault[1]}.")
        raise ProgramError(program, message[-2000:])
    return process.stdout
