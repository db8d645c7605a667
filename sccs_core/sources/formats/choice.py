"""Which of a file's worksheets or objects holds the table."""

from collections.abc import Mapping

from sccs_core.errors import SccsError
from sccs_core.study.sources import Source


def choose_sheet(source: Source, found_columns: Mapping[str, int]) -> str:
    """The one that is named, or else the one with most of the wanted columns."""
    names = ", ".join(found_columns)
    if not found_columns:
        raise SccsError(f"{source.file}: the file holds no table. Check the export.")
    if source.sheet:
        if source.sheet not in found_columns:
            raise SccsError(
                f"{source.file}: there is no {source.sheet!r}. Set sheet to one of: {names}."
            )
        return source.sheet
    best = [name for name, found in found_columns.items() if found == max(found_columns.values())]
    if len(best) > 1:
        raise SccsError(
            f"{source.file}: more than one table could be meant. Beside file, set sheet to one "
            f"of: {', '.join(best)}."
        )
    return best[0]
