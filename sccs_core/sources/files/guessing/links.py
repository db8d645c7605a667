"""How an extract's tables belong together: by the person's identifier, or as look-ups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.sources.files.guessing import names
from sccs_core.sources.files.guessing.candidates import NEARLY_ALL, Candidates
from sccs_core.sources.files.guessing.names import is_named, named, snake_case
from sccs_core.sources.formats.reading import is_table_file

MAX_TABLES = 100
# Shorter values, such as the numbers of rows, can agree between any two columns by chance.
_TELLING_LENGTH = 5


@dataclass(frozen=True)
class LookUp:
    """A table without people, with one row for each value of another table's column."""

    table: Candidates
    column: str
    is_complete: bool
    """Whether it has every value, as a join needs. A code list has only some."""


@dataclass
class Extract:
    people: Candidates
    linked: list[Candidates] = field(default_factory=list)
    unlinked: list[Candidates] = field(default_factory=list)
    unread: list[Path] = field(default_factory=list)

    def look_ups(self, table: Candidates, column: str) -> list[LookUp]:
        matches = []
        for other in self.unlinked:
            if column in other.free and column not in other.dates and not other.repeats(column):
                wanted, listed = table.distinct(column), other.distinct(column)
                if wanted & listed and not named(names.PERSON_ID, other.free):
                    is_complete = wanted <= listed and not table.has_blanks(column)
                    matches.append(LookUp(other, column, is_complete))
        return matches


def read_extract(paths: Sequence[Path]) -> Extract:
    tables, unread = _read(paths)
    people = max(tables, key=_likeness_to_people)
    others = [table for table in tables if table is not people]

    def strength(column: str) -> tuple[bool, int, bool]:
        links = sum(bool(_link(people, column, table)) for table in others)
        return is_named(names.PERSON_ID, column), links, is_named(names.ANY_ID, column)

    strengths = {column: strength(column) for column in _possible_identifiers(people)}
    if strengths:
        people.identify_by(max(strengths, key=strengths.__getitem__))
    extract = Extract(people, unread=unread)
    for table in others:
        if column := people.case and _link(people, people.case, table):
            table.identify_by(column)
        (extract.linked if column else extract.unlinked).append(table)
    return extract


def _read(paths: Sequence[Path]) -> tuple[list[Candidates], list[Path]]:
    """A file that was named has to be a table. A folder may hold other things."""
    tables, unread = [], []
    for path in dict.fromkeys(paths):
        if not path.is_dir():
            tables.append(Candidates(path))
            continue
        files = [file for file in sorted(path.iterdir()) if is_table_file(file)]
        if len(files) > MAX_TABLES:
            raise SccsError(
                f"{path} has {len(files):,} tables, and the limit is {MAX_TABLES}. Name those that "
                "the study needs, each with its own --data."
            )
        errors = []
        for file in files:
            try:
                tables.append(Candidates(file))
            except SccsError as error:
                unread.append(file)
                errors.append(error)
        if len(errors) == len(files):
            nothing = f"{path} holds no table. Name the folder that has the CSV or other files."
            raise errors[0] if errors else SccsError(nothing)
    return tables, unread


def _likeness_to_people(table: Candidates) -> tuple[bool, int]:
    identifiers = named(f"{names.PERSON_ID}|{names.ANY_ID}", table.free)
    roles = {role for role, pattern in names.ROLES.items() if named(pattern, table.free)}
    signs = [
        *[is_named(names.PEOPLE_FILE, table.name), "birth" in roles] * 2,
        bool(named(names.SEX, table.free)),
        any(not table.repeats(name) for name in identifiers),
        not is_named(names.EXPOSURE, table.name),
    ]
    return bool(identifiers or table.times or roles), len(roles) + sum(signs)


def _possible_identifiers(table: Candidates) -> list[str]:
    """Those that are named so, and the first column if its values mostly differ."""
    columns = [name for name in table.free if name not in table.dates]
    has_role = "|".join([*names.ROLES.values(), names.EVENT, names.EXPOSURE, names.MEASURE])
    return [
        name
        for name in columns
        if is_named(f"{names.PERSON_ID}|{names.ANY_ID}", name)
        or (
            (name == table.free[0] or name not in table.times)
            and not is_named(has_role, name)
            and len(table.distinct(name))
            > table.rows * (0.3 if name == table.free[0] else NEARLY_ALL)
        )
    ]


def _link(people: Candidates, identifier: str, table: Candidates) -> str:
    """The table's column with these identifiers. Both its name and its values have to fit."""
    known, scores = people.distinct(identifier), {}
    for name in table.free:
        is_same = snake_case(name) == snake_case(identifier)
        is_of_person = is_named(names.PERSON_ID, name)
        values = set() if name in table.dates else table.distinct(name)
        # A source's whole table also has rows of people who are not in the extract.
        share = len(values & known) / (min(len(values), len(known)) or 1)
        if is_same or is_of_person:
            fits = share >= 0.5
        else:
            fits = share > NEARLY_ALL and min(map(len, values)) >= _TELLING_LENGTH
        if fits:
            scores[name] = is_of_person, is_same, share
    return max(scores, key=scores.__getitem__, default="")
