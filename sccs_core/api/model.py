"""A study on tables in memory."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sccs_core.analysis.misclassification.tables import BiasAnalysis
from sccs_core.analysis.runner import COUNTS, AnalysisRun, run_analysis
from sccs_core.analysis.scan import scan_tables
from sccs_core.api.interactive import reason_to_withhold
from sccs_core.api.result import SCCSResult
from sccs_core.arrays import Floats
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.curve_tables import curve_tables
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.interval_table import interval_table
from sccs_core.estimation.status import REFERENCE
from sccs_core.results.storage import as_table
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.schema import ModelName, Study
from sccs_core.study.sections.data import ALL_TYPES, Data
from sccs_core.study.validation import validate
from sccs_core.wording.words import dose_name


class SCCS:
    """A self-controlled case series: one analysis, with its data checked and cut into intervals.

    Parameters
    ----------
    data : pandas.DataFrame
        The table that a study file would name under `data.file`.
    **settings
        The keys of a study file, as dictionaries and lists. The keys of the file's `data`
        section, such as `columns`, stand beside the others, such as `exposures`. A DataFrame can
        stand wherever the file has a `file`.

    Raises
    ------
    SccsError
        If `data` is not a DataFrame, a setting is unknown or invalid, or the data have a fault
        that the settings do not allow to be left out. Also for `analyses` and `variants`, since
        an `SCCS` is one analysis, and for `blind` and `small_cells`, since it withholds nothing.

    Examples
    --------
    Six children are each observed for 100 days, of which 20 are in the risk window. Three events
    fall in the window and three in the other 80 days, so the relative incidence is 4.

    >>> import pandas as pd
    >>> from sccs_core import SCCS
    >>> cases = pd.DataFrame({"onset": [12, 43, 47, 55, 70, 88]})
    >>> cases = cases.assign(child=range(6), first=1, last=100, dose=41)
    >>> columns = {"case": "child", "start": "first", "end": "last", "event": "onset"}
    >>> exposures = {"vaccine": {"start": "dose", "windows": {"risk": [0, 19]}}}
    >>> study = SCCS(cases, columns=columns, exposures=exposures)
    >>> study.fit().tidy()[["term", "events", "ri"]].round(2)
                term  events   ri
    0  vaccine[risk]       3  4.0
    """

    def __init__(self, data: pd.DataFrame, **settings: Any) -> None:
        if not isinstance(data, pd.DataFrame):
            raise SccsError("SCCS takes a DataFrame. For a study file, use SCCS.from_study(path).")
        if settings.keys() & {"analyses", "secondary", "variants"}:
            raise SccsError("An SCCS is one analysis. Make one for each, or use SCCS.from_study.")
        if "blind" in settings or "small_cells" in settings:
            raise SccsError("An SCCS withholds nothing. For blind or small_cells, use sccs run.")
        section = {key: settings.pop(key) for key in Data.model_fields if key in settings}
        frames: dict[Path, pd.DataFrame] = {}
        plain = _plain({**settings, "data": {**section, "file": data}}, "", frames)
        self._run = AnalysisRun(validate(Study, plain, "SCCS"), frames)
        # The data are prepared at once, so that a fault shows where the study is made.
        self._data = self._run.data

    @classmethod
    def from_study(cls, path: str | Path, analysis: str = PRIMARY) -> Self:
        """Read one analysis of a study file, with the data that the file names.

        Parameters
        ----------
        path : str or pathlib.Path
            The study file.
        analysis : str, default "primary"
            The name of the analysis: "primary", or one of the file's further analyses or
            variants.

        Returns
        -------
        SCCS
            That analysis, ready to be fitted.

        Raises
        ------
        SccsError
            If the file or its data cannot be read or have a fault, or there is no such analysis.
            Also if the study is blinded, its diagnostics do not pass, and it has not been
            unblinded.

        Warns
        -----
        SccsWarning
            If the study hides small counts. An `SCCS` shows every count.

        Examples
        --------
        >>> from pathlib import Path
        >>> cases.to_csv("cases.csv", index=False)
        >>> _ = Path("study.yaml").write_text('''
        ... data:
        ...   file: cases.csv
        ...   columns: {case: child, start: first, end: last, event: onset}
        ... exposures:
        ...   vaccine: {start: dose, windows: {risk: [0, 19]}}
        ... ''')
        >>> SCCS.from_study("study.yaml").fit().nobs
        6
        """
        plan = load_plan(Path(path))
        if analysis not in plan:
            raise SccsError(f"{path} has no analysis {analysis!r}. It has: {', '.join(plan)}.")
        model = cls.__new__(cls)
        model._run = AnalysisRun(plan[analysis])
        model._data = model._run.data
        primary = model._run if analysis == PRIMARY else AnalysisRun(plan[PRIMARY])
        if reason := reason_to_withhold(Path(path), primary):
            raise SccsError(f"{path} is blinded. {reason}")
        if primary.study.small_cells:
            message = "An SCCS shows every count. Only the commands apply small_cells."
            warnings.warn(message, SccsWarning, stacklevel=2)
        return model

    def fit(self, model: ModelName | None = None) -> SCCSResult:
        """Estimate the relative incidences.

        Parameters
        ----------
        model : {"common", "type_exposure", "type_exposure_age", "separate"}, optional
            Which effects the event types share: all of them, only those of time, or none.
            "separate" fits each type alone. The default is the study's `model`, or else
            "type_exposure_age" if it has event types and "common" if it has none.

        Returns
        -------
        SCCSResult
            The estimates. An effect that cannot be estimated is no error: it has a status and a
            reason in place of its numbers.

        Raises
        ------
        SccsError
            If the study has no such model. Without event types it has only "common".

        Warns
        -----
        SccsWarning
            If an exposure effect has no estimate, or the study is likely to hold a mistake.

        Examples
        --------
        >>> study.fit().status
        'ok'
        """
        study = self._data.study
        model = model or study.headline_model
        if model not in study.models:
            raise SccsError(f"There is no model {model!r} here. Use: {', '.join(study.models)}.")
        warn_about_study_file(study)
        warn_about_data(self._data)
        fitted = self._run.model(model)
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

    def misclassification(self, grid: bool = False) -> pd.DataFrame:
        """Allow for false and missed events, as the setting `misclassification` sets out.

        Parameters
        ----------
        grid : bool, default False
            Whether to give the fixed correction at each point of the grid instead.

        Returns
        -------
        pandas.DataFrame
            One row for each `method` and effect of the headline model, with `ri`, `lower` and
            `upper`. The columns are those of `misclassification.csv`, or of the grid's table.

        Raises
        ------
        SccsError
            If the analysis lacks that setting.

        Examples
        --------
        >>> columns = {"case": "child", "start": "first", "end": "last", "event": "onset"}
        >>> exposures = {"vaccine": {"start": "dose", "windows": {"risk": [0, 19]}}}
        >>> doubt = {"ppv": 0.75, "methods": ["fixed", "steady"]}
        >>> coded = SCCS(cases, columns=columns, exposures=exposures, misclassification=doubt)
        >>> coded.misclassification()[["method", "ri"]].round(2)
           method   ri
        0   fixed  4.0
        1  steady  5.0
        """
        if not self._run.study.misclassification:
            raise SccsError("This analysis has no PPV. Add misclassification={'ppv': 0.8}.")
        analysis = BiasAnalysis(self._run)
        name = "misclassification_grid" if grid else "misclassification"
        rows = analysis.grid_rows() if grid else analysis.rows()
        return as_table(name, rows).drop(columns="analysis")

    def attrition(self) -> pd.DataFrame:
        """Show how many people, events and days remain after each step of the preparation.

        Returns
        -------
        pandas.DataFrame
            One row for each `step`, with its `people`, `events` and `days`. `records` is the
            number of records that the step changed or left out, where it counts them.

        Examples
        --------
        >>> study.attrition()[["people", "events", "days"]].iloc[-1].to_dict()
        {'people': 6, 'events': 6, 'days': 600}
        """
        return self._data.attrition.copy()

    def counts(self) -> pd.DataFrame:
        """Count the cases, events and person-days in each window and at baseline.

        Returns
        -------
        pandas.DataFrame
            One row for each `event_type`, `exposure`, `window`, `dose` and `subgroup`, with the
            window's `kind`, and its `cases`, `events` and `person_days`. `cases` are the people
            who spend time in the window, wherever their events fall.

        Examples
        --------
        >>> study.counts()[["window", "cases", "events", "person_days"]]
             window  cases  events  person_days
        0  baseline      6       3          480
        1      risk      6       3          120
        """
        return run_analysis(self._run, COUNTS)["counts"]

    def scan(self) -> pd.DataFrame:
        """Find the run of days after a dose in which events cluster most, as `scan` sets out.

        Returns
        -------
        pandas.DataFrame
            One row for each `event_type`, with the cluster's `first_day`, `last_day`, `events`
            and `expected` events, its score `llr`, and a `p` that allows for every window tried.

        Raises
        ------
        SccsError
            If the study has no `scan`, or its data cannot be scanned.

        Examples
        --------
        >>> columns = {"case": "child", "start": "first", "end": "last", "event": "onset"}
        >>> exposures = {"vaccine": {"start": "dose", "windows": {"risk": [0, 19]}}}
        >>> scanned = SCCS(cases, columns=columns, exposures=exposures, scan={"days": [0, 39]})
        >>> scanned.scan()["status"].tolist()
        ['ok']
        """
        if not self._run.study.scan:
            raise SccsError("This analysis has no scan. Add one, like scan={'days': [1, 56]}.")
        return as_table("scan", scan_tables(self._run.study, self._run.source)["scan"])

    def intervals(self) -> pd.DataFrame:
        """List each case's time, cut wherever a window, an age group or another term changes.

        The table is patient-level data. Other software can refit the standard model from it.

        Returns
        -------
        pandas.DataFrame
            One row for each interval, with `case_id`, `indiv2` (the stratum), `event_type`,
            `first_day`, `last_day`, `days`, `log_days` and `events`. Further columns give its
            group of time, its window of each exposure, its quantities and its covariates.

        Examples
        --------
        >>> study.intervals()[["first_day", "last_day", "vaccine", "events"]].head(3)
           first_day  last_day   vaccine  events
        0          1        40  baseline       1
        1         41        60      risk       0
        2         61       100  baseline       0
        """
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
    event_type = "" if row["event_type"] == ALL_TYPES else row["event_type"]
    parts = [
        f"{row['exposure']}[{row['window']}]",
        dose_name(row),
        row["level"],
        row["subgroup"],
        event_type,
    ]
    return ":".join(filter(None, parts))


def _plain(value: Any, key: str, frames: dict[Path, pd.DataFrame]) -> Any:
    """The settings with a name for each DataFrame, and with lists for arrays."""
    if isinstance(value, pd.DataFrame):
        name = Path(f"<{key.strip('.').removesuffix('.file').replace('/', ' ')}>")
        frames[name] = value
        return name
    if isinstance(value, Mapping):
        return {name: _plain(item, f"{key}.{name}", frames) for name, item in value.items()}
    if isinstance(value, list | tuple) and key.endswith(".join"):
        return [_plain(item, f"{key}[{place}]", frames) for place, item in enumerate(value, 1)]
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    return list(value) if isinstance(value, range) else value
