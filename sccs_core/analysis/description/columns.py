"""The columns that only describe the cases.

They are read after the cases have been chosen, and matched to them by identifier. So no value in
them, however faulty, can change who is in the study.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.sources.extracts import AnyExtract
from sccs_core.sources.files.people import MAX_LEVELS
from sccs_core.sources.formats.table import Column, Table, header_key
from sccs_core.sources.omop.cases import read_database
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import Covariate
from sccs_core.sources.tables import view_alone
from sccs_core.sources.values import blanked, read_numbers, value_labels, without_declared
from sccs_core.study.cdm import SEX
from sccs_core.study.description import VARIES
from sccs_core.study.schema import Study
from sccs_core.study.sections.covariates import YEAR_OF_BIRTH
from sccs_core.study.sections.data import EVERY_COLUMN
from sccs_core.study.sections.population import BLANK
from sccs_core.text import natural_order

MAX_CODES = 10
"""A column with no more numbers than this is taken to hold codes, such as 1 and 2 for sex."""
_LEAST_IDENTIFIER = 100_000

Described = dict[str, pd.Series]
"""For each column, each person's category or number, by identifier."""


def read_described(
    study: Study, names: Sequence[str], extract: AnyExtract | None = None
) -> Described:
    """A column that cannot be described is refused if the study names it, and else passed over."""
    names = [name for name in names if name not in study.case_covariates]
    if not names:
        return {}
    if isinstance(extract, DatabaseExtract):
        return {name: values for name, values in _of_database(study, extract) if name in names}
    case = study.data.columns.case
    try:
        table = view_alone(study.data, [*filter(None, [case]), *names], study, extract).table
    except SccsError as error:
        if not study.report.describe:
            return {}
        raise SccsError(f"report.describe: {error}") from None
    column = table.columns[case] if case else Column.of(table.row_numbers)
    people = np.array(list(map(without_zero_fraction, column.values)), object)[column.codes]
    described: Described = {}
    for name in names:
        try:
            described[name] = _of_column(study, table, name, people)
        except (SccsError, AmbiguousError) as problem:
            if study.report.describe:
                place = f"report.describe: {table.name}, column {name!r}"
                raise SccsError(f"{place}: {problem}.") from None
    return described


def categories(covariate: Covariate) -> "pd.Categorical[str]":
    return pd.Categorical.from_codes(covariate.codes, pd.Index(covariate.labels))


def _of_database(study: Study, extract: DatabaseExtract) -> list[tuple[str, pd.Series]]:
    records = read_database(study, extract, Attrition(study.unit))
    person, period = np.unique(records.periods.person, return_index=True)
    people = records.identifiers[person]
    return [
        (SEX, pd.Series(categories(records.covariates[SEX][period]), people)),
        (YEAR_OF_BIRTH, pd.Series(records.numbers[YEAR_OF_BIRTH][period], people)),
    ]


def _of_column(study: Study, table: Table, name: str, people: np.ndarray) -> pd.Series:
    is_derived = header_key(name) in map(header_key, study.data.derive)
    missing = {} if is_derived else study.data.missing_values
    declared = (*missing.get(EVERY_COLUMN, ()), *missing.get(name, ()))
    texts, digits = (
        without_declared(blanked(table.columns[name], numeric), declared)
        for numeric in (False, True)
    )
    labels = pd.Series(np.array(value_labels(texts), object)[texts.codes], people)
    labels = labels[~texts.blank & ~table.ragged]
    if labels.nunique() > MAX_CODES and not texts.labels:
        numbers = pd.Series(read_numbers(digits, study.data.decimal_mark), people)
        numbers = numbers[~digits.blank & ~table.ragged]
        if np.isfinite(numbers).all():
            return _numbers(numbers)
    return _categories(labels, pd.unique(people))


def _numbers(rows: pd.Series) -> pd.Series:
    """A person whose rows disagree has no one number, and counts among the blanks."""
    by_person = rows.groupby(level=0)
    values = by_person.first().where(by_person.nunique() == 1)
    are_long = (rows % 1 == 0).all() and rows.min() >= _LEAST_IDENTIFIER
    if are_long and _is_mostly_unique(by_person.first()):
        raise SccsError(
            "its long whole numbers look like identifiers, which must not be released. Remove "
            "it, or if it holds amounts, make bands of it under covariates"
        )
    return values


def _categories(rows: pd.Series, people: np.ndarray) -> pd.Series:
    by_person = rows.groupby(level=0)
    if rows.nunique() > MAX_LEVELS or _is_mostly_unique(by_person.first()):
        raise SccsError(
            f"it has more than {MAX_LEVELS} values, or most people have one of their own, and "
            "they are not all numbers. Identifiers, dates and free text must not be released. "
            "Remove it, or turn it into a few groups or into numbers with data.derive"
        )
    values = by_person.first().where(by_person.nunique() == 1, VARIES)
    order = dict.fromkeys([*sorted(set(rows), key=natural_order), VARIES, BLANK])
    return values.reindex(people, fill_value=BLANK).astype(pd.CategoricalDtype(list(order)))


def _is_mostly_unique(values: pd.Series) -> bool:
    return bool(len(values)) and bool((~values.duplicated(keep=False)).mean() > 0.5)
