"""An analysis's attrition: what each step leaves, and apart from that, the rows that it touched."""

import re
from collections.abc import Iterator

import pandas as pd

from sccs_core.report.columns import count_columns
from sccs_core.report.markdown import blocks, sentences, table
from sccs_core.wording import numbers

BY_CODE = "Events picked by the code lists"
_COUNTS = ["people", "events", "days"]
# The details of the methods state these steps, which have no count of their own.
_SHAPING = r"Look-up table .* joined|Columns derived: "
# Some steps are named for what they keep, and count what they do not.
_WHAT_IS_COUNTED = {
    BY_CODE: "Records with no code of the outcome, left out",
    r"Records whose code is not one of (.+)": r"Records with no code of \1, so not counted as that",
    r"In the extract.*": "Rows read from the main table of the extract",
}


def attrition_tables(rows: pd.DataFrame, name: str, caption: str) -> str:
    """The second table is left out where it would only count the rows that were read."""
    counts = rows[_COUNTS].astype(float)
    is_idle = counts.eq(counts.shift()).all(axis=1)
    is_note = is_idle & (rows["records"].notna() | rows["step"].str.match(_SHAPING))
    steps, touched = rows[~is_note], rows[rows["records"].notna()]
    if BY_CODE in set(steps["step"][1:]):
        caption = sentences(
            caption, "Until the code lists pick the events, every record counts as one."
        )
    # Beside the counts that remain, "Left out" would pass for their name.
    names = steps["step"].str.replace(r"^Left out: ", "After leaving out: ", regex=True)
    remaining = table(name, caption, {"Step": names}, count_columns(steps, *_COUNTS))
    if touched.index.isin(rows.index[:1]).all():
        return remaining
    has_filter = touched["step"].str.contains("beforehand").any()
    return blocks(
        remaining,
        f"@tbl-{name}-rows counts the rows of the data that were changed or left out on the way.",
        table(
            f"{name}-rows",
            sentences(
                "What was done to rows of the data, which need not be events.",
                "A row that is left out beforehand for one use of a table may serve another."
                if has_filter
                else "",
            ),
            {"Step": _counted(touched["step"])},
            {"Rows": map(numbers.whole, touched["records"])},
        ),
    )


def _counted(steps: pd.Series) -> Iterator[str]:
    for step in steps:
        matches = ((re.fullmatch(key, step), words) for key, words in _WHAT_IS_COUNTED.items())
        yield next((match.expand(words) for match, words in matches if match), step)
