"""CSV, TSV and their kin, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import IO

from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import without_exponents
from sccs_core.sources.formats.limits import MAX_FIELD_LENGTH, open_unpacked, unpacked_chunks
from sccs_core.sources.formats.table import (
    ROWS_ABOVE_HEADER,
    Column,
    Row,
    Table,
    find_header,
    table_of_rows,
)
from sccs_core.study.sources import Source
from sccs_core.text import evident_encoding

_SEPARATORS = "\t,;| "
# The first code page under which the header has the wanted names is taken.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "latin-1")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_BAD_QUOTES = (
    "a quoted field is not closed, or has text after its closing quote. Mend the quotes, or "
    "export the file again."
)
_TOO_LONG = (
    f"a field is too long, with more than {MAX_FIELD_LENGTH:,} characters. Export the file without "
    "its column of long text."
)
_RUNS_ON = " If it has no such text, a quote on that line lacks its partner."


def read_delimited(source: Source, wanted: Sequence[str]) -> Table:
    encodings = _encodings(source)
    encoding, separator, (line, header) = _find_layout(source, wanted, encodings)
    with _open_text(source, encoding) as text:
        rows = _rows(islice(text, line - 1, None), separator, first_line=line)
        try:
            first_rows = list(islice(rows, 1, ROWS_ABOVE_HEADER))
            if _has_row_names(header, first_rows):
                header = ["", *header]
            table = table_of_rows(str(source.file), header, chain(first_rows, rows), wanted, True)
        except csv.Error as error:
            raise SccsError(f"{source.file}, {error}") from None
    for name, column in table.columns.items():
        table.columns[name] = Column(column.codes, without_exponents(column.values))
    return replace(table, guessed_encoding=encoding) if len(encodings) > 1 else table


def _find_layout(
    source: Source, wanted: Sequence[str], encodings: list[str]
) -> tuple[str, str, Row]:
    """The encoding and the separator under which a row fits best as the header, and that row."""
    layouts = []
    for encoding in encodings:
        with _open_text(source, encoding) as text:
            head = list(islice(text, 2 * ROWS_ABOVE_HEADER))
        # A field that is too long would keep the header from being found.
        if head and max(map(len, re.split("[\t,;|]", head[0]))) > MAX_FIELD_LENGTH:
            raise SccsError(f"{source.file}, line 1: {_TOO_LONG}")
        for separator in _SEPARATORS:
            rows: list[Row] = []
            with suppress(csv.Error):
                rows.extend(_rows(head, separator, strict=False))
            if rows:
                (matched, width), index = find_header(rows, wanted)
                # Any title splits at its spaces, so they count only where nothing else separates.
                score = (matched, width if separator != " " else min(width, 1.5))
                layouts.append((score, encoding, separator, rows[index]))
    if not layouts:
        raise SccsError(f"{source.file}: the file holds no table. Check the export.")
    return max(layouts, key=lambda layout: layout[0])[1:]


def _has_row_names(header: Sequence[str], rows: list[Row]) -> bool:
    """R's `write.table` starts each row with its number, and gives that no header."""
    return (
        len(rows) > 1
        and all(len(cells) == len(header) + 1 and cells[0].isdigit() for _, cells in rows)
        and all(cells[-1] for _, cells in rows)
        and [int(cells[0]) for _, cells in rows] == list(range(1, len(rows) + 1))
    )


def _rows(
    lines: Iterable[str], separator: str, strict: bool = True, first_line: int = 1
) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = _BAD_QUOTES
        if "field limit" in str(error):
            spans_lines = first_line + reader.line_num - 1 > line
            cause = _TOO_LONG + _RUNS_ON if spans_lines else _TOO_LONG
        raise csv.Error(f"line {line}: {cause}") from None


def _open_text(source: Source, encoding: str) -> IO[str]:
    return io.TextIOWrapper(open_unpacked(source.file), encoding, newline="")


def _encodings(source: Source) -> list[str]:
    """The encodings under which all of the file is text. More than one means a guess."""
    with open_unpacked(source.file) as stream:
        head = stream.read(4096)
    known = evident_encoding(head) or source.encoding
    if _decodes(source, known or "utf-8"):
        return [known or "utf-8"]
    if known:
        raise SccsError(f"{source.file}: not all of it is {known} text. Save it as UTF-8.")
    return [encoding for encoding in _CODE_PAGES if _decodes(source, encoding)]


def _decodes(source: Source, encoding: str) -> bool:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in unpacked_chunks(source.file):
            text, zero, _ = decoder.decode(chunk).partition("\0")
            line += text.count("\n")
            if zero:
                raise _zero_byte_error(source, line)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _zero_byte_error(source: Source, line: int) -> SccsError:
    """They are not passed over, since a failed copy leaves them in place of the rows it lost."""
    with open_unpacked(source.file) as stream:
        starts_as_text = not _CONTROL_BYTES.search(stream.readline(MAX_FIELD_LENGTH))
    if line > 1 and starts_as_text:
        return SccsError(
            f"{source.file}, line {line}: it holds a zero byte, as padded fields and failed copies "
            "do. Export the file again, without padding."
        )
    return SccsError(
        f"{source.file}: this is not a text file. Give it the ending of its format, such as "
        ".xlsx or .parquet, or export it as CSV."
    )
