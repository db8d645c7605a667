"""A study on tables in memory."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sccs_core.analysis.counts import window_counts
from sccs_core.analysis.curve_tables import curve_tables
from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import format_data
from sccs_core.analysis.interval_table import interval_table
from sccs_core.analysis.results import as_table
from sccs_core.analysis.status import REFERENCE
from sccs_core.api.result import SCCSResult
from sccs_core.arrays import Floats
from sccs_core.checks.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.release.at_once import reason_to_withhold
from sccs_core.study.data_section import ALL_TYPES, Data
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.schema import ModelName, Study
from sccs_core.study.validation import validate


class SCCS:
    """A self-controlled case series, checked and cut into intervals.

    The keywords are the study file's keys. Those of its `data` section stand beside the others,
    and a DataFrame can stand wherever the file has a `file`:

        SCCS(
            cases,
            columns={"case": "id", "start": "first", "end": "last", "event": "onset"},
            exposures={"mmr": {"start": "mmr", "windows": {"risk": [0, 42]}}},
            age={"cuts": [427, 488]},
        ).fit()
    """

    def __init__(self, data: pd.DataFrame, **settings: Any) -> None:
        if not isinstance(data, pd.DataFrame):
            raise SccsError("SCCS takes a DataFrame. For a study file, use SCCS.from_study(path).")
        if "analyses" in settings or "variants" in settings:
            raise SccsError("An SCCS is one analysis. Make one for each, or use SCCS.from_study.")
        if "blind" in settings or "small_cells" in settings:
            raise SccsError("An SCCS withholds nothing. For blind or small_cells, use sccs run.")
        section = {key: settings.pop(key) for key in Data.model_fields if key in settings}
        frames: dict[Path, pd.DataFrame] = {}
        plain = _plain({**settings, "data": {**section, "file": data}}, "", frames)
        self._data = format_data(validate(Study, plain, "SCCS"), frames)

    @classmethod
    def from_study(cls, path: str | Path, analysis: str = PRIMARY) -> Self:
        """One analysis of a study file, on the files that it names."""
        plan = load_plan(Path(path))
        if analysis not in plan:
            raise SccsError(f"{path} has no analysis {analysis!r}. It has: {', '.join(plan)}.")
        model = cls.__new__(cls)
        model._data, primary = format_data(plan[analysis]), plan[PRIMARY]
        if primary.blind:
            checked = model._data if analysis == PRIMARY else format_data(primary)
            if why := reason_to_withhold(Path(path), primary, checked):
                raise SccsError(f"{path} is blinded. {why}")
        if primary.small_cells:
            message = "An SCCS shows every count. Only the commands apply small_cells."
            warnings.warn(message, SccsWarning, stacklevel=2)
        return model

    def fit(self, model: ModelName | None = None) -> SCCSResult:
        """Fit `common`, `type_exposure`, `type_exposure_age` or `separate`.

        The default is the study's headline model.
        """
        study = self._data.study
        model = model or study.headline_model
        if model not in study.models:
            raise SccsError(f"There is no model {model!r} here. Use: {', '.join(study.models)}.")
        warn_about_study_file(study)
        warn_about_data(self._data)
        fitted = FittedModel(self._data, model)
        testable = not (study.inference.firth or study.types_fitted_alone)
        result = SCCSResult._of(
            _NamedTerms(fitted), fitted.solutions, study.inference.level, testable
        )
        if result.status != "ok":
            message = (
                f"Not every effect has an estimate ({result.status}). See tidy() for the reasons."
            )
            warnings.warn(message, SccsWarning, stacklevel=2)
        return result

    def attrition(self) -> pd.DataFrame:
        """People, events and days after each step."""
        return self._data.attrition.copy()

    def counts(self) -> pd.DataFrame:
        """Cases, events and person-days in each window and at baseline."""
        return window_counts(self._data)

    def intervals(self) -> pd.DataFrame:
        """The concatenated interval table. It is patient-level data."""
        return interval_table(self._data)


@dataclass(frozen=True)
class _NamedTerms:
    """A fitted model's effects, less the reference groups, each under one name."""

    fitted: FittedModel

    def table(self, level: float) -> pd.DataFrame:
        rows = self.fitted.rows(level)
        kept = [place for place, row in enumerate(rows) if row["status"] != REFERENCE]
        return pd.DataFrame([{"term": _term(rows[place]), **rows[place]} for place in kept], kept)

    def curves(self) -> pd.DataFrame:
        rows = curve_tables(self.fitted, self.fitted.table()).get("curves", pd.DataFrame())
        return as_table("curves", rows).drop(columns="analysis")

    def covariance(self, rows: pd.Index) -> Floats:
        return self.fitted.covariance()[rows][:, rows]


def _term(row: Mapping[Any, Any]) -> str:
    dose = row["dose"] and f"dose {row['dose']}"
    event_type = row["event_type"] * (row["event_type"] != ALL_TYPES)
    parts = [f"{row['exposure']}[{row['window']}]", dose, row["subgroup"], event_type]
    return ":".join(filter(None, parts))


def _plain(value: Any, key: str, frames: dict[Path, pd.DataFrame]) -> Any:
    """The settings with a name for each DataFrame, and with lists for arrays."""
    if isinstance(value, pd.DataFrame):
        name = Path(f"<{key.strip('.').removesuffix('.file').replace('/', ' ')}>")
        frames[name] = value
        return name
    if isinstance(value, Mapping):
        return {name: _plain(one, f"{key}.{name}", frames) for name, one in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    return list(value) if isinstance(value, range) else value
