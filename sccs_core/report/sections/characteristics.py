"""Table 1, as a journal prints it, with a sentence or two on who the cases were."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.report.labels import Labels
from sccs_core.report.markdown import Markup, blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.description import (
    EVERYONE,
    IN_RISK_WINDOW,
    OUTSIDE,
    POOLED,
    VARIES,
    Characteristic,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.population import BLANK
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row

GROUP_HEADINGS = {
    EVERYONE: "All cases",
    IN_RISK_WINDOW: "Event in a risk window",
    OUTSIDE: "Event at another time",
}
CAPTION = (
    "Characteristics of the cases. Values are numbers of people (%), or medians (lower to upper "
    "quartile)."
)
_TITLES = {
    Characteristic.CASES: "Cases",
    Characteristic.AGE_AT_EVENT: "Age at the event",
    Characteristic.AGE_AT_START: "Age at the start of observation",
    Characteristic.FOLLOW_UP: "Time observed",
    Characteristic.RECURRENT: "More than one event",
    Characteristic.DEATHS: "Died during observation",
    Characteristic.DEATHS_BY_STUDY_END: "Died by the end of the study",
    Characteristic.EARLY_ENDS: "Observation ended early",
}
_CATEGORIES = {BLANK: "not recorded", VARIES: "records disagree", POOLED: "all others"}
_AGES = (Characteristic.AGE_AT_EVENT, Characteristic.AGE_AT_START)
_YEAR_DAYS = 365.25
_MAX_COLUMNS = 6
_Column = tuple[str, str]
"""An event type and a group."""


def characteristics(stored: StoredStudy) -> str:
    rows = stored.table("characteristics")
    if rows.empty:
        return ""
    columns = list(dict.fromkeys(zip(rows["event_type"], rows["group"], strict=True)))
    if stored.study.typed:
        columns = [key for key in columns if key[0] == ALL_TYPES or key[1] == EVERYONE]
    if len(columns) > _MAX_COLUMNS:
        columns = [key for key in columns if key[0] == ALL_TYPES]
    caption = sentences(CAPTION, *_notes(rows, stored))
    return blocks(
        f"{literal(_who(rows, stored))} @tbl-characteristics describes them.",
        _table("characteristics", caption, rows, columns, stored),
    )


def by_type(stored: StoredStudy) -> str:
    """For the appendix, the columns of each event type that Table 1 has no room for."""
    rows, tables = stored.table("characteristics"), []
    labels = [label for label in dict.fromkeys(rows["event_type"]) if label != ALL_TYPES]
    columns_of_all = rows["group"][rows["event_type"] == ALL_TYPES].nunique()
    are_in_main_text = columns_of_all + len(labels) <= _MAX_COLUMNS
    for number, label in enumerate(labels, start=1):
        of_type = rows[rows["event_type"] == label]
        name = literal(stored.label("event_type", label))
        caption = f"Characteristics of the cases of {name}, given as in the table of all cases."
        columns = [(label, group) for group in dict.fromkeys(of_type["group"])]
        columns = [column for column in columns if column[1] != EVERYONE or not are_in_main_text]
        if columns:
            tables.append(f"@tbl-characteristics-{number} describes the cases of {name}.")
            tables.append(_table(f"characteristics-{number}", caption, of_type, columns, stored))
    return blocks(*tables)


def title_of(kind: str, name: str, labels: Labels) -> str:
    if kind == Characteristic.COVARIATE:
        return capitalised(labels("covariate", name))
    if kind == Characteristic.EXPOSED:
        return f"Exposed: {labels('exposure', name)}"
    return _TITLES[Characteristic(kind)]


def indented(category: str) -> Markup:
    return Markup(f"\N{EM SPACE}{literal(capitalised(category))}")


def _table(
    name: str, caption: str, rows: pd.DataFrame, columns: list[_Column], stored: StoredStudy
) -> str:
    lines = list(_lines(rows, columns, stored))
    has_types = len({label for label, _ in columns}) > 1

    def heading(label: str, group: str) -> str:
        is_type = has_types and label != ALL_TYPES
        return capitalised(stored.label("event_type", label)) if is_type else GROUP_HEADINGS[group]

    cells = {heading(*key): [line[at] for line in lines] for at, key in enumerate(columns, 1)}
    return table(name, caption, {"Characteristic": [line[0] for line in lines]}, cells)


def _lines(rows: pd.DataFrame, columns: list[_Column], stored: StoredStudy) -> Iterator[list[str]]:
    if (rows["characteristic"] == Characteristic.AGE_AT_EVENT).any():
        rows = rows[rows["characteristic"] != Characteristic.AGE_AT_START]
    for _, part in rows.groupby(["characteristic", "name"], sort=False):
        kind, name = part["characteristic"].iloc[0], part["name"].iloc[0]
        categories = [category for category in dict.fromkeys(part["category"]) if category]
        unit, scale = _unit(part, stored.study)
        if kind == Characteristic.DOSES:
            # The line of the exposed stands above these.
            categories = [category for category in categories if category != "0"]
        elif categories and part["median"].isna().all():
            yield [title_of(kind, name, stored.label), *("" for _ in columns)]
        else:
            title = title_of(kind, name, stored.label) + (f", {unit}" if unit else "")
            yield [title, *(_cell(part, key, "", scale) for key in columns)]
        for category in categories:
            cells = (_cell(part, key, category, scale) for key in columns)
            yield [indented(_category(kind, name, category, stored)), *cells]


def _category(kind: str, name: str, category: str, stored: StoredStudy) -> str:
    if kind == Characteristic.DOSES:
        exposure = stored.study.exposures[name]
        lasts = (
            exposure.end or exposure.dispensings or (exposure.ids and exposure.doses == "shared")
        )
        return f"{category} {'episode' if lasts else 'dose'}{'' if category == '1' else 's'}"
    return _CATEGORIES.get(category) or stored.label("value", category, name)


def _unit(part: pd.DataFrame, study: Study) -> tuple[str, float]:
    """The unit in which to print a characteristic, and what turns its values into that."""
    kind, median = part["characteristic"].iloc[0], part["median"].iloc[0]
    if kind in _AGES:
        if median < 0.5:
            return "weeks", _YEAR_DAYS / 7
        return ("months", 12) if median < 2 else ("years", 1)
    if kind == Characteristic.FOLLOW_UP:
        is_long = median > 2 * _YEAR_DAYS
        return ("years", 1 / _YEAR_DAYS) if is_long else (study.unit.value, 1 / study.unit.days)
    return "", 1


def _cell(part: pd.DataFrame, column: _Column, category: str, scale: float) -> str:
    rows = part[(part["event_type"] == column[0]) & (part["group"] == column[1])]
    matches = rows[rows["category"] == category].to_dict("records")
    if not matches:
        return "0" if rows["cases"].notna().any() else numbers.NOTHING
    row = matches[0]
    if part["median"].notna().any() and not category:
        return _quartiles(row, scale, _decimals(part, scale))
    if row["characteristic"] == Characteristic.CASES or pd.isna(row["cases"]) or not row["cases"]:
        return numbers.whole(row["cases"])
    return f"{numbers.whole(row['cases'])} ({row['percent']:.1f})"


def _decimals(part: pd.DataFrame, scale: float) -> int:
    """Enough for three digits, and none that is 0 throughout."""
    values = part[["median", "lower_quartile", "upper_quartile"]].to_numpy(float) * scale
    values = values[~np.isnan(values)]
    largest = float(np.abs(values).max())
    most = max(2 - math.floor(math.log10(largest)), 0) if largest else 0
    return next(n for n in range(most + 1) if (values.round(n) == values.round(most)).all())


def _quartiles(row: Row, scale: float, decimals: int) -> str:
    median, lower, upper = (
        numbers.signed(row[name] * scale, decimals).replace(",", "")
        for name in ("median", "lower_quartile", "upper_quartile")
    )
    return median if lower == numbers.NOTHING else f"{median} ({lower} to {upper})"


def _notes(rows: pd.DataFrame, stored: StoredStudy) -> Iterator[str]:
    study, kinds = stored.study, set(rows["characteristic"])
    is_split = (rows["group"] != EVERYONE).any()
    if Characteristic.RECURRENT in kinds and not stored.blinded:
        yield "A person with several events is counted once in a column, by the first."
    if study.typed:
        yield "A person with events of two types is in the columns of both."
    if Characteristic.EXPOSED in kinds:
        yield (
            "An episode counts if it or a window after it falls within observation, whether before "
            "or after the event."
        )
    if Characteristic.DOSES in kinds and any(each.dose_number for each in study.exposures.values()):
        yield (
            "Doses are counted for each product alone. Elsewhere a dose "
            "goes by its place in the course, whatever products came before it."
        )
    if stored.blinded:
        yield "Exposure, and all that depends on when events fell, is withheld while blinded."
    elif study.small_cells and not is_split:
        yield "The cases are not divided by window, since that could reveal a small count."
    if study.small_cells:
        yield "Any dash protects a small count, and medians and quartiles are rounded."


def age_proviso(stored: StoredStudy) -> str:
    """Without a date of birth, the times pass for ages, although they may count from anything."""
    return "" if stored.study.data.columns.birth else " (if the data count time from birth)"


def described_event(stored: StoredStudy) -> str:
    cases = stored.table("cases")
    return "their first event" if (cases["events"] > cases["cases"]).any() else "the event"


def median_of_all(stored: StoredStudy, kind: str) -> str:
    """The median among all cases with its unit, if it may be shown."""
    rows = stored.table("characteristics")
    rows = rows[rows["characteristic"] == kind]
    part = rows[(rows["event_type"] == ALL_TYPES) & (rows["group"] == EVERYONE)]
    if part["median"].isna().all():
        return ""
    unit, scale = _unit(part, stored.study)
    return f"{numbers.signed(part['median'].iloc[0] * scale, _decimals(rows, scale))} {unit}"


def _who(rows: pd.DataFrame, stored: StoredStudy) -> str:
    of_all = rows[rows["event_type"] == ALL_TYPES]
    everyone = of_all[of_all["group"] == EVERYONE]

    def first(kind: str, among: pd.DataFrame = everyone) -> dict[Any, Any]:
        return next(iter(among[among["characteristic"] == kind].to_dict("records")), {})

    def share(row: Row) -> str:
        return f"{numbers.whole(row['cases'])} ({row['percent']:.1f}%)"

    age = median_of_all(stored, Characteristic.AGE_AT_EVENT)
    time = median_of_all(stored, Characteristic.FOLLOW_UP)
    facts = (
        [f"had a median age of {age} at {described_event(stored)}{age_proviso(stored)}"]
        if age
        else []
    )
    facts += [f"were observed for a median of {time}"] if time else []
    cases = counted(int(first(Characteristic.CASES)["cases"]), "case")
    opening = f"The {cases} {listed(facts)}." if facts else f"There were {cases}."
    at_risk = first(Characteristic.CASES, of_all[of_all["group"] == IN_RISK_WINDOW])
    event = "first event" if first(Characteristic.RECURRENT) else "event"
    shares = []
    if at_risk:
        at_risk["percent"] = 100 * at_risk["cases"] / first(Characteristic.CASES)["cases"]
        shares.append(f"{share(at_risk)} had their {event} in a risk window")
    for kind in (Characteristic.DEATHS, Characteristic.DEATHS_BY_STUDY_END):
        if not pd.isna((died := first(kind)).get("cases")):
            shares.append(f"{share(died) if died['cases'] else 'none'} {_TITLES[kind].lower()}")
    return sentences(opening, f"Of these, {', and '.join(shares)}." if shares else "")
