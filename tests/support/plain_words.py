"""Finds keys, columns, files, YAML and the checklist's codes in a report's main text."""

import re

from matplotlib.text import Text

from sccs_core.report.layouts import parts_of
from sccs_core.report.markdown import figure
from sccs_core.report.stored import StoredStudy

MACHINE_TEXT = {
    "a name in snake case": r"\w*[^\W_]_[^\W_]\w*",
    "a key or a file": r"\b[a-z]{2,}\.[a-z]{2,}\b",
    "code": r"`[^`]*`",
    "YAML": r"[{}]|\[-?\d+, |\w=\w",
    "an item's code": r"\b[AR]\d{1,2}\b",
    "a column": r"(?i)\bthe column\b|\b(admidate|patid|pracid|medcode|prodcode|eventdate|yob)\b",
}
# What the reader never sees: addresses, ids, attributes and the fences of boxes.
MARKUP = re.compile(r"(?<=\])\([^()\s]*\)|\{[#.][\w-]+|(?<!\\)\}|@(fig|tbl)-[\w-]+|[\w-]+=(?=\")")


def main_text(study, monkeypatch):
    """The text of each part before the appendix, with that of its figures."""

    def with_its_text(_, drawn, name, caption, alternative):
        texts = (text.get_text() for text in drawn.findobj(Text))
        return "\n".join([figure(name, caption, alternative), *texts])

    monkeypatch.setattr(StoredStudy, "figure", with_its_text)
    parts = parts_of(study.study)
    before = parts[: [part.name for part in parts].index("appendix")]
    text = "\n".join(f"{part.heading}\n{part.prose}\n{part.markdown(study)}" for part in before)
    return MARKUP.sub("", text).replace("\\", "")


def machine_text(text):
    return [
        f"{kind}: {text[max(match.start() - 40, 0) : match.end() + 20]!r}"
        for kind, pattern in MACHINE_TEXT.items()
        for match in re.finditer(pattern, text)
    ]


def assert_plain(study, monkeypatch):
    text = main_text(study, monkeypatch)
    assert "Relative incidences were estimated by" in text
    assert not machine_text(text), "\n".join(machine_text(text))
    return text
