"""A first study file for an extract, with every guess marked."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sccs_core.sources.files.guessing import Guess, GuessedExposure, guess_study

_LAYOUTS = {
    1: "one row an event",
    2: "one row for each pair of event and episode",
    3: "one row a person, with a column for each outcome",
    4: "separate tables of people, events and exposures",
}
_MISSING = "null  # not found: name the column"
_FOR_THE_CHECKLIST = (
    "# The checklist asks for these, and `sccs lock` fixes them with the plan:",
    "# denominators: {people: 100000}  # who could have become a case. It also takes doses",
    "# author:",
    "#   purpose: confirmatory  # or hypothesis_generating, or repeat",
    "#   event_rules_out_exposure: false",
)


def draft_study(extracts: Sequence[Path], folder: Path) -> str:
    guess = guess_study(extracts)
    lines = [
        "# yaml-language-server: $schema=../study.schema.json",
        "# A draft. Check each guess against your protocol, then run `sccs check` on this file.",
        f"# The layout (a guess): {_LAYOUTS[guess.layout]}.",
        "title: Self-controlled case series study",
        *_data(guess, folder),
        "exposures:",
        *(line for exposure in guess.exposures for line in _exposure(exposure, guess, folder)),
        *_time(guess),
        "events: all  # or first",
        *_FOR_THE_CHECKLIST,
    ]
    return "\n".join(lines) + "\n"


def _data(guess: Guess, folder: Path) -> Iterator[str]:
    yield f"data:\n  file: {_path(guess.file, folder)}\n  columns:"
    needed = ["case", "start", "end", *([] if guess.outcomes else ["event"])]
    for role in dict.fromkeys([*needed, *guess.columns]):
        yield f"    {role}: {_guessed(guess.columns.get(role))}"
    if guess.event_table:
        yield from _table("  event_table", *guess.event_table, folder)
    if guess.outcomes:
        yield "  event_columns:"
        yield from (f"    {_text(name)}: {_guessed(name)}" for name in guess.outcomes)
    if "event_type" in guess.columns:
        yield "  # event_types: {1: first label, 2: second label}  # to label the types"
        yield "  # event_codes: {my outcome: [A01, B2*]}  # or to pick them by code lists"
    if guess.unused:
        yield f"  # Columns not used: {_text(guess.unused)}"


def _exposure(exposure: GuessedExposure, guess: Guess, folder: Path) -> Iterator[str]:
    yield f"  {_text(exposure.name)}:"
    if exposure.table:
        yield from _table("    table", *exposure.table, folder)
    yield f"    start: {_guessed(exposure.start)}"
    if exposure.end:
        yield f"    end: {_guessed(exposure.end)}"
    if exposure.duration:
        yield f"    dispensings:\n      duration: {_guessed(exposure.duration)}"
        yield "      unit: days  # guess\n      gap: 0  # guess: uncovered days within one episode"
    if exposure.code:
        yield f"    # code: {_text(exposure.code)}  # guess: to pick a drug or brand"
        yield "    # codes: [A, B]"
    last = "end" if exposure.end or exposure.duration else "28"
    yield "    windows:  # days from the start, both ends included"
    yield f"      risk: [0, {last}]  # guess: take it from your protocol"


def _time(guess: Guess) -> Iterator[str]:
    if guess.has_ages:
        yield "age:\n  quantiles: 5  # guess: or cuts: [365, 730], the first days of later groups"
    else:
        yield "# To allow for age, name data.columns.birth, and add: age: {quantiles: 5}"
        yield "# Without a date of birth, time is calendar time. To allow for that:"
        yield "# calendar:\n#   cuts: [2021-04-01, 2021-07-01]"


def _table(key: str, file: Path, case: str, folder: Path) -> Iterator[str]:
    indent = " " * (len(key) - len(key.lstrip()) + 2)
    yield f"{key}:\n{indent}file: {_path(file, folder)}  # guess\n{indent}case: {_guessed(case)}"


def _guessed(names: str | list[str] | None) -> str:
    return f"{_text(names)}  # guess" if names else _MISSING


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
