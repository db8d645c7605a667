"""The likely role of each table and column. Whatever is in doubt gets none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from sccs_core.sources.files.guessing import names
from sccs_core.sources.files.guessing.candidates import FEW_VALUES, NEARLY_ALL, Candidates
from sccs_core.sources.files.guessing.links import Extract, LookUp, read_extract
from sccs_core.sources.files.guessing.names import is_named, named, stem
from sccs_core.sources.values import holds_years


@dataclass
class Coded:
    """The columns of a table that say what each record is of."""

    columns: list[str]
    count: int
    """How many different codes they hold."""
    lists: list[LookUp]

    @property
    def needs_picking(self) -> bool:
        """Whether these are a source's raw records, of which a study wants only some."""
        return self.count > FEW_VALUES or bool(self.lists)


@dataclass
class GuessedExposure:
    name: str
    table: Candidates
    start: list[str]
    end: list[str] = field(default_factory=list)
    duration: list[str] = field(default_factory=list)
    code: Coded | None = None


@dataclass
class Guess:
    extract: Extract
    columns: dict[str, str]
    layout: int = 1
    outcomes: Sequence[str] = ()
    event_table: Candidates | None = None
    event_type: Coded | None = None
    exposures: list[GuessedExposure] = field(default_factory=list)
    joins: list[LookUp] = field(default_factory=list)
    time_unit: str = ""

    @property
    def people(self) -> Candidates:
        return self.extract.people

    @property
    def has_ages(self) -> bool:
        return not self.people.dated or "birth" in self.columns

    @property
    def has_birth_years(self) -> bool:
        birth = self.columns.get("birth")
        return bool(birth and holds_years(self.people.columns[birth]))

    @property
    def idle_tables(self) -> list[Candidates]:
        """Those with rows of the people, but no role."""
        used = [self.event_table, *(exposure.table for exposure in self.exposures)]
        return [table for table in self.extract.linked if table not in used]


def guess_study(paths: Sequence[Path]) -> Guess:
    extract = read_extract(paths)
    people = extract.people
    guess = Guess(extract, {"case": people.case} if people.case else {})
    guess.time_unit = _time_unit(people)
    years = [name for name in people.others if people.distinct(name)]
    years = [name for name in years if holds_years(people.columns[name])]
    for role, pattern in names.ROLES.items():
        columns = named(pattern, people.times) or named(pattern, years if role == "birth" else [])
        if len(columns) > 1 and role in ("start", "end"):
            # Everyone is observed, and not everyone is exposed.
            columns = [name for name in columns if not people.has_blanks(name)]
        if len(columns) == 1:
            (guess.columns[role],) = people.take(columns)
    if not extract.linked and not {"start", "end"} & set(guess.columns):
        guess.columns |= _roles_by_order(people, "birth" not in guess.columns)
    if table := _table_of_events(extract):
        _guess_events(guess, table)
    for table in [people, *filter(_holds_exposures, extract.linked)]:
        guess.exposures += _guess_exposures(guess, table)
    for column in people.others:
        guess.joins += [match for match in extract.look_ups(people, column) if match.is_complete]
    people.take([join.column for join in guess.joins])
    if extract.linked:
        guess.layout = 4
    return guess


def _time_unit(table: Candidates) -> str:
    times = [name for name in table.times if not is_named(names.MEASURE, name)]
    units = [unit for unit in ("week", "month") if 2 * len(named(unit, times)) > len(times)]
    return f"{units[0]}s" if units and not table.dates else ""


def _roles_by_order(table: Candidates, with_birth: bool) -> dict[str, str]:
    """Headers in any language: birth, start, event and end follow each other on most rows."""
    has_meaning = f"{names.EXPOSURE}|{names.AGENT}|{names.MEASURE}"
    days = {name: table.days(name) for name in table.times if not is_named(has_meaning, name)}
    filled = [name for name in days if table.rows and np.isfinite(days[name]).mean() > NEARLY_ALL]
    order = sorted(filled, key=lambda name: np.nanmedian(days[name]))
    roles = ["start", "event", "end"]
    if len(order) == 4 and with_birth and table.dated:
        roles.insert(0, "birth")
    follow = all(
        (days[earlier] <= days[later]).mean() > NEARLY_ALL for earlier, later in pairwise(order)
    )
    if len(order) != len(roles) or not follow:
        return {}
    columns = {role: name for role, name in zip(roles, order, strict=True) if role != "event"}
    # Observation that ended at the event would bias the study.
    if named(names.EVENT, columns.values()):
        return {}
    table.take(list(columns.values()))
    return columns


def _holds_exposures(table: Candidates) -> bool:
    by_name = is_named(names.EXPOSURE, table.name)
    if by_name != is_named(names.EVENT_FILE, table.name):
        return by_name
    signs = "|".join([names.EXPOSURE, names.PRODUCT, names.DURATION, names.QUANTITY])
    return len(named(signs, table.columns)) > len(named(names.EVENT, table.columns))


def _table_of_events(extract: Extract) -> Candidates | None:
    """None where several are as likely."""
    tables = [table for table in extract.linked if table.times and not _holds_exposures(table)]
    if not tables or named(names.EVENT, extract.people.times):
        return extract.people

    def likeness(table: Candidates) -> int:
        return (
            is_named(names.EVENT, table.name)
            + is_named(names.EVENT_FILE, table.name)
            + bool(named(names.EVENT, table.times))
            + bool(named(names.TYPE, table.others))
        )

    best = [table for table in tables if likeness(table) == max(map(likeness, tables))]
    return best[0] if len(best) == 1 else None


def _guess_events(guess: Guess, table: Candidates) -> None:
    is_main = table is guess.people
    times = [
        name
        for name in table.times
        if not is_named(f"{names.EXPOSURE}|{names.ENDING}", name)
        and not (is_main and named("|".join(names.ROLES.values()), [name]))
    ]
    events = named(names.EVENT, times)
    unnamed = [name for name in times if not is_named(f"{names.AGENT}|{names.MEASURE}", name)]
    full = [name for name in unnamed if not table.has_blanks(name)]
    sparse = [name for name in events or unnamed if table.has_blanks(name)]
    is_wide = is_main and not table.repeats(table.case) and not named(names.EVENT, full)
    if is_wide and sparse and (not full or (events and len(sparse) > 1)):
        guess.layout, guess.outcomes = 3, table.take(sparse)
        return
    if len(events) > 1:
        events = named("event|onset|outcome", events)
    if len(columns := events or named(names.ILLNESS, full) or full or unnamed) != 1:
        return
    (guess.columns["event"],) = table.take(columns)
    guess.layout = 2 if table.repeats(table.case, *columns) else 1
    guess.event_table = None if is_main else table
    types = named(names.TYPE, table.others)
    types = [
        name for name in types if not is_named(f"{names.EXPOSURE}|{names.PRODUCT}|post|zip", name)
    ]
    if len(set(map(stem, types))) == 1:
        guess.event_type = _coded(guess, table, types)


def _guess_exposures(guess: Guess, table: Candidates) -> list[GuessedExposure]:
    is_main = table is guess.people
    ends = named(names.ENDING, table.times)
    times = [name for name in table.times if name not in ends]
    starts = named(names.EXPOSURE, times)
    if "event" in guess.columns or guess.outcomes:
        agents = [name for name in named(names.AGENT, times) if not is_named(names.EVENT, name)]
        starts = [name for name in times if name in starts or name in agents]
    if not is_main and len(starts) != 1:
        # The table is of one exposure, so its other dates say when a record was written or paid.
        starts = named("start", times) or starts or times
        starts = starts if len(set(map(stem, starts))) == 1 else []
    by_stem: dict[str, list[str]] = {}
    for name in starts:
        by_stem.setdefault(stem(name), []).append(name)
    exposures = []
    for shared, columns in by_stem.items():
        # Beside the people's own columns, any other end may be that of observation.
        is_only = len(by_stem) == 1
        stems = (shared, "") if is_only and "end" in guess.columns else (shared,)
        its_ends = [name for name in ends if stem(name) in stems or not is_main]
        others = table.others if is_only else []
        codes = named(names.PRODUCT, others) or named(names.CODE, [] if is_main else others)
        end, duration, code = (
            table.take(matched if len(matched) == len(columns) else [])
            for matched in (its_ends, named(names.DURATION, others), codes)
        )
        name = (shared if is_main else "") or table.name or "exposure"
        coded = _coded(guess, table, code) if code else None
        exposures.append(GuessedExposure(name, table, table.take(columns), end, duration, coded))
    return exposures


def _coded(guess: Guess, table: Candidates, columns: list[str]) -> Coded:
    count = len(set().union(*map(table.distinct, columns)))
    matches = guess.extract.look_ups(table, columns[0])
    return Coded(table.take(columns), count, [match for match in matches if not match.is_complete])
