"""Reads `denominators.doses_table`, the doses that the whole population was given."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column, header_key, locate
from sccs_core.sources.tables import codes_in, read_alone, views_alone
from sccs_core.sources.values import blanked, picked_by, picked_loosely, read_numbers, value_labels
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sources import Source
from sccs_core.text import listed

# Published tables often have a row for all groups together, which would count each dose twice.
_TOTAL = frozenset({"total", "totals", "all", "overall", "both", "persons", "all ages", "any"})
_MAX_COUNT = 10**13


class DosesGiven:
    """The table's rows. Those that differ only in columns that no analysis uses are added up."""

    def __init__(self, study: Study) -> None:
        source = study.denominators.doses_table
        assert source is not None
        self._study, self._exposure = study, source.exposure
        named = [name for name in (source.exposure, source.dose, source.count) if name]
        columns = {header_key(name): name for name in _columns_of(source)}
        locate(named, list(columns.values()), str(source.file))
        columns |= {header_key(name): name for name in named}
        self.views = views_alone(source, list(columns.values()), study)
        """What its joins, derived columns and filter did."""
        self._table = table = self.views[0].without_faults()
        if table.ragged.any():
            cause = "more or fewer fields than the header"
            raise SccsError(table.message(None, table.ragged, cause, "Export the table again"))
        self._refuse_totals(source.exposure, source.count)
        self.counts = self._whole_numbers(source.count, 0, "number of doses")
        self.numbers = self._whole_numbers(source.dose, 1, "dose's number") if source.dose else None
        """Each row's dose, where the table numbers them."""
        if (is_blank := self._products.blank).any():
            cause, cure = "no exposure", "Name it, or leave those rows out with where"
            raise SccsError(table.message(source.exposure, is_blank, cause, cure))

    def column(self, name: str) -> Column | None:
        """The column of this name, whatever its letter case."""
        columns = self._table.columns
        keys = [key for key in columns if header_key(key) == header_key(name)]
        return blanked(columns[name if name in keys else keys[0]], False) if keys else None

    @property
    def _products(self) -> Column:
        column = self.column(self._exposure)
        assert column is not None
        return column

    def rows_of(self, name: str, exposure: Exposure) -> Bools:
        """Which rows have the exposure's name, or one of its codes or concepts."""
        codes = [name, *_codes(exposure, self._study)]
        rows = picked_by(codes, self._products)
        if (misspelt := picked_loosely([name], self._products) & ~rows).any():
            cause = f"a name that differs from {name!r} in letter case or punctuation alone"
            raise SccsError(self._table.message(self._exposure, misspelt, cause, "Spell it alike"))
        return rows

    def check_against(self, studies: Iterable[Study]) -> None:
        """Stop if no exposure has a row, and warn of the rows that none has."""
        used, names = np.zeros(len(self.counts), dtype=bool), {}
        for name, exposure in (entry for study in studies for entry in study.exposures.items()):
            used |= self.rows_of(name, exposure)
            names[name] = repr(name)
        cure = f"Write an exposure's name, {listed(names.values(), 'or')}, or one of its codes"
        if not used.any():
            raise SccsError(f"{self._table.name}: no row counts the doses of an exposure. {cure}.")
        if not used.all():
            cause = "doses of no exposure of the study"
            cure += ". If they are of other products, leave them out with where"
            message = self._table.message(self._exposure, ~used, cause, cure)
            warnings.warn(message, SccsWarning, stacklevel=1)

    def numbers_in(self, column: Column) -> Floats:
        """Each row's number, or NaN."""
        try:
            return read_numbers(blanked(column, True), self._study.data.decimal_mark)
        except AmbiguousError as error:
            raise SccsError(f"{self._table.name}: {error}") from None

    def _whole_numbers(self, name: str, least: int, noun: str) -> Floats:
        column = self.column(name)
        assert column is not None
        numbers = self.numbers_in(column)
        is_sound = (least <= numbers) & (numbers <= _MAX_COUNT) & (numbers == np.round(numbers))
        if not is_sound.all():
            cure = f"Give whole numbers from {least} up, or leave those rows out with where"
            raise SccsError(self._table.message(name, ~is_sound, f"no usable {noun}", cure))
        return numbers

    def _refuse_totals(self, *exempt: str) -> None:
        for name, column in self._table.columns.items():
            is_total = np.array([value.casefold() in _TOTAL for value in column.values], dtype=bool)
            rows = is_total[column.codes]
            if header_key(name) in map(header_key, exempt) or not rows.any():
                continue
            # An exposure whose every row says so has no parts to count again.
            if np.isin(self._products.codes[~rows], self._products.codes[rows]).any():
                cause, cure = "a total of other rows", "Leave them out with where"
                raise SccsError(self._table.message(name, rows, cause, cure))


def labels_of(column: Column) -> np.ndarray:
    """Each row's value, as a subgroup's label has it."""
    return np.array(value_labels(column), dtype=object)[column.codes]


def _columns_of(source: Source) -> Iterator[str]:
    """Any of them may be named like a covariate of some analysis."""
    yield from read_table(source.plain, []).columns
    for join in source.join:
        yield from join.columns or (
            name for name in _columns_of(join) if name not in join.by.values()
        )
    yield from source.derive


def _codes(exposure: Exposure, study: Study) -> list[str]:
    codes = [str(id_) for id_ in exposure.ids]
    if exposure.codes:
        codes += exposure.codes.values
        if file := exposure.codes.table:
            codes += codes_in(read_alone(file, [file.column], study), file.column)
    return codes
