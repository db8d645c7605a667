"""What a result table declares.

The Snakefile loads every declaration to learn the workflow's outputs. So a module of tables
imports neither pandas nor SciPy at its top, and its rules annotate a DataFrame as `Frame`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from sccs_core.results.withholding import Frame, keeping


@dataclass(frozen=True)
class Rule:
    """What may be released of a table."""

    shows: Collection[str] | None
    """The columns that may be shown. Every other column is blank. None stands for all."""
    then: Callable[..., Frame] | None = None
    """A function that withholds more of what is left, and keeps each row's index.

    Under blinding it gets the rows. Under small counts it also gets the study's `SmallCounts`.
    """

    def apply(self, rows: Frame, *context: object) -> Frame:
        if self.shows is not None:
            if not self.shows or rows.empty:
                return rows.head(0)
            rows = keeping(rows, *self.shows)
        return self.then(rows, *context) if self.then else rows


WITHHELD = Rule(shows=())
"""No row is released."""
UNCHANGED = Rule(shows=None)
"""Every row and column is released, including any column that is added later."""
DERIVED = WITHHELD
"""The table is made after the release, from released tables. No earlier row gets through."""


@dataclass(frozen=True, kw_only=True)
class Table:
    name: str
    """Its key in the results. Its file is `tables/<name>.csv`."""
    holds: str
    """A sentence on what it holds."""
    columns: Mapping[str, str]
    """Each column's type, in order, as `text`, `integer` and `real` give them."""
    since: int
    """The version of the tables' format that added it. Older results open with it empty."""
    blinding: Rule
    """What is released while the study is blinded."""
    small_counts: Rule
    """What is released of a study that sets `small_cells`."""
    written: bool = True
    """False for a table that only passes from one job to another."""
    may_be_absent: bool = False
    """Whether results without its file open with it empty, since no conclusion rests on it."""

    def __post_init__(self) -> None:
        if not (isinstance(self.blinding, Rule) and isinstance(self.small_counts, Rule)):
            raise TypeError(
                f"The table {self.name} needs a rule for blinding and a rule for small counts. "
                "Give WITHHELD if it must not be released."
            )
        if "level" in self.columns:
            # It is newer than an effect's other columns, so it stands last and moves none of them.
            others = {name: kind for name, kind in self.columns.items() if name != "level"}
            object.__setattr__(self, "columns", others | {"level": self.columns["level"]})


def by_name(*tables: Table) -> dict[str, Table]:
    names = [table.name for table in tables]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"Two tables have the name {min(repeated)}. Rename one of them.")
    return dict(zip(names, tables, strict=True))


def text(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "str")


def integer(*names: str) -> dict[str, str]:
    """Whole numbers and flags, which can be missing."""
    return dict.fromkeys(names, "Int64")


def real(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "float")
