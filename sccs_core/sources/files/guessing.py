"""What an extract's layout and columns are likely to be, judged by their names and values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.parsing.dates import parse_dates
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.values import blanked, holds_dates, read_numbers
from sccs_core.study.sources import Source

_EXPOSURE = r"dose|vax|vacc|mmr|drug|^rx|expos|dispens|prescri|treat|medic|episode|suppl"
_OBSERVATION = r"(a|obs|observation|study|fu|follow_?up|reg|registration|enrol+(ment)?|period)?_?"
_PERSON = r"(case|indiv|person|pat|subject|child|member|participant|nhs)"
_DAY = r"(_?(day|date|dt|age))?(_obs.*)?"
_NAMES = {
    "case": rf"^{_PERSON}[a-z]*_?(id|no|num.*)?$|(^|_)id$",
    "birth": r"dob|birth|born",
    "death": r"death|died|^dod$",
    "censor": r"censor",
    "start": rf"^{_OBSERVATION}(sta|start|first|from|begin|entry|registered|enrolled){_DAY}$",
    "end": rf"^{_OBSERVATION}(end|last|to|stop|exit|left|until){_DAY}$",
}
_EVENT = r"event|^ev$|onset|outcome|diagnos|admi[st]"
_TYPE = r"type|kind|categor|outcome|site|code|icd|diagnos"
_CODE = r"brand|product|manufact|atc|code|^drug(_name)?$"
_DURATION = r"supply|duration|^days$"
_ENDING = r"end|stop|until"
_FEW_VALUES, _NEARLY_ALL = 12, 0.9


@dataclass
class GuessedExposure:
    name: str
    start: list[str]
    end: list[str]
    duration: list[str]
    code: list[str]
    table: tuple[Path, str] | None = None
    """Its own file, and the identifier's column there."""


@dataclass
class Guess:
    file: Path
    columns: dict[str, str]
    layout: int = 1
    outcomes: Sequence[str] = ()
    event_table: tuple[Path, str] | None = None
    exposures: list[GuessedExposure] = field(default_factory=list)
    has_ages: bool = True
    unused: list[str] = field(default_factory=list)


class _Candidates:
    """A table's columns that have no role yet."""

    def __init__(self, file: Path) -> None:
        table = read_table(Source(file=file), ())
        self.file = file
        self.columns = {
            name: blanked(column, numeric=True) for name, column in table.columns.items()
        }
        self.free = list(self.columns)
        self.case = next(iter(_named(_NAMES["case"], self.free) or self.free), "")
        self.take([self.case])
        dates = [name for name in self.free if holds_dates(self.columns[name])]
        self.dated = any(not _is_named(_NAMES["birth"], name) for name in dates)
        self._times = dates if self.dated else dates + list(filter(self._holds_days, self.free))

    @property
    def times(self) -> list[str]:
        return [name for name in self.free if name in self._times]

    @property
    def others(self) -> list[str]:
        return [name for name in self.free if name not in self._times]

    def take(self, names: list[str]) -> list[str]:
        self.free = [name for name in self.free if name not in names]
        return names

    def repeats(self, *names: str) -> bool:
        rows = np.column_stack([self.columns[name].codes for name in names])
        return len(np.unique(rows, axis=0)) < len(rows)

    def days(self, name: str) -> Floats:
        """NaN where a value cannot be read, or could be read in two ways."""
        column = self.columns[name]
        try:
            if not self.dated:
                return read_numbers(column, None)
            dates = parse_dates(column.values, None, None)
        except AmbiguousError:
            return np.full(len(column.codes), np.nan)
        return np.array([date.first if date else np.nan for date in dates])[column.codes]

    def _holds_days(self, name: str) -> bool:
        values = set(filter(None, self.columns[name].values))
        are_integers = all(re.fullmatch(r"-?\d+([.,]0+)?", value) for value in values)
        known = any(_is_named(_NAMES[role], name) for role in ("start", "end"))
        many = len(values) > _FEW_VALUES or any(len(value) > 2 for value in values)
        return are_integers and (known or many) and not _is_named(f"{_DURATION}|{_TYPE}", name)


def guess_study(files: Sequence[Path]) -> Guess:
    tables = [_Candidates(file) for file in files]
    main = max(
        tables,
        key=lambda table: sum(bool(_named(name, table.times)) for name in _NAMES.values()),
    )
    guess = Guess(main.file, {"case": main.case})
    for role in list(_NAMES)[1:]:
        for name in main.take(_named(_NAMES[role], main.times)[:1]):
            guess.columns[role] = name
    if len(tables) == 1 and not {"start", "end"} & set(guess.columns):
        guess.columns |= _roles_by_order(main, "birth" not in guess.columns)
    guess.has_ages = not main.dated or "birth" in guess.columns
    linked = [table for table in tables if table is not main]
    events = min(linked, key=_likeness_to_exposure, default=main)
    if _likeness_to_exposure(events) > 0:
        events = main
    _guess_events(guess, events, main)
    for table in [main, *(table for table in linked if table is not events)]:
        guess.exposures += _guess_exposures(table, table is main)
    guess.exposures = guess.exposures or [GuessedExposure("exposure", [], [], [], [])]
    if linked:
        guess.layout = 4
    guess.unused = [name for table in tables for name in table.free]
    return guess


def _roles_by_order(table: _Candidates, with_birth: bool) -> dict[str, str]:
    """Headers in any language: birth, start, event and end follow each other on most rows."""
    days = {name: table.days(name) for name in table.times if not _is_named(_EXPOSURE, name)}
    filled = [name for name in days if np.isfinite(days[name]).mean() > _NEARLY_ALL]
    order = sorted(filled, key=lambda name: np.nanmedian(days[name]))
    roles = ["start", "event", "end"]
    if len(order) == 4 and with_birth and table.dated:
        roles.insert(0, "birth")
    follow = all(
        (days[earlier] <= days[later]).mean() > _NEARLY_ALL for earlier, later in pairwise(order)
    )
    if len(order) != len(roles) or not follow:
        return {}
    columns = {role: name for role, name in zip(roles, order, strict=True) if role != "event"}
    table.take(list(columns.values()))
    return columns


def _likeness_to_exposure(table: _Candidates) -> int:
    names = [table.file.name, *table.columns]
    return len(_named(f"{_EXPOSURE}|{_DURATION}", names)) - len(_named(_EVENT, names))


def _guess_events(guess: Guess, table: _Candidates, main: _Candidates) -> None:
    exposures = _named(f"{_EXPOSURE}|^({_ENDING})", table.times)
    candidates = [name for name in table.times if name not in exposures]
    full = [name for name in candidates if not table.columns[name].blank.any()]
    sparse = [name for name in candidates if name not in full]
    sparse = sparse if len(sparse) > 1 or not full else []
    if table is not main:
        guess.event_table = table.file, table.case
    elif sparse and not _named(_EVENT, full) and not table.repeats(table.case):
        guess.layout, guess.outcomes = 3, table.take(sparse)
        return
    unnamed = full or candidates
    # While the start of observation has no column, the first of several is as likely to be that.
    in_doubt = table is main and "start" not in guess.columns and len(unnamed) > 1
    for name in table.take((_named(_EVENT, candidates) or ([] if in_doubt else unnamed))[:1]):
        guess.columns["event"] = name
        guess.layout = 2 if table.repeats(table.case, name) else 1
    types = [name for name in _named(_TYPE, table.others) if not _is_named(_EXPOSURE, name)]
    for name in table.take(types[:1]):
        guess.columns["event_type"] = name


def _guess_exposures(table: _Candidates, is_main: bool) -> list[GuessedExposure]:
    ends = _named(_ENDING, table.times)
    starts = [name for name in table.times if name not in ends]
    by_stem: dict[str, list[str]] = {}
    for name in _named(_EXPOSURE, starts) or starts:
        by_stem.setdefault(_stem(name), []).append(name)
    exposures = []
    for stem, names in by_stem.items():
        its_ends = [name for name in ends if _stem(name) == stem or len(by_stem) == 1]
        matched = [its_ends, _named(_DURATION, table.others), _named(_CODE, table.others)]
        end, duration, code = (
            table.take(columns if len(columns) == len(names) else []) for columns in matched
        )
        file_stem = _snake_case(table.file.name.split(".")[0]) or "exposure"
        if is_main:
            name, place = stem or file_stem, None
        else:
            name = f"{file_stem}_{stem}" if len(by_stem) > 1 else file_stem
            place = table.file, table.case
        exposures.append(GuessedExposure(name, table.take(names), end, duration, code, place))
    return exposures


def _is_named(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, _snake_case(name)))


def _named(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if _is_named(pattern, name)]


def _snake_case(name: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).lower().strip("_")


def _stem(name: str) -> str:
    """What the columns of one exposure share: `dtp`, `dtpd2` and `enddtp` give `dtp`."""
    return re.sub(rf"{_ENDING}|start|date|(^|_)day|d?\d+(?=_|$)", "", _snake_case(name)).strip("_")
