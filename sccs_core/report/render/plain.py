"""A document as plain Markdown, for a code host or an editor."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from sccs_core.audit.storage import write_whole
from sccs_core.report.render import DOCUMENT, folder_of_templates
from sccs_core.report.render.programs import run_pandoc


def render_markdown(write: Callable[[Path], str], figures: Path, output: Path) -> None:
    """Its images go into a folder beside it, which is named after it."""
    images = output.with_name(f"{output.stem}-figures")
    with folder_of_templates() as folder:
        shutil.copytree(figures, folder / "figures")
        (folder / DOCUMENT).write_text(write(folder), "utf-8")
        command = [DOCUMENT, "--from=markdown-yaml_metadata_block", "--to=gfm-raw_html"]
        command += ["--lua-filter=structure.lua", "--lua-filter=plain.lua"]
        text = run_pandoc(*command, "--data-dir=.", "--wrap=none", folder=folder).decode()

        def moved(image: re.Match[str]) -> str:
            images.mkdir(exist_ok=True)
            shutil.copyfile(folder / "figures" / image[1], images / image[1])
            return f"]({quote(images.name)}/{image[1]})"

        text = re.sub(r"(?<!\\)\]\(figures/(\w[\w.-]*)\)", moved, text)
    write_whole(output, text.encode())
