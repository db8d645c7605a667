"""Whether the plan was fixed beforehand."""

from sccs_core.report.checklist.planning import declaration, ledger_words, post_hoc_words
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import counted

_HEADING = "## The plan and its amendments {#amendments}"
_CORRECTED = "The first release of sccs-core made this lock, and read the plan in another way."


def amendments(stored: StoredStudy) -> str:
    versions = stored.results["amendments"]
    if versions.empty:
        return blocks(
            _HEADING,
            "The plan was not locked, so this report cannot tell planned analyses from later ones.",
        )
    first, later = versions.iloc[0], versions.iloc[1:]
    # Spaces let a hash break across lines.
    groups = " ".join(first["plan_sha256"][at : at + 16] for at in range(0, 64, 16))
    return blocks(
        _HEADING,
        literal(
            sentences(
                f"The plan was locked with the SHA-256 hash {groups}.",
                ledger_words(stored.results),
                declaration(stored.study),
                f"The author's note on the lock: {first['reason']}" * bool(first["reason"]),
            )
        ),
        literal(f"{_CORRECTED} {first['changes']}") if first["changes"] else "",
        sentences(
            f"@tbl-amendments has the plan's {counted(len(later), 'amendment')}."
            if len(later)
            else "The plan has not been amended.",
            literal(post_hoc_words(stored.results)),
        ),
        table(
            "amendments",
            "Amendments to the plan, and whether the ledger held estimates before each.",
            {
                "No.": later["amendment"],
                "Change": later["changes"],
                "Reason": later["reason"],
                "After estimates": [
                    "yes" if one else "no" for one in later["estimates_came_first"]
                ],
                "Hash begins": later["plan_sha256"].str[:8],
            },
            {},
        )
        * bool(len(later)),
    )
