"""Patient-level data as SAS transport files, with their dictionary."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyreadstat

from sccs_core.errors import SccsError
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.interval_table import interval_table
from sccs_core.results.storage import write_csv
from sccs_core.sources.extracts import AnyExtract
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.table_extract import TableExtract
from sccs_core.sources.tables import Tables
from sccs_core.study.base import as_list
from sccs_core.study.cdm import DATES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sources import Source

DICTIONARY = "dictionary.csv"
# The limits of version 5, which regulators ask for.
_MAX_NAME, _MAX_LABEL, _MAX_VALUE = 8, 40, 200
# A leading zero or a sixteenth digit would be lost in a number.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?|")
_INTERVAL_COLUMNS = {
    "case_id": "The person's identifier",
    "indiv2": "The stratum",
    "event_type": "The type of the stratum's events",
    "first_day": "The interval's first day. With dates, in days since 1970",
    "last_day": "The interval's last day. With dates, in days since 1970",
    "days": "The interval's length",
    "log_days": "The logarithm of the length, which is the model's offset",
    "background_rate": "The known rate on each day of the interval",
    "log_weight": "The logarithm of length times rate, the offset in place of log_days",
    "events": "The number of events in the interval",
    "age": "The number of the age group",
    "season": "The number of the season",
    "calendar": "The number of the calendar period",
}


@dataclass(frozen=True)
class _Dataset:
    source: str
    table: pd.DataFrame
    descriptions: Mapping[str, str]
    default_description: str


def write_transport(plan: Plan, extract: AnyExtract | None, folder: Path) -> None:
    """The columns that the analyses read, and the primary analysis's intervals."""
    if isinstance(extract, DatabaseExtract):
        datasets = list(_extract_datasets(extract))
    else:
        datasets = list(_file_datasets(plan, extract))
    # Each of many pairs has intervals of its own.
    if not plan[PRIMARY].pairs:
        intervals = interval_table(format_data(plan[PRIMARY], extract))
        level = "The level of this exposure, dose, quantity or covariate in the interval"
        datasets.insert(0, _Dataset("intervals", intervals, _INTERVAL_COLUMNS, level))
    folder.mkdir(parents=True)
    names = _short_names(
        [dataset.source.partition(".")[0].replace("_", "") for dataset in datasets]
    )
    rows = [row for pair in zip(names, datasets, strict=True) for row in _write(*pair, folder)]
    write_csv(pd.DataFrame(rows), folder / DICTIONARY)


def _extract_datasets(extract: DatabaseExtract) -> Iterator[_Dataset]:
    dates = dict.fromkeys(DATES, "A day, in days since 1970")
    for name, part in extract.parts.items():
        yield _Dataset(name, part, dates, f"As the query {name} of audit/extraction.json gave it")


def _file_datasets(plan: Plan, extract: TableExtract | None) -> Iterator[_Dataset]:
    columns: dict[tuple[Path, str | None], dict[str, Column]] = {}
    for study in plan.values():
        try:
            tables = Tables(study, extract or {})
        except SccsError:
            # The report gives such an analysis the status bad_input.
            continue
        # The files as they are stored, since several steps can each make a table of one file.
        doses = {
            source: read_table(source.plain, []) for source in Source.within(study.denominators)
        }
        for source, stored in (doses | tables.by_source).items():
            columns.setdefault((source.file, source.sheet), {}).update(stored.columns)
    roles = {name: role for study in reversed(plan.values()) for name, role in _roles(study)}
    for (file, sheet), file_columns in columns.items():
        table = pd.DataFrame({name: _values(column) for name, column in file_columns.items()})
        place = f"{file.name}, {sheet}" if sheet else file.name
        yield _Dataset(place, table, roles, "Read where the study file names it")


def _roles(study: Study) -> Iterator[tuple[str, str]]:
    columns = study.data.columns
    for key, field in type(columns).model_fields.items():
        for name in filter(None, as_list(getattr(columns, key))):
            yield name, f"data.columns.{key}: {field.description}"
    for label, names in (study.data.event_columns or {}).items():
        yield from (
            (name, f"The {study.unit.noun} of an event of the type {label}") for name in names
        )
    for exposure, section in study.exposures.items():
        for key, names in section.dose_columns.items():
            yield from ((name, f"The {key} of the exposure {exposure}") for name in names)
    yield from ((name, "A fixed covariate") for name in study.covariate_columns)
    yield from ((name, "The numbers of a fixed covariate") for name in study.banded_columns)
    for label, spans in study.population.unobserved.items():
        yield from ((name, f"A day that bounds a span of {label}") for name in spans.columns)


def _values(column: Column) -> "pd.Series[float] | pd.Series[str]":
    if all(map(_NUMBER.fullmatch, column.values)):
        numbers = np.array([float(value or "nan") for value in column.values])
        # Codes such as 250.0 and 250.00 have to stay apart.
        if len(np.unique(numbers)) == len(set(column.values)):
            return pd.Series(numbers[column.codes])
    return pd.Series(np.array(column.values, dtype=object)[column.codes], dtype=str)


def _write(name: str, dataset: _Dataset, folder: Path) -> Iterator[dict[str, object]]:
    originals = list(map(str, dataset.table.columns))
    variables = [name.upper() for name in _short_names(originals)]
    columns = (_storable(dataset.table[original]) for original in originals)
    table = pd.DataFrame(dict(zip(variables, columns, strict=True)))
    lengths = {
        short: max([1, *(len(text.encode()) for text in table[short].unique())])
        for short in variables
        if table[short].dtype != float
    }
    version: Literal[5, 8] = 5 if max(lengths.values(), default=0) <= _MAX_VALUE else 8
    pyreadstat.write_xport(
        table,
        folder / f"{name}.xpt",
        table_name=name.upper(),
        column_labels=[
            label.encode("ascii", "replace").decode()[:_MAX_LABEL] for label in originals
        ],
        file_format_version=version,
    )
    for short, original in zip(variables, originals, strict=True):
        yield {
            "file": f"{name}.xpt",
            "version": version,
            "source": dataset.source,
            "variable": short,
            "column": original,
            "type": "text" if short in lengths else "number",
            "length": lengths.get(short, 8),
            "description": dataset.descriptions.get(original, dataset.default_description),
        }


def _storable(values: "pd.Series[Any]") -> "pd.Series[float] | pd.Series[str]":
    is_number = pd.api.types.is_numeric_dtype(values)
    # A database's identifiers can have more digits than a number of SAS holds.
    if pd.api.types.is_integer_dtype(values) and (values.abs() >= 2**53).any():
        is_number = False
    return values.astype(float) if is_number else values.astype("string").fillna("").astype(str)


def _short_names(names: list[str]) -> list[str]:
    short: list[str] = []
    for name in names:
        stem = re.sub(r"^(?![a-z])", "x", re.sub(r"[^a-z0-9_]", "", name.lower()))
        ends = (str(number) if number > 1 else "" for number in count(1))
        options = (stem[: _MAX_NAME - len(end)] + end for end in ends)
        short.append(next(option for option in options if option not in short))
    return short
