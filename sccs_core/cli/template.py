"""`sccs template`."""

import os
from pathlib import Path

from sccs_core.cli.console import say
from sccs_core.errors import SccsError
from sccs_core.report.layouts import parts_of
from sccs_core.report.notebook.template import template
from sccs_core.study.plan import PRIMARY, load_plan


def write_template(study_file: Path, output: Path | None, results: Path) -> None:
    output = output or study_file.with_name(f"{study_file.stem}.qmd")
    if output.suffix.lower() != ".qmd":
        raise SccsError(f"{output}: the template is a Quarto document. End its name in .qmd.")
    parts = parts_of(load_plan(study_file)[PRIMARY])
    text = template(parts, _path_from(output.parent, results / study_file.stem))
    output.parent.mkdir(parents=True, exist_ok=True)
    try:
        with output.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except FileExistsError:
        raise SccsError(f"{output} exists. Remove it, or choose another --output.") from None
    say(f"Wrote {output}. To make it the report, add this to {study_file.name}:\n")
    say(f"report:\n  notebook: {_path_from(study_file.parent, output)}")


def _path_from(folder: Path, path: Path) -> str:
    path, folder = path.absolute(), folder.absolute()
    # Windows has no relative path to another drive.
    return Path(os.path.relpath(path, folder) if path.drive == folder.drive else path).as_posix()
