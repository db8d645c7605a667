"""The good-practice checklist."""

import textwrap

from sccs_core.diagnostics.answers import CONCERN, WORST_FIRST
from sccs_core.report.checklist.table import AUTHOR_KEYS
from sccs_core.report.markdown import Markup, blocks, link, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import listed

_MAX_QUOTE = 160


def checklist(stored: StoredStudy) -> str:
    rows = stored.results["checklist"]
    counts = rows["answer"].value_counts()
    tally = listed([f"{counts[name]} \u201c{name}\u201d" for name in WORST_FIRST if name in counts])
    evidence = [
        textwrap.shorten(text, _MAX_QUOTE, placeholder=" \u2026") if item in AUTHOR_KEYS else text
        for item, text in zip(rows["item"], rows["evidence"], strict=True)
    ]
    return blocks(
        "## Checklist {#checklist}",
        "@tbl-checklist answers the assumptions of the method (A) and the items of good design and "
        f"reporting (R). The answers are {tally}. Each item links to its evidence.",
        table(
            "checklist",
            "The good-practice checklist.",
            {
                "Item": map(link, rows["item"], rows["link"].str.partition("#")[2]),
                "Statement": rows["question"],
                "Answer": map(answer_cell, rows["answer"]),
                "Evidence": evidence,
            },
            {},
        ),
    )


def answer_cell(answer: str) -> str:
    return Markup(f"**{answer}**") if answer == CONCERN else answer
