"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time
from functools import partial
from itertools import chain, islice
from typing import Any

from sccs_core.sources.formats.limits import check_unpacked_size
from sccs_core.sources.formats.table import (
    ROWS_ABOVE_HEADER,
    Table,
    choose_sheet,
    find_header,
    table_of_rows,
)
from sccs_core.study.sources import Source

# A formula whose value is empty text has the type `str`.
_FORMULA_WITHOUT_VALUE = re.compile(rb'(?<!t="str")><f[^<]*</f>(<v ?/>|<v></v>)</c>|</f></c>')
# Some writers store 0 for every formula, and ask Excel to calculate when it opens the file.
_TO_CALCULATE, _FORMULA_OF_0 = re.compile(rb'fullCalcOnLoad="(1|true)"'), rb"</f><v>0</v>"


def read_xlsx(source: Source, wanted: Sequence[str]) -> Table:
    import openpyxl

    with zipfile.ZipFile(source.file) as archive:
        check_unpacked_size(source.file, sum(entry.file_size for entry in archive.infolist()))
        uncalculated = _marks_of_no_value(archive)
    # Its warnings are about styles and extensions, or quote a patient's values.
    with warnings.catch_warnings(action="ignore"), source.file.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = _rows_of(book)
        if uncalculated:
            # The formula's text takes the place of the blank, and is then reported as faulty.
            formulas = _rows_of(openpyxl.load_workbook(file, read_only=True))
            filled = partial(_filled, uncalculated)
            sheets = {name: map(filled, rows, formulas[name]) for name, rows in sheets.items()}
        return _read_sheet(source, wanted, sheets)


def _rows_of(book: Any) -> dict[str, Iterator[Sequence[Any]]]:
    sheets: dict[str, Iterator[Sequence[Any]]] = {}
    for sheet in book.worksheets:
        # Some writers state a wrong size, and the rows beyond it would be lost.
        sheet.reset_dimensions()
        sheets[sheet.title] = (list(map(_dated, row)) for row in sheet.values)
    return sheets


def _marks_of_no_value(archive: zipfile.ZipFile) -> set[int | None]:
    """What stands in this workbook for a formula that was never calculated."""
    names = archive.namelist()
    is_stale = "xl/workbook.xml" in names and _TO_CALCULATE.search(archive.read("xl/workbook.xml"))
    marks: set[int | None] = set()
    for sheet in (archive.read(name) for name in names if name.startswith("xl/worksheets/")):
        if _FORMULA_WITHOUT_VALUE.search(sheet):
            marks.add(None)
        if is_stale and _FORMULA_OF_0 in sheet:
            marks.add(0)
    return marks


def _filled(marks: set[int | None], values: Sequence[Any], formulas: Sequence[Any]) -> list[Any]:
    # In a column of dates, 0 has become Excel's first day.
    stand_ins = {*marks, *([_dated(time())] if 0 in marks else [])}
    return [
        formula if value in stand_ins else value
        for value, formula in zip(values, formulas, strict=False)
    ]


def read_xls(source: Source, wanted: Sequence[str]) -> Table:
    import xlrd

    book = xlrd.open_workbook(str(source.file), logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    sheets = {
        sheet.name: (list(map(value, row)) for row in sheet.get_rows()) for sheet in book.sheets()
    }
    return _read_sheet(source, wanted, sheets)


def _dated(cell: Any) -> Any:
    """Day 0 of a date column comes back as a bare time."""
    return datetime.combine(datetime(1899, 12, 30), cell) if isinstance(cell, time) else cell


def _read_sheet(
    source: Source, wanted: Sequence[str], sheets: Mapping[str, Iterator[Sequence[Any]]]
) -> Table:
    scores, bodies = {}, {}
    for name, cells in sheets.items():
        rows = enumerate(cells, start=1)
        head = list(islice(rows, ROWS_ABOVE_HEADER))
        (matched, width), index = find_header(head, wanted)
        if matched or width:
            scores[name], bodies[name] = matched if wanted else width, chain(head[index:], rows)
    name = choose_sheet(source, scores)
    _, header = next(bodies[name])
    return table_of_rows(f"{source.file}, sheet {name}", header, bodies[name], wanted, False)
