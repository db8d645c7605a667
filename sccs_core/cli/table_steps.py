"""What `sccs check` shows of joins, derived columns and filters."""

from collections.abc import Hashable, Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats
from sccs_core.cli.console import columns, say
from sccs_core.prepare.cases import LoadedData
from sccs_core.sources.doses_table import DosesGiven
from sccs_core.sources.formats.table import header_key
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.selection import record_views
from sccs_core.sources.tables import Tables, event_columns
from sccs_core.sources.views import Derived, View
from sccs_core.study.schema import Study
from sccs_core.study.sources import keyed_sources
from sccs_core.text import counted
from sccs_core.wording import numbers


def show_steps(data: LoadedData | None, study: Study, primary: Study | None = None) -> None:
    """Of a further analysis, only the tables whose steps are not those of `primary`."""
    views = list(_views(data, study))
    withheld = _columns_of_event_days(views, study) if study.blind else set()
    if primary:
        changed = {key for key, _ in _steps_by_key(study) - _steps_by_key(primary)}
        views = [view for view in views if view.key in changed]
    elif study.denominators.doses_table:
        views += DosesGiven(study).views
    for view in views:
        if parts := list(_parts(view, study, withheld)):
            say("\n".join([f"Steps of {view.file}", *parts, ""]))
    if not primary and any(view.derived for view in views):
        say(_how_ranges_are_blurred(study) + "\n")


def _views(data: LoadedData | None, study: Study) -> Iterator[View]:
    if isinstance(data, Tables):
        yield from data.shaped
    elif isinstance(data, DatabaseExtract):
        yield from record_views(study, data)


def _steps_by_key(study: Study) -> set[tuple[str, Hashable]]:
    return {(key, source.steps) for key, source in keyed_sources(study)} | {
        (f"exposures.{name}", (tuple(exposure.derive.items()), exposure.where))
        for name, exposure in study.exposures.items()
    }


def _parts(view: View, study: Study, withheld: set[str]) -> Iterator[str]:
    for join in view.joined:
        yield f"  {join.key}: {join.file} matches {_share(join.matched, join.rows, study)}"
    if filtered := view.filtered:
        lost = _share(filtered.false + filtered.blank, filtered.rows, study)
        line = f"  {filtered.key} leaves out {lost}"
        if filtered.blank:
            count = "some" if study.small_cells else f"{filtered.blank:,}"
            line += f", {count} of them because the condition is blank"
        yield line
    if derived := view.derived:
        texts = {
            derived[0].key: [column.name for column in derived],
            "Type": [column.type for column in derived],
            "Range": [
                numbers.NOTHING if _names(column) & withheld else _range(column, view, study)
                for column in derived
            ],
        }
        blanks = [column.column.blank & ~column.faulty for column in derived]
        figures = {"Blanks": [_count(blank, study) for blank in blanks]}
        if any(column.faulty.any() for column in derived):
            figures["Faults"] = [_count(column.faulty, study) for column in derived]
        yield columns(texts, figures)


def _share(part: int, rows: int, study: Study) -> str:
    """Under `small_cells`, an exact count could be set against those of the attrition."""
    if not study.small_cells:
        return f"{part:,} of {counted(rows, 'row')}"
    if part in (0, rows):
        return "all rows" if part else "no row"
    tenths = round(10 * part / rows)
    is_hidden = min(part, rows - part) < study.small_cells.minimum or tenths in (0, 10)
    return "some rows" if is_hidden else f"about {tenths}0% of rows"


def _count(rows: Bools, study: Study) -> str:
    return _share(int(rows.sum()), len(rows), study) if study.small_cells else f"{rows.sum():,}"


def _range(derived: Derived, view: View, study: Study) -> str:
    column = derived.column
    if column.blank.all():
        return numbers.NOTHING
    if derived.values is None:
        if study.small_cells:
            return numbers.NOTHING
        in_use = {column.values[code] for code in pd.unique(column.codes).tolist()} - {""}
        return counted(len(in_use), "value")
    values = derived.values[column.codes]
    if derived.type == "true or false":
        return f"true in {_share(int(np.nansum(values)), len(values), study)}"
    ends = _ends(values, view, study)
    if not ends:
        return numbers.NOTHING
    if derived.type == "date":
        unit = "Y" if study.small_cells else "M"
        return " to ".join(str(np.datetime64(int(end), "D").astype(f"M8[{unit}]")) for end in ends)
    digits = 2 if study.small_cells else 3
    rounded = (
        Context(digits, rounding).create_decimal(repr(end))
        for end, rounding in zip(ends, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    return " to ".join(f"{float(end):,.12g}" for end in rounded)


def _columns_of_event_days(views: list[View], study: Study) -> set[str]:
    """A column that is, feeds or uses the event's day can tell how it lies to the exposure.

    Names alone decide, in whichever table, since to withhold too much is the safer mistake.
    """
    events = set(map(header_key, event_columns(study.data)))
    derived = (column for view in views for column in view.derived)
    return events.union(*(_names(each) for each in derived if header_key(each.name) in events))


def _names(derived: Derived) -> set[str]:
    return {header_key(derived.name), *(name for _, name in derived.reads)}


def _ends(values: Floats, view: View, study: Study) -> tuple[float, float] | None:
    """Under `small_cells`, the lowest and the highest value that enough people reach."""
    known = ~np.isnan(values)
    if not known.any():
        return None
    if not study.small_cells:
        return float(values[known].min()), float(values[known].max())
    people = view.case.codes[known] if view.case else np.flatnonzero(known)
    by_person, enough = pd.Series(values[known]).groupby(people), study.small_cells.minimum
    if by_person.ngroups < 2 * enough:
        return None
    lowest, highest = by_person.min().nsmallest(enough), by_person.max().nlargest(enough)
    return float(lowest.max()), float(highest.min())


def _how_ranges_are_blurred(study: Study) -> str:
    text = "Ranges are of the rows that are kept, to the month or to three digits."
    if study.small_cells:
        text = (
            "Ranges are of the rows that are kept, to the year or to two digits. They leave out\n"
            f"the {study.small_cells.minimum - 1} most extreme people at each end."
        )
    return text + ("\nThose that involve the day of the event are blinded." if study.blind else "")
