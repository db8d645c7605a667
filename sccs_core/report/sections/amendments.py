"""The section on the plan's lock, and on the amendments made since."""

from textwrap import wrap

from sccs_core.report.checklist.planning import declaration, ledger_words, post_hoc_words
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import counted

_HEADING = "## The plan and its amendments {#amendments}"
_NOT_LOCKED = (
    "The plan was not locked, so this report cannot tell planned analyses from later ones."
)
_CORRECTED = "The first release of sccs-core made this lock, and read the plan in another way."


def amendments(stored: StoredStudy) -> str:
    versions = stored.results["amendments"]
    if versions.empty:
        return blocks(_HEADING, _NOT_LOCKED)
    first, later = versions.iloc[0], versions.iloc[1:]
    # Spaces let a hash break across lines.
    plan_hash = " ".join(wrap(first["plan_sha256"], 16))
    lock = sentences(
        f"The plan was locked with the SHA-256 hash {plan_hash}.",
        ledger_words(stored.results),
        declaration(stored.study),
        f"The author's note on the lock: {first['reason']}" if first["reason"] else "",
    )
    columns = {
        "No.": later["amendment"],
        "Change": later["changes"],
        "Reason": later["reason"],
        "After estimates": later["estimates_came_first"]
        .astype(bool)
        .map({True: "yes", False: "no"}),
        "Hash begins": later["plan_sha256"].str[:8],
    }
    caption = "Amendments to the plan, and whether the ledger held estimates before each."
    return blocks(
        _HEADING,
        literal(lock),
        literal(f"{_CORRECTED} {first['changes']}") if first["changes"] else "",
        sentences(
            f"@tbl-amendments has the plan's {counted(len(later), 'amendment')}."
            if len(later)
            else "The plan has not been amended.",
            literal(post_hoc_words(stored.results)),
        ),
        table("amendments", caption, columns, {}) if len(later) else "",
    )
