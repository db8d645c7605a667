"""The author's files from which a report is made. None of them can change an estimate."""

import json
import re
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

from sccs_core.errors import SccsError
from sccs_core.study.sections.report import Report
from sccs_core.text import evident_encoding

FOLDER = "report"
"""Where a bundle keeps them, beside its study file."""
KEYS = ("notebook", "logo", "bibliography", "word_template")
IMAGE_ENDINGS = (".png", ".jpg", ".jpeg", ".svg")
IMAGE = re.compile(r"(?<=\]\()(?:<([^<>\n]+)>|([^()<>\"\n]+?))(?=(?:\s+\"[^\"\n]*\")?\))")
"""The address in `![caption](address)`, or in a link."""
_IMAGE_START = re.compile(r"!\[(?:[^\[\]]|\[[^\[\]]*\](?:\([^()]*\))?)*\]\(")


def named_files(report: Report) -> dict[str, Path]:
    """The files that the study file names, by their key under `report`."""
    files = {key: path for key in KEYS if (path := getattr(report, key))}
    sections = enumerate(report.sections, 1)
    return files | {f"sections[{number}].file": section.file for number, section in sections}


def report_files(report: Report) -> dict[str, Path]:
    """The named files and the images that they show, by their path in a bundle."""
    files: dict[str, Path] = {}
    for key, path in named_files(report).items():
        if path in files.values():
            continue
        folder = FOLDER + "/" + re.sub(r"s\[(\d+)\]\.file", r"-\1", key)
        files[f"{folder}/{path.name}"] = path
        if key == "notebook" or key not in KEYS:
            for image in images_of(path).values():
                files[f"{folder}/{image.relative_to(path.parent).as_posix()}"] = image
    return files


def images_of(document: Path) -> dict[str, Path]:
    """By their address, the images that a document shows from its own folder or one within it."""
    try:
        text = read_text(document)
        if document.suffix.lower() == ".ipynb":
            text = "\n\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    except (ValueError, LookupError, TypeError):
        # It is for the check of the report's files to say what is wrong.
        return {}
    images, folder = {}, document.parent
    for start in _IMAGE_START.finditer(text):
        if match := IMAGE.match(text, start.end()):
            address = match[1] or match[2]
            name = PureWindowsPath(unquote(address))
            image = folder.joinpath(*name.parts)
            if (
                not (name.anchor or ".." in name.parts)
                and name.suffix.lower() in IMAGE_ENDINGS
                and image.is_file()
                and image.resolve().is_relative_to(folder.resolve())
            ):
                images[address] = image
    return images


def read_text(path: Path) -> str:
    """In Unicode, or else in Windows-1252, with plain line ends."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SccsError(f"{path} cannot be read ({error.strerror}). Correct its path.") from None
    for encoding in (evident_encoding(content) or "utf-8", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r\n?", "\n", text)
    raise SccsError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
