"""An exposure's `derive` and `where`, on the rows of `drug_exposure` that were fetched.

They are evaluated in this process, as for a file, so no expression reaches the database.
"""

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints
from sccs_core.errors import SccsError
from sccs_core.sources.expressions.deriving import Deriver, summary
from sccs_core.sources.expressions.fields import Field
from sccs_core.sources.expressions.signatures import DATE, NUMBER, TEXT, TRUTH, Type
from sccs_core.sources.formats.table import Column, Table
from sccs_core.sources.omop.rows import column
from sccs_core.sources.records import Attrition
from sccs_core.sources.views import Cause, Filtered, View
from sccs_core.study.cdm import DATES, DRUG_COLUMNS, DRUG_EXPOSURE, TEXTS
from sccs_core.study.expressions.calls import ExpressionError
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.text import counted

# An infinite date counts as the first or last that can be written.
_WRITABLE_DAYS = np.array(["0001-01-01", "9999-12-31"], "datetime64[D]").astype(np.int64)


class RecordExpressions:
    def __init__(self, name: str, rows: pd.DataFrame, study: Study) -> None:
        self._name, self._rows, self._study = name, rows, study
        self._fields: dict[str, Field] = {}
        self._causes: list[Cause] = []
        self._deriver = Deriver(study.data, len(rows), self._field, lambda *_: [], self._causes)
        self._kept = np.ones(len(rows), dtype=bool)
        self._filtered: Filtered | None = None

    def evaluate(self, attrition: Attrition) -> tuple[pd.DataFrame, Bools]:
        """The rows that are kept, with `level` and `duration`, and which of them have failed."""
        exposure, rows = self._study.exposures[self._name], self._rows
        for name, text in exposure.derive.items():
            self._fields[name.casefold()] = self._derive(name, text, f"derive.{name}")
        kept, faults = np.ones(len(rows), dtype=bool), np.zeros(len(rows), dtype=np.int64)
        if exposure.where:
            kept, faults = self._filter(exposure.where, attrition)
        self._kept = kept
        for role, name in exposure.record_columns.items():
            field = self._field(name)
            faults = np.where(faults > 0, faults, _faults_of(field) * kept)
            if role == "duration" and field.fixed_type not in (NUMBER, None):
                raise SccsError(
                    f"exposures.{self._name}.dispensings.duration names {name!r}, which is not a "
                    "number. Name or derive a column of lengths."
                )
            values = np.array([text or None for text in field.column.values], dtype=object)
            values = values.astype(float) if role == "duration" else values
            rows = rows.assign(**{role: values[field.column.codes]})
        self._raise_for(faults)
        return rows[kept], (faults > 0)[kept]

    def view(self) -> View:
        """What `evaluate` did, in the form that a file's steps have."""
        key, rows = f"exposures.{self._name}", np.flatnonzero(self._kept)
        names = self._study.exposures[self._name].derive
        return View(
            Table(DRUG_EXPOSURE, {}, rows, np.zeros(len(rows), dtype=bool)),
            derived=tuple(
                summary(f"{key}.derive", self._field(name), rows, frozenset()) for name in names
            ),
            filtered=self._filtered,
            case=Column.of(self._rows["person"].iloc[rows]),
            key=key,
        )

    def _filter(self, text: str, attrition: Attrition) -> tuple[Bools, Ints]:
        """A row in doubt stays, so that its fault is told."""
        answer, key = self._derive("where", text, "where", TRUTH), f"exposures.{self._name}.where"
        faults = _faults_of(answer)
        kept = (np.array(answer.column.values, dtype=object) == "true")[answer.column.codes]
        kept |= faults > 0
        if len(kept) and not kept.any():
            raise SccsError(
                f"{key} leaves none of the cases' records in {DRUG_EXPOSURE}, since `{text}` is "
                "false or blank in each. Check its values, and that the site fills those columns."
            )
        blank = int((answer.column.blank & ~kept).sum())
        self._filtered = Filtered(key, len(kept), int((~kept).sum()) - blank, blank, frozenset())
        attrition.note(f"Records left out by {key}", self._filtered.false)
        attrition.note(f"Records left out since {key} is blank", blank)
        return kept, faults

    def _derive(self, name: str, text: str, place: str, wanted: Type | None = None) -> Field:
        key = f"exposures.{self._name}.{place}"
        try:
            return self._deriver.derive(name, text, key, wanted)
        except ExpressionError as error:
            raise SccsError(f"{key}: {error}.") from None

    def _field(self, name: str) -> Field:
        """The model says what each column holds, so no type is guessed."""
        if (name := name.casefold()) not in self._fields:
            alias = DRUG_COLUMNS[name]
            kind = DATE if alias in DATES else TEXT if alias in TEXTS else NUMBER
            cells = self._rows[alias]
            if kind == DATE:
                days = np.clip(column(self._rows, alias), *_WRITABLE_DAYS).astype("datetime64[D]")
                cells = pd.Series(days.astype(str)).mask(cells.isna().to_numpy())
            texts = Column.of(cells)
            faults = np.zeros(len(texts.values), dtype=np.int64)
            self._fields[name] = Field(name, texts, self._study.data, faults, fixed_type=kind)
        return self._fields[name]

    def _raise_for(self, faults: Ints) -> None:
        fault = Fault.FAILED_EXPRESSION
        if faults.any() and fault not in self._study.data.exclude_faults:
            number = faults[faults > 0].min()
            cause = self._causes[number - 1]
            raise SccsError(
                f"{DRUG_EXPOSURE}: {counted((faults == number).sum(), 'row')} with {cause.cause}. "
                f"{cause.cure}. Or leave out and count with data.exclude_faults: [{fault}]."
            )


def _faults_of(field: Field) -> Ints:
    return field.faults[field.column.codes]
