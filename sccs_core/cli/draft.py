"""A first study file for an extract, with every guess marked and every open question listed."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from sccs_core.sources.files.guessing import names
from sccs_core.sources.files.guessing.candidates import Candidates
from sccs_core.sources.files.guessing.links import LookUp
from sccs_core.sources.files.guessing.roles import Coded, Guess, GuessedExposure, guess_study
from sccs_core.study import cdm
from sccs_core.study.sections.database import Database
from sccs_core.text import listed

_LAYOUTS = {
    1: "one row an event",
    2: "one row for each pair of event and episode",
    3: "one row a person, with a column for each outcome",
    4: "separate tables of people, events and exposures",
}
_MISSING = "null  # not found: name the column"
# It matches no record, so a draft that needs codes gives no estimate until it has them.
_NO_CODES = "[TO DECIDE]"
_WINDOWS = (
    "The windows, and the groups of time. They come from your protocol, and not from the data."
)
_FOR_THE_CHECKLIST = (
    "events: all  # or first",
    "# The checklist asks for these, and `sccs lock` fixes them with the plan:",
    "# denominators: {people: 100000}  # who could have become a case. It also takes doses",
    "# author:",
    "#   purpose: confirmatory  # or hypothesis_generating, or repeat",
    "#   event_rules_out_exposure: false",
)


def draft_study(extracts: Sequence[Path], folder: Path) -> tuple[str, list[str]]:
    """The text of a study file for this folder, and what its author has to decide."""
    if len(extracts) == 1 and _is_omop(extracts[0]):
        body, decisions = _omop_draft(extracts[0], folder)
    else:
        draft = _Draft(guess_study(extracts), folder)
        body, decisions = list(draft.lines()), draft.decisions
    decisions = [*decisions, _WINDOWS]
    lines = [
        "# yaml-language-server: $schema=../study.schema.json",
        "# A draft. Check each guess against your protocol, then run `sccs check` on this file.",
        "# Still to decide:",
        *(line for text in decisions for line in _comment(text, "# - ", "#   ")),
        "title: DRAFT with unchecked guesses  # name the study once you have checked them",
        *body,
        *_FOR_THE_CHECKLIST,
    ]
    return "\n".join(lines) + "\n", decisions


def _is_omop(path: Path) -> bool:
    if path.is_file():
        return path.suffix.lower() in (".duckdb", ".ddb")
    return all(map(Database(path=path).matches, (cdm.PERSON, cdm.OBSERVATION_PERIOD)))


def _omop_draft(path: Path, folder: Path) -> tuple[list[str], list[str]]:
    """No table is read, since the model fixes their columns."""
    has = Database(path=path).matches
    lines = [
        "data:",
        "  database:",
        f"    path: {_path(path, folder)}  # the OMOP common data model",
    ]
    if has("condition_occurrence") and not has("condition_era"):
        lines.append("    condition_table: condition_occurrence  # there is no condition_era")
    if has("death"):
        lines.append("    deaths: true  # guess: there is a table death")
    concepts = ["concepts: []  # to decide: their numbers"]
    if has("concept_ancestor"):
        concepts.append("descendants: true  # guess: there is a table concept_ancestor")
    lines += ["  outcomes:", "    my outcome:", *(f"      {line}" for line in concepts)]
    lines += ["exposures:", "  my drug:", *(f"    {line}" for line in concepts)]
    if has("drug_exposure") and not has("drug_era"):
        lines.append("    drug_table: drug_exposure  # there is no drug_era")
    lines += ["    windows:  # days from the start, both ends included"]
    lines += ["      risk: [1, end]  # guess: take it from your protocol"]
    lines += ["age:", "  quantiles: 5  # guess"]
    return lines, ["The outcome's concepts, under data.outcomes.", "The exposure's concepts."]


class _Draft:
    """Writes the sections, and collects the decisions that each leaves open."""

    def __init__(self, guess: Guess, folder: Path) -> None:
        self.guess, self.folder = guess, folder
        self.decisions: list[str] = []
        self._mentioned: list[Candidates] = []

    def lines(self) -> Iterator[str]:
        guess = self.guess
        yield f"# The layout (a guess): {_LAYOUTS[guess.layout]}."
        yield f"data:\n  file: {self._file(guess.people)}"
        yield from self._reading()
        yield from self._columns()
        yield from self._events()
        yield from self._observation()
        yield "exposures:"
        taken: set[str] = set()
        for exposure in guess.exposures:
            yield from self._exposure(exposure, taken)
        if not guess.exposures:
            self.decisions.append(f"The exposure's column.{_perhaps(guess.people.times)}")
            yield from self._exposure(GuessedExposure("exposure", guess.people, []), taken)
        yield from self._idle_tables()
        yield from _time(guess)
        yield from self._unused()

    def _reading(self) -> Iterator[str]:
        guess = self.guess
        if guess.time_unit:
            yield f"  time_unit: {guess.time_unit}  # guess, from the columns' names"
        if guess.has_birth_years:
            yield "  partial_dates: middle  # guess: only the year of birth is known"
        if guess.joins:
            yield "  join:"
        for join in guess.joins:
            yield f"    - {{file: {self._file(join.table)}, by: {_text(join.column)}}}  # guess"
            join.table.take([join.column])
            if dates := join.table.dates:
                self.decisions.append(
                    f"Whether {listed(map(_text, dates), 'or')} of {_name(join.table)} limits "
                    "observation. data.derive can combine columns, like entry: greatest(a, b)."
                )

    def _columns(self) -> Iterator[str]:
        guess = self.guess
        yield "  columns:"
        needed = ["case", "start", "end", *([] if guess.outcomes else ["event"])]
        for role in dict.fromkeys([*needed, *guess.columns]):
            yield f"    {role}: {_guessed(guess.columns.get(role))}"
        if "case" not in guess.columns:
            self.decisions.append("The person's identifier. Without one, each row is a case.")
        if guess.event_type:
            yield f"    event_type: {_guessed(guess.event_type.columns)}"

    def _events(self) -> Iterator[str]:
        guess, coded = self.guess, self.guess.event_type
        if guess.event_table:
            yield f"  event_table: {self._table(guess.event_table)}  # guess"
        if guess.outcomes:
            yield "  event_columns:"
            yield from (f"    {_text(name)}: {_guessed(name)}" for name in guess.outcomes)
            self.decisions.append("Whether each of data.event_columns is an outcome.")
        elif "event" not in guess.columns:
            places = list(map(_name, guess.idle_tables))
            where = f" It may be in {listed(places, 'or')}, as data.event_table." if places else ""
            self.decisions.append(f"The event's column.{_perhaps(guess.people.times)}{where}")
        if not coded:
            return
        if coded.needs_picking or len(coded.columns) > 1:
            self.decisions.append("The codes that make the outcome, under data.event_codes.")
            yield f"  event_codes:\n    my outcome: {_NO_CODES}  # its codes, like [A01, B2*]"
            for codes in coded.lists:
                yield f"    # {_text(_label(codes))}: {self._code_list(codes)}"
        else:
            self.decisions.append(f"Which events count. {_all_values(coded)} is an event type.")
            yield "  # event_types: {1: first label, 2: second label}  # to label the types"
            yield "  # event_codes: {my outcome: [A01, B2*]}  # or to pick them by code lists"

    def _observation(self) -> Iterator[str]:
        people, columns = self.guess.people, self.guess.columns
        lacking = [end for end in ("start", "end") if end not in columns]
        for end in lacking:
            self.decisions.append(
                f"The {end} of observation: data.columns.{end}, or population.study_{end} for "
                f"everyone.{_perhaps(people.times)}"
            )
        if "end" in columns and people.has_blanks(columns["end"]):
            self.decisions.append(
                f"What a blank in {_text(columns['end'])} means. To observe to the study's end, "
                "set data.blank_end: open and population.study_end."
            )
            lacking.append("end")
            yield "  # blank_end: open"
        if lacking:
            day = "YYYY-MM-DD" if people.dates else "NUMBER"
            yield f"# population: {{{', '.join(f'study_{end}: {day}' for end in lacking)}}}"

    def _exposure(self, exposure: GuessedExposure, taken: set[str]) -> Iterator[str]:
        """Each code list that fits its records makes an exposure of its own."""
        coded, unit = exposure.code, self.guess.time_unit or "days"
        lasts = exposure.end or exposure.duration
        is_linked = exposure.table is not self.guess.people
        if is_linked and not lasts and names.named(names.QUANTITY, exposure.table.free):
            self.decisions.append(
                f"How long a supply in {_name(exposure.table)} lasts. Its table can derive that, "
                "like supply: quantity / daily_dose, for dispensings.duration."
            )
        if coded and len(coded.lists) > 1:
            self.decisions.append(
                f"Which of {listed(_text(_label(codes)) for codes in coded.lists)} to study. Any "
                "other can go, or take role: adjuster."
            )
        for codes in coded.lists if coded and coded.lists else [None]:
            name = _label(codes) if codes else exposure.name
            while name in taken:
                name += "_again"
            taken.add(name)
            yield f"  {_text(name)}:"
            if is_linked:
                yield f"    table: {self._table(exposure.table)}  # guess"
            yield f"    start: {_guessed(exposure.start)}"
            if exposure.end:
                yield f"    end: {_guessed(exposure.end)}"
            if exposure.duration:
                yield f"    dispensings:\n      duration: {_guessed(exposure.duration)}"
                yield f"      unit: {unit}  # guess"
                yield f"      gap: 0  # guess: uncovered {unit} within one episode"
            if coded:
                yield from self._codes(name, coded, codes)
            for column in (
                names.named(names.DOSE_NUMBER, exposure.table.others) if is_linked else ()
            ):
                yield f"    # dose_number: {_text(column)}  # for doses: separate"
            last = "end" if lasts else {"days": 28, "weeks": 4, "months": 1}[unit]
            yield f"    windows:  # {unit} from the start, both ends included"
            yield f"      risk: [0, {last}]  # guess: take it from your protocol"

    def _codes(self, name: str, coded: Coded, codes: LookUp | None) -> Iterator[str]:
        if codes:
            yield f"    code: {_guessed(coded.columns)}"
            yield f"    codes: {self._code_list(codes)}  # guess"
        elif coded.needs_picking:
            self.decisions.append(f"The codes that make {_text(name)}, under its codes.")
            yield f"    code: {_guessed(coded.columns)}\n    codes: {_NO_CODES}"
        else:
            if coded.count > 1:
                self.decisions.append(
                    f"Which records make {_text(name)}. {_all_values(coded)} does."
                )
            yield f"    # code: {_text(coded.columns)}  # guess: to pick a drug or brand"
            yield "    # codes: [A, B]"

    def _idle_tables(self) -> Iterator[str]:
        for table in self.guess.idle_tables:
            if not table.times:
                continue
            self.decisions.append(
                f"What {_name(table)} is for, if anything: an exposure, data.event_table, or spans "
                "to leave out under population.unobserved."
            )
            yield f"  # {_text(table.name or 'other')}:  # only if this is an exposure"
            yield f"  #   table: {self._table(table)}\n  #   start: {_text(table.times[0])}"
            yield "  #   windows: {risk: [0, 28]}"

    def _unused(self) -> Iterator[str]:
        extract = self.guess.extract
        for table in [extract.people, *extract.linked, *(join.table for join in self.guess.joins)]:
            if table.free:
                place = f" in {_name(table)}" if extract.linked or extract.unlinked else ""
                yield f"# Columns not used{place}: {_text(table.free)}"
        if tables := [table for table in extract.unlinked if table not in self._mentioned]:
            files = listed(map(_name, tables))
            self.decisions.append(
                f"Whether the study needs {files}, where no column was found to hold the "
                f"identifiers of {_name(extract.people)}."
            )
            yield f"# Tables not used: {files}"
        if files := listed(_text(file.name) for file in extract.unread):
            self.decisions.append(
                f"Whether the study needs {files}, which could not be read. To see why, give it "
                "its own --data."
            )

    def _file(self, table: Candidates) -> str:
        self._mentioned.append(table)
        return _path(table.file, self.folder)

    def _table(self, table: Candidates) -> str:
        return f"{{file: {self._file(table)}, case: {_text(table.case)}}}"

    def _code_list(self, codes: LookUp) -> str:
        return f"{{table: {{file: {self._file(codes.table)}, column: {_text(codes.column)}}}}}"


def _time(guess: Guess) -> Iterator[str]:
    if guess.has_ages:
        unit = guess.time_unit or "days"
        yield f"age:\n  quantiles: 5  # guess: or cuts, a list of the first {unit} of later groups"
    else:
        yield "# To allow for age, name data.columns.birth, and add: age: {quantiles: 5}"
        yield "# Without a date of birth, time is calendar time. To allow for that:"
        yield "# calendar:\n#   cuts: [2021-04-01, 2021-07-01]"


def _all_values(coded: Coded) -> str:
    return f"As it stands, every value of {_text(coded.columns)}"


def _perhaps(columns: Iterable[str]) -> str:
    options = listed(map(_text, columns), "or")
    return f" It may be {options}." if options else ""


def _label(codes: LookUp) -> str:
    return re.sub(r"(^|_)(code_?lists?|codes?)(_|$)", "", codes.table.name) or "listed"


def _name(table: Candidates) -> str:
    return _text(table.file.name)


def _comment(text: str, first: str, later: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=first, subsequent_indent=later)


def _guessed(columns: str | list[str] | None) -> str:
    return f"{_text(columns)}  # guess" if columns else _MISSING


def _path(file: Path, folder: Path) -> str:
    try:
        return _text(Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix())
    except ValueError:  # on another drive
        return _text(file.resolve().as_posix())


def _text(value: str | list[str]) -> str:
    if isinstance(value, list):
        return _text(value[0]) if len(value) == 1 else f"[{', '.join(map(_text, value))}]"
    plain = re.fullmatch(r"[\w.][\w./-]*", value) and value.lower() != "null"
    return value if plain else json.dumps(value, ensure_ascii=not value.isprintable())
